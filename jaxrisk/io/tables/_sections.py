"""The tables in one sheet or file: one under another, or with each row led by its table's name."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxrisk.io.tables._cells import Grid, Row, as_text, key_of
from jaxrisk.io.tables._dates import is_month, readings

_FIGURE = re.compile(
    r"(?!\d+\.\d\d?\.\d+$)[-+(]?[$€£¥]?[\d.,' ]*\d(?:e[-+]?\d+)?\)?\s*(?:%|bps?)?", re.IGNORECASE
)
_MOST_HEADERS = 4
_KEYED_HEADER, _KEYED_DATA = "Header", "Data"
_MARKS = "BOF", "BOA", "BOS", "EOS", "EOA", "EOF"
"""The beginnings and ends of a file, an account and a section."""


class Section(NamedTuple):
    """``name`` is its title if no other has that, or else its number.

    ``start`` is its first row among all the file's.
    """

    name: str
    grid: Grid
    start: int = 0


def is_figure(cell: object) -> bool:
    return not isinstance(cell, str) or bool(_FIGURE.fullmatch(as_text(cell)))


def texts_of(row: Row) -> list[str]:
    """Those that are filled in."""
    return [text for text in map(as_text, row) if text]


def has_figures(row: Row) -> bool:
    return any(is_figure(cell) or readings(cell) for cell in row)


def part_of(grid: Grid, start: int, stop: int) -> Grid:
    return grid._replace(
        rows=grid.rows[start:stop],
        lines=grid.lines[start:stop],
        merged_rows=frozenset(at - start for at in grid.merged_rows),
        hidden_rows=frozenset(at - start for at in grid.hidden_rows),
    )


def _keyed(grid: Grid) -> Iterator[Section]:
    """A table's header may come again with other columns, so its cells go by their headers."""
    headers: dict[str, tuple[int, Row]] = {}
    tables: dict[str, list[tuple[int, dict]]] = {}
    for line, row in zip(grid.lines, grid.rows, strict=True):
        name, kind = (*map(as_text, row[:2]), "", "")[:2]
        if kind == _KEYED_HEADER:
            headers[name] = line, row[2:]
        elif kind == _KEYED_DATA and name in headers:
            cells = dict(zip(headers[name][1], row[2:], strict=False))
            tables.setdefault(name, [(headers[name][0], {})]).append((line, cells))
    for name, records in tables.items():
        header = [*dict.fromkeys(key for _, cells in records for key in cells)]
        rows = [header, *([cells.get(key, "") for key in header] for _, cells in records[1:])]
        lines = [line for line, _ in records]
        yield Section(name, Grid(grid.source, rows, lines, grid.delimiter, grid.form, grid.sheet))


def _shape(row: Row) -> tuple[str, ...]:
    return tuple(map(key_of, texts_of(row)))


def _is_header(row: Row) -> bool:
    return not has_figures(row) and not {"nil", "total"} & {*_shape(row)[:2]}


def _is_gap(row: Row) -> bool:
    """An empty row or a title. Most rows show by their first two cells that they are neither."""
    second = as_text(row[1]) if len(row) > 1 else ""
    is_dated = second[:6].lower() in ("as of ", "as at ")
    return not (second and as_text(row[0]) and not is_dated) and len(texts_of(row)) < 2 + is_dated


def _starts(rows: Sequence[Row]) -> Iterator[tuple[int, str]]:
    """Where each table begins, with its title. One that has the header of the last goes on from it."""
    blocks = [
        (is_gap, [*own])
        for is_gap, own in itertools.groupby(range(len(rows)), lambda at: _is_gap(rows[at]))
    ]
    header: Row = ()
    for (_, gap), (is_gap, block) in itertools.pairwise([(True, []), *blocks]):
        titles = [at for at in gap if texts_of(rows[at])]
        if is_gap:
            continue
        first, title = rows[block[0]], texts_of(rows[titles[-1]])[0] if titles else ""
        if _is_header(first) and (len(block) == 1 or has_figures(rows[block[1]])):
            # With no title, a row of the same width is a row of the same table, however odd.
            is_other = bool(title) or not header or len(_shape(first)) != len(_shape(header))
            is_new = is_other and _shape(first) != _shape(header)
            header = first if is_new else header
        elif not header:
            header = next((rows[at] for at in block if not has_figures(rows[at])), ())
            is_new = False
        else:
            is_new = bool(title) and all(2 * len(rows[at]) < len(header) for at in block)
        if is_new:
            yield titles[-1] if titles else block[0], title


def _without_mark(row: Row) -> Row:
    """The mark that begins a section ends with its title."""
    return row if not row or row[0] not in _MARKS else row[-1:] if row[0] == "BOS" else []


def sections_of(grid: Grid) -> list[Section]:
    """What stands above the first table is part of it."""
    kinds = [as_text(row[1]) for row in grid.rows[:2] if len(row) > 1]
    if kinds == [_KEYED_HEADER, _KEYED_DATA]:
        return [*_keyed(grid)]
    if grid.rows and grid.rows[0][:1] == [_MARKS[0]]:
        grid = grid._replace(rows=[*map(_without_mark, grid.rows)])
    starts = dict(_starts(grid.rows))
    first = min(starts, default=0)
    if not starts or any(not _is_gap(row) for row in grid.rows[:first]):
        starts = {0: ""} | starts
    else:
        starts = {0: starts.pop(first)} | starts
    spans = itertools.pairwise([*starts, len(grid.rows)])
    uses = collections.Counter(starts.values())
    names = {start: title * (uses[title] == 1) for start, title in starts.items()}
    return [
        Section(names[start] or str(number), part_of(grid, start, stop), start)
        for number, (start, stop) in enumerate(spans, 1)
    ]


def _with_years(rows: Sequence[Row]) -> list[Row]:
    """A row of months takes its years from the row above, where each may be written only once."""
    for at, (years, months) in enumerate(itertools.pairwise(rows[:_MOST_HEADERS])):
        year, dates = "", []
        for above, month in itertools.zip_longest(years, months, fillvalue=""):
            year = as_text(above) or year
            dates.append(f"{as_text(month)} {year}" if is_month(month) and year.isdigit() else "")
        if sum(map(bool, dates)) >= max(len(texts_of(months)) - 1, 2):
            return [["date", *dates[1:]], *rows[at + 2 :]]
    return [*rows]


def turned(grid: Grid) -> Grid:
    """With rows for columns. Titles stay above, and ``lines`` number the columns."""
    titles = [*itertools.takewhile(_is_gap, grid.rows)]
    body = _with_years([row for row in grid.rows if not _is_gap(row)])
    rows = [*itertools.zip_longest(*body, fillvalue="")]
    lines = [*grid.lines[: len(titles)], *range(1, len(rows) + 1)]
    form = f"{grid.form}, turned"
    return Grid(grid.source, [*titles, *rows], lines, "", form, grid.sheet, grid.counts_from_1904)
