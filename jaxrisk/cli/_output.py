"""One result, as tables on the terminal, as JSON or as a file."""

import contextlib
import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxrisk.cli._options import OutputOptions
from jaxrisk.cli._run import current_run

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
    plots: Callable[[], list[Any]] = list
    """For ``--report``, which also shows the sections."""


def inert(text: str) -> str:
    """Users' text with nothing in it that a terminal would act on."""
    return _CONTROL.sub("\ufffd", text)


def say(message: str) -> None:
    print(inert(message), file=sys.stderr, flush=True)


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


class _Formatted(NamedTuple):
    title: str
    header: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    footer: list[str] | None


def _format(section: Section) -> _Formatted:
    frame, title, total = section.table, section.title, section.total
    if section.rank_by and len(frame) > MOST_ROWS:
        title += f" (the {MOST_ROWS} largest of {len(frame):,}; --out and --json give them all)"
        frame = frame.loc[frame[section.rank_by].abs().nlargest(MOST_ROWS).index]
    cells, footer = [], []
    for name, column in frame.items():
        if column.dtype.kind in "fiu":
            style = amount_format(column.abs().max()) if column.dtype.kind == "f" else ","
            style = (section.formats or {}).get(name, style)
            cells.append(["" if math.isnan(x) else format(x, style) for x in column])
            footer.append(format(total[name], style) if total and name in total else "")
        else:
            texts = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column
            cells.append([inert(str(text)) for text in texts])
            footer.append("" if footer else "total")
    header, numeric = [inert(name) for name in frame], [kind.kind in "fiu" for kind in frame.dtypes]
    return _Formatted(
        inert(title), header, numeric, list(zip(*cells, strict=True)), footer if total else None
    )


def _print_table(part: _Formatted) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE, show_edge=False, pad_edge=False, show_footer=bool(part.footer))
    for name, numeric, footer in zip(
        part.header, part.numeric, part.footer or part.header, strict=True
    ):
        table.add_column(Text(name), Text(footer), justify="right" if numeric else "left")
    for row in part.rows:
        table.add_row(*map(Text, row))
    print(f"\n{part.title}" if part.title else "")
    # A number cut short to fit the window would be a wrong number.
    console = Console(width=10_000)
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


def _parts(result: Result) -> list[_Formatted | str]:
    shown = (part for part in result.sections if len(part if isinstance(part, str) else part.table))
    return [inert(part) if isinstance(part, str) else _format(part) for part in shown]


def emit(output: OutputOptions, result: Result) -> None:
    from jaxrisk.numerics._hosts import is_first_host

    if not is_first_host():
        return
    if output.out:
        from jaxrisk.io._write import write_tables

        write_tables(result.tables, output.out)
        say(f"Wrote {output.out}")
    if output.report:
        from jaxrisk.report._page import write_page

        run = current_run()
        lists = {
            "Warnings": run.warnings,
            "Assumptions": result.assumptions.split("; "),
            "To repeat this run": run.provenance(),
        }
        lists = {heading: [*map(inert, items)] for heading, items in lists.items()}
        write_page(output.report, f"jaxrisk {run.command}", _parts(result), result.plots(), lists)
        say(f"Wrote {output.report}")
    if output.json:
        content = {**result.as_json(), "assumptions": result.assumptions}
        print(json.dumps(content, allow_nan=False, default=str))
        return
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    print(inert(result.assumptions))
    for part in _parts(result):
        if isinstance(part, str):
            print(f"\n{part}")
        else:
            _print_table(part)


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
