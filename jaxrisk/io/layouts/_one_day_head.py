"""Finding the header of one day's curve, by the tenors or maturities under it."""

import itertools
import re
from collections.abc import Sequence

from jaxrisk.dates._days import FIRST_YEAR
from jaxrisk.dates._tenor import parse_tenor
from jaxrisk.io.layouts._curve_columns import tenor_in
from jaxrisk.io.layouts._dated import is_date_header
from jaxrisk.io.layouts._publishers import role_of
from jaxrisk.io.layouts._tenor_columns import (
    are_units,
    tenor_unit,
    with_unit,
    with_units,
)
from jaxrisk.io.tables._cells import Cell, Row, as_text, key_of
from jaxrisk.io.tables._dates import is_month, readings
from jaxrisk.io.tables._read_table import Head, is_data
from jaxrisk.io.tables._sections import has_figures, is_figure, texts_of

LEAST_POINTS, _MOST_HEADERS = 3, 12


def tenor_under(cell: Cell, header: str) -> str:
    """A plain number is one only under a header that says so."""
    if (tenor := parse_tenor(with_unit(cell, unit := tenor_unit(header)))) is not None:
        return tenor.label * (unit != "Y" or tenor.years < FIRST_YEAR)
    return tenor.label if isinstance(cell, str) and (tenor := tenor_in(as_text(cell))) else ""


def starts_later(cell: Cell) -> bool:
    return key_of(as_text(cell)) in ("tn", "sn", "tomnext", "spotnext")


def _holds_parameters(row: Row, tenors_at: int) -> bool:
    label = as_text(*cells_at([row], tenors_at))
    return not re.search(r"\d", label) if label else not any(map(is_figure, row))


def cells_at(rows: Sequence[Row], at: int) -> list[Cell]:
    return [row[at] if at < len(row) else "" for row in rows]


def holds_dates(cells: Sequence[Cell], header: str = "") -> bool:
    """Numbers count as serial dates only under a header that says so."""
    is_said = is_date_header(header) or role_of(header, ["maturity"])
    return all((is_said or not is_figure(cell)) and readings(cell) for cell in cells)


def _tenors_under(header: list[str], below: Sequence[Row]) -> tuple[int, int] | None:
    """A column of tenors that are all different, and how many rows lie between this header and them."""
    columns = [cells_at(below, at) for at in range(len(header))]
    units = next(filter(are_units, columns), None)
    for at, name in enumerate(header):
        cells = with_units(columns[at], units) if units and tenor_unit(name) else columns[at]
        first = next((n for n, x in enumerate(cells[:_MOST_HEADERS]) if tenor_under(x, name)), None)
        if first is None:
            continue
        points = (tenor_under(x, name) for x in cells[first:] if not starts_later(x))
        tenors = [*itertools.takewhile(bool, points)]
        # A tenor over a column of figures heads it.
        is_header = [*map(is_figure, cells[first:][:LEAST_POINTS])] == [False, True, True]
        if len(tenors) >= LEAST_POINTS and len({*tenors}) == len(tenors) and not is_header:
            return at, first
    return None


def _has_maturities(header: list[str], below: Sequence[Row], may_be_dates: bool) -> bool:
    rows = [row for row in below if has_figures(row) and is_data(row)]
    return any(
        len({*cells}) == len(cells) >= LEAST_POINTS and holds_dates(cells, name)
        for at, name in enumerate(header)
        if role_of(name, ["maturity"]) or (may_be_dates and is_date_header(name))
        for cells in [cells_at(rows, at)]
    )


def find_one_day_head(rows: Sequence[Row], may_be_dates: bool) -> Head | None:
    """If it ``may_be_dates``, a column that is headed date holds maturities."""
    filled = [at for at, row in enumerate(rows) if len(texts_of(row)) > 1]
    for place, at in enumerate(filled[:_MOST_HEADERS]):
        header, below = [*map(as_text, rows[at])], [rows[n] for n in filled[place + 1 :]]
        if has_figures(header):
            continue
        if sum(map(is_month, header)) >= LEAST_POINTS:
            return None  # A history on its side.
        if len(below) == 1 and all(map(parse_tenor, filter(None, header))):
            return Head(at, at + 1)
        first, dated = _tenors_under(header, below), column_of_one_date(header, below)
        if first is None and _has_maturities(header, below, may_be_dates and dated is None):
            return Head(at, filled[place + 1])
        if dated is not None:
            return None  # With a date in each row, tenors are those of a history.
        if first is None:
            continue
        column, skipped = first
        # Above tenors that are plain numbers, a row that is led by words holds parameters.
        is_numbered = is_figure(below[skipped][column])
        if is_numbered and all(_holds_parameters(row, column) for row in below[:skipped]):
            return Head(at, filled[place + 1 + skipped])
        # A row of figures whose tenor is mistyped is kept, to be refused. Any other is a header.
        if all(any(map(is_figure, row)) for row in below[:skipped]):
            return Head(at, filled[place + 1])
    return None


def column_of_one_date(header: Sequence[str], rows: Sequence[Row]) -> int | None:
    columns = {at: cells_at(rows[:LEAST_POINTS], at) for at in range(len(header))}
    dated = (at for at, own in columns.items() if len({*own}) == 1 and holds_dates(own, header[at]))
    return next(dated, None)
