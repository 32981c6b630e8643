"""One result, as tables on the terminal, as JSON or as a file."""

import contextlib
import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxrisk.cli._options import OutputOptions

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 40
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Section(NamedTuple):
    """A table to show. A long one is cut to the rows with the largest ``rank_by``, if that is set."""

    title: str
    table: "pd.DataFrame"
    total: Mapping[str, float] | None = None
    formats: Mapping[str, str] | None = None
    rank_by: str | None = None


class Result(NamedTuple):
    """``sections`` go to the terminal unless ``as_json`` does, and ``tables`` go to ``--out``."""

    assumptions: str
    sections: Sequence[Section | str]
    as_json: Callable[[], dict[str, Any]]
    tables: dict[str, "pd.DataFrame"]


def inert(text: str) -> str:
    """Users' text with nothing in it that a terminal would act on."""
    return _CONTROL.sub("\ufffd", text)


def say(message: str) -> None:
    print(inert(message), file=sys.stderr)


def records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    """Rows for JSON, with ISO dates and null for a figure that does not apply."""
    columns = []
    for _, column in table.items():
        if column.dtype.kind == "M":
            column = column.dt.strftime("%Y-%m-%d")
        if column.isna().any() or (column.dtype.kind == "f" and (column.abs() == math.inf).any()):
            column = column.astype(object).where(column.notna() & (column != math.inf), None)
        columns.append(column.tolist())
    names = list(table.columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def amount_format(largest: float) -> str:
    """Two decimals, or enough for four digits of a column of small numbers."""
    if not 0 < largest < 10:
        return "z,.2f"
    return f"z,.{min(3 - math.floor(math.log10(largest)), 8)}f"


def _print_section(section: Section) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    frame, title = section.table, section.title
    if section.rank_by and len(frame) > MOST_ROWS:
        title += f" (the {MOST_ROWS} largest of {len(frame):,}; --out and --json give them all)"
        frame = frame.loc[frame[section.rank_by].abs().nlargest(MOST_ROWS).index]
    table = Table(box=box.SIMPLE, show_edge=False, pad_edge=False, show_footer=bool(section.total))
    cells: list[list[str]] = []
    for name, column in frame.items():
        numeric = column.dtype.kind in "fiu"
        footer = "" if cells else "total"
        if numeric:
            style = amount_format(column.abs().max()) if column.dtype.kind == "f" else ","
            style = (section.formats or {}).get(name, style)
            cells.append(["" if math.isnan(x) else format(x, style) for x in column])
            if section.total and name in section.total:
                footer = format(section.total[name], style)
        else:
            texts = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column
            cells.append([inert(str(text)) for text in texts])
        table.add_column(Text(inert(name)), footer, justify="right" if numeric else "left")
    for row in zip(*cells, strict=True):
        table.add_row(*map(Text, row))
    print(f"\n{inert(title)}" if title else "")
    # A number cut short to fit the window would be a wrong number.
    console = Console(width=10_000)
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


def emit(output: OutputOptions, result: Result) -> None:
    if output.out:
        from jaxrisk.io._write import write_tables

        write_tables(result.tables, output.out)
        say(f"Wrote {output.out}")
    if output.json:
        content = {**result.as_json(), "assumptions": result.assumptions}
        print(json.dumps(content, allow_nan=False, default=str))
        return
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    print(inert(result.assumptions))
    for section in result.sections:
        if isinstance(section, str):
            print(f"\n{inert(section)}")
        elif len(section.table):
            _print_section(section)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error that appears with the first step."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
    )
    task = bar.add_task(label)

    def advance(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
