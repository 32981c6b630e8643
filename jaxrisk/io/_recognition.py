"""Which kind of input a file seems to be."""

import dataclasses
import functools
from collections.abc import Sequence

from jaxrisk._warnings import gathering, issue
from jaxrisk.io.layouts import _chain_columns
from jaxrisk.io.layouts._curve_columns import find_pillars
from jaxrisk.io.layouts._dated import find_dated_head
from jaxrisk.io.layouts._export_columns import POSITIONS, is_export_header
from jaxrisk.io.layouts._one_day_head import find_one_day_head, holds_dates
from jaxrisk.io.layouts._publishers import columns_for, word_of
from jaxrisk.io.layouts._rates import (
    find_curve_head,
    index_name,
    read_fixings_table,
    sheet_nature,
)
from jaxrisk.io.layouts._spreads import is_spreads_header
from jaxrisk.io.layouts._tenor_columns import UNSTATED, tenor_unit
from jaxrisk.io.layouts._tracks import stated_unit_of, tracks_of
from jaxrisk.io.tables._cells import HEAD_ROWS, Row, Wanted, as_text, key_of
from jaxrisk.io.tables._dates import readings
from jaxrisk.io.tables._grids import Opened, read_grid
from jaxrisk.io.tables._guesses import columns_of, products_in
from jaxrisk.io.tables._mapping import as_told, likely_header
from jaxrisk.io.tables._read_table import (
    Head,
    HeadFinder,
    find_table,
    finding,
    first_row_that,
    is_data,
    width_by,
)
from jaxrisk.io.tables._sections import has_figures, is_figure, texts_of
from jaxrisk.io.tables._source import Dialect, Source, options_of
from jaxrisk.market._names import OVERNIGHT_NAMES


def _is_book_header(row: Row) -> bool:
    keys = {key_of(as_text(cell)) for cell in row}
    return bool(keys & {"id", "tradeid", "dealid"} and keys & {"type", "tradetype"})


def _is_other_header(row: Row) -> bool:
    """Rate vols, schedules and dividends have dates or strikes, but are no history or chain."""
    keys = {*map(word_of, row)}
    is_quoted = (
        "vol" in keys
        or "atm" in keys
        or any(x.endswith("%") and is_figure(x) for x in texts_of(row))
    )
    has_dividends = {"underlying", "amount"} <= keys
    return ("tenor" in keys and is_quoted) or {"id", "date"} <= keys or has_dividends


def _is_chain_header(row: Row) -> bool:
    """Positions have symbols and prices too, but a chain has no quantity."""
    return _chain_columns.is_header(row) and not is_export_header(row)


def _lists_bonds(row: Row) -> bool:
    """Benchmarks with a tenor each are a curve."""
    roles = {POSITIONS.meaning(text) or tenor_unit(text) for text in texts_of(row)}
    return {"coupon", "maturity"} <= roles and UNSTATED not in roles


def _has_recoveries(row: Row) -> bool:
    return bool(columns_for("recovery", map(as_text, row))) and is_spreads_header(row)


def _lists_things(rows: Sequence[Row]) -> bool:
    """Whether a column is the product of two others, as in positions, and no dates make a history."""
    below = [] if (at := likely_header(rows)) is None else [*filter(has_figures, rows[at + 1 :])]
    dates = next(filter(holds_dates, zip(*below, strict=False)), ())
    is_history = len({tuple(readings(cell).values()) for cell in dates}) > 1
    return bool(below and not is_history and products_in(columns_of(below)))


def _is_of_one_day(rows: Sequence[Row], head: Head) -> bool:
    """Whether the rows share a date, and have no close to make them that day's prices."""
    header, below = [*map(as_text, rows[head.header])], [*filter(is_data, rows[head.first :])]
    firsts = (next((readings(x) for x in row if holds_dates([x])), {}) for row in below)
    is_one = len({tuple(own.values()) for own in firsts if own}) == 1 < len(below)
    return is_one and not columns_for("close", header)


def _recognise(rows: Sequence[Row]) -> tuple[str, Head | None]:
    """The kind of file as far as its first rows show, and its header."""
    return _recognised(tuple(map(tuple, rows)))


@functools.lru_cache(8)  # The choices of delimiter, sheet and table each ask about the same rows.
def _recognised(rows: Sequence[Row]) -> tuple[str, Head | None]:
    tests = (
        ("book", _is_book_header),
        ("table", _is_other_header),
        ("chain", _is_chain_header),
        ("spreads", _has_recoveries),
        ("book", is_export_header),
        ("table", _lists_bonds),
    )
    for kind, test in tests:
        if head := first_row_that(test)(rows):
            return kind, head
    if _lists_things(rows):
        return "table", None
    curve, dated = find_curve_head(rows), find_dated_head(rows)
    # A column of dates is a history's, unless tenors stand beside it.
    if curve and (not curve[1] or not dated or find_one_day_head(rows, may_be_dates=False)):
        return "surely a curve" if curve[1] or not dated else "curve", curve[0]
    return "prices" if dated else "table", dated


def _dated_kind(source: Source, dialect: Dialect, kind: str) -> str:
    """A tenor may be part of an index's name, and a share's code may be a number."""
    dated = read_fixings_table(dataclasses.replace(source, kind=None, discount=None), dialect)
    tracks, _ = tracks_of(dated, is_curve=kind == "curve")
    numbers = [float(text) for text in dated.table.header if text.isdecimal()]
    pillars = (
        find_pillars(dated, tracks) if kind == "curve" and max(numbers, default=0) <= 100 else []
    )
    if source.kind or pillars:
        return "curve"
    is_rate = (
        OVERNIGHT_NAMES.search(index_name(track).lower()) or stated_unit_of(dated, track.column)
        for track in tracks
    )
    return "fixings" if tracks and all(is_rate) else "prices"


def _finder(passed_over: str, source: Source) -> HeadFinder:
    def find(rows: Sequence[Row]) -> Head | None:
        kind, head = _recognise(rows)
        return None if kind == passed_over else head

    return finding(find, source)


def opened(source: Source, dialect: Dialect) -> tuple[Opened, HeadFinder]:
    """With what finds its header. Nearly any table with a date could be prices, so those come last."""
    for find in (_finder("prices", source), _finder("", source)):
        with gathering() as said:
            wanted = Wanted(width_by(find), sheet_nature)
            grid = read_grid(source, wanted, source.encoding or dialect.encoding)
        if wanted.header_width(grid.rows[:HEAD_ROWS]):
            break
    for one in said:
        issue(one)
    return Opened(source.path, **options_of(source), grid=grid), find


def kind_of_file(source: Opened, dialect: Dialect, find: HeadFinder) -> str:
    with gathering():  # The reader says the same again.
        rows = as_told(find_table(source.grid, source, find).grid.rows[:HEAD_ROWS], source)
    kind, head = _recognise(rows)
    kind = _dated_kind(source, dialect, kind) if kind in ("curve", "prices") else kind
    if kind == "surely a curve":
        return "curve"
    return "table" if kind == "prices" and head and _is_of_one_day(rows, head) else kind
