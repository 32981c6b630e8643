"""The one reader under every kind of input: it finds the header and the rows beneath it."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxrisk._errors import InputError, count, require, some_of, warn
from jaxrisk.io._grids import Cell, Grid, HeaderTest, Source, find_header, read_grid
from jaxrisk.io._table import Cells, Dialect, Table, as_text

_NOTE = re.compile(
    r"[#*©]|(grand |sub)?totals?\b|(sum|sources?|notes?|generated|exported|downloaded|printed|"
    r"created|report|disclaimer|copyright|end of|page|rows?|count)\b|[說说]明|[備备][註注]|"
    r"[合總总][計计]|資料來源|数据来源",
    re.IGNORECASE,
)


def _is_empty(row: Sequence[Cell]) -> bool:
    return not any(cell.strip() if isinstance(cell, str) else True for cell in row)


def _looks_like_note(row: Sequence[Cell]) -> bool:
    texts = [text for text in map(as_text, row) if text]
    if _NOTE.match(texts[0]):
        return True
    return len(texts) == 1 and bool(re.search(r"[\s:]|[^\x00-\x7f]|^[-=_]+$", texts[0]))


def is_data(row: Sequence[Cell]) -> bool:
    """A test of ``is_record`` for tables with no telltale column: several cells, and not a total."""
    texts = [text for text in map(as_text, row) if text]
    return len(texts) > 1 and not re.fullmatch(
        r"(grand )?totals?:?|[合總总][計计]", texts[0].lower()
    )


def _records(grid: Grid, header: int, first: int, is_record: HeaderTest) -> list[int]:
    """The rows under the header, less empty ones, repeats of the header and closing notes."""
    rows, title = grid.rows, list(grid.rows[header])
    body = [
        i
        for i in range(first, len(rows))
        if not _is_empty(rows[i]) and (rows[i][0] != title[0] or list(rows[i]) != title)
    ]
    end = len(body)
    while end and not is_record(rows[body[end - 1]]) and _looks_like_note(rows[body[end - 1]]):
        end -= 1
    if notes := body[end:]:
        opening = " ".join(text for text in map(as_text, rows[notes[0]]) if text)[:60]
        warn(
            f"{grid.source}: {count(len(notes), 'closing row')} from row {grid.lines[notes[0]]} "
            f"taken for notes and not read: {opening!r}."
        )
    return body[:end]


def read_table(
    source: Source,
    dialect: Dialect,
    is_header: HeaderTest,
    is_record: HeaderTest,
    expected: str,
    continues_header: HeaderTest | None = None,
) -> Table:
    """Read the rows under the first header. ``expected`` describes that header, for the error.

    ``is_record`` keeps a last row that looks like a note from being taken for one.
    """
    grid = read_grid(source, is_header, dialect.encoding)
    at = find_header(grid.rows, is_header)
    if at is None:
        first = next((row for row in grid.rows if not _is_empty(row)), None)
        found = (
            f"It begins with {some_of([as_text(c)[:30] for c in first], 8)}"
            if first
            else "It is empty"
        )
        raise InputError(f"{grid.source} needs a header row with {expected}. {found}.")
    header = [as_text(cell) for cell in grid.rows[at]]
    named = max(column for column, name in enumerate(header) if name) + 1
    width, faults, short = len(header), [], []
    below = grid.rows[at + 1 : at + 3] if continues_header else []
    subheaders = [
        [*map(as_text, row), *[""] * (width - len(row))]
        for row in itertools.takewhile(
            lambda row: row and continues_header and continues_header(row), below
        )
    ]
    body = _records(grid, at, at + 1 + len(subheaders), is_record)
    require(body, f"{grid.source} has a header but no rows under it.")

    rows = [grid.rows[i] for i in body]
    for number, row in enumerate(rows):
        if len(row) == width == named:
            continue
        line = grid.lines[body[number]]
        if grid.delimiter and not _is_empty(row[named:]):
            faults.append(
                f"{grid.source}, row {line} has {len(row)} cells under a header of {named}. Put "
                f"quotes around any value that holds {grid.delimiter!r}."
            )
        elif grid.delimiter and len(row) < named:
            short.append(line)
        rows[number] = [*row[:width], *[""] * (width - len(row))]
    if faults:
        raise InputError(*faults)
    if short:
        warn(f"{grid.source}: row {some_of(short)} ends early. Its last columns are read as blank.")

    cells = np.empty((len(rows), width), object)
    cells[:] = rows
    columns = [Cells(*pd.factorize(cells[:, column])) for column in range(width)]
    lines = np.asarray(grid.lines)[body]
    return Table(
        grid.source, header, columns, lines, grid.rows[:at], grid.delimiter, dialect, subheaders
    )
