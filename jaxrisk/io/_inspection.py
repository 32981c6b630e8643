"""How a file is read, found without JAX."""

import dataclasses
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from jaxrisk._errors import require, require_choice, some_of
from jaxrisk._warnings import note, warn
from jaxrisk.dates._days import NEVER, to_date
from jaxrisk.engine._trades import Column
from jaxrisk.io._recognition import kind_of_file, opened
from jaxrisk.io.layouts import _chain_columns
from jaxrisk.io.layouts._dated import Dated
from jaxrisk.io.layouts._export_columns import POSITIONS
from jaxrisk.io.layouts._joining import Observations, join, side_by_side
from jaxrisk.io.layouts._one_day import NO_DATE
from jaxrisk.io.layouts._price_columns import layout_of
from jaxrisk.io.layouts._prices import read_closes, read_price_table
from jaxrisk.io.layouts._publishers import publisher_of
from jaxrisk.io.layouts._rates import (
    CURVES,
    FACTORS,
    PERIODS,
    by_tenor,
    read_curve_file,
    read_fixings_in,
    read_fixings_table,
)
from jaxrisk.io.layouts._records import read_book_table
from jaxrisk.io.layouts._spreads import read_spreads_file
from jaxrisk.io.tables._cells import HEAD_ROWS, Row
from jaxrisk.io.tables._grids import Opened
from jaxrisk.io.tables._guesses import columns_of, rising_column
from jaxrisk.io.tables._mapping import likely_header, way_out
from jaxrisk.io.tables._read_table import (
    Head,
    first_row_that,
    is_data,
    read_table,
)
from jaxrisk.io.tables._sections import sections_of, texts_of
from jaxrisk.io.tables._source import Dialect, Readable, Source
from jaxrisk.io.tables._table import Table
from jaxrisk.market._names import UNNAMED
from jaxrisk.market.series._series import Series

LAST_ROWS = 5
_UNIT_NAMES = {"%": "percent"}


class Reading(NamedTuple):
    """``last`` has the last rows by column. A history also has the ``days`` with any figure."""

    table: Table
    taken_for: str
    last: Mapping[str, Sequence[Any]]
    days: np.ndarray | None = None
    advice: str = ""


def _listed(values: np.ndarray) -> list[float | None]:
    return [None if np.isnan(x) else x for x in values[-LAST_ROWS:].tolist()]


def _history(table: Table, taken_for: str, series: Mapping[str, Observations | Series]) -> Reading:
    quoted = {name: one for name, one in series.items() if not np.isnan(one.values).all()}
    require(quoted, f"{table.source} has dates but no values.")
    days = np.unique(np.concatenate([one.days[~np.isnan(one.values)] for one in quoted.values()]))
    last: dict[str, Sequence[Any]] = {"date": [str(to_date(day)) for day in days[-LAST_ROWS:]]}
    _, recent = side_by_side(quoted.values(), days[-LAST_ROWS:])
    last |= {name: _listed(values) for name, values in zip(quoted, recent.T, strict=True)}
    return Reading(table, taken_for, last, days)


def _warn_of(faults: Collection[str]) -> None:
    if faults:
        listed = some_of([fault.rstrip(".") for fault in faults], 3)
        warn(f"A result that needs a bad value will be refused. {listed}.")


def _curve(source: Source, dialect: Dialect) -> Reading:
    dated, quotes, stated, faults = read_curve_file(source, dialect, "", lambda: NO_DATE)
    _warn_of(faults.values())
    kind = source.kind or stated
    what = f"a curve of {kind} rates" if kind else "a curve, of the kind that `curve_kind` gives"
    what = "discount factors, shown as zero rates" if stated == FACTORS else what
    what = f"{stated} zero rates, shown as continuous ones" if stated in PERIODS else what
    reading = _history(dated.table, what, by_tenor(quotes))
    if quotes[0][1].days[0] != NO_DATE:
        return reading
    last = {name: own for name, own in reading.last.items() if name != "date"}
    return Reading(dated.table, f"{what}, on the valuation date", last)


def _fixings(source: Source, dialect: Dialect) -> Reading:
    dated = read_fixings_table(source, dialect)
    return _history(dated.table, "fixings", read_fixings_in(dated, UNNAMED, ""))


def _prices(source: Source, dialect: Dialect) -> Reading:
    dated = read_price_table(source, dialect, has_unit=True)
    counter, is_vol = dated.publisher.counter_currency, source.unit is not None
    found = [*read_closes(dated, layout_of(dated), "both", is_vol)]
    _warn_of([fault for one in found for fault in one.faults.values()])
    closes = {counter + one.name: join(one.name, [one.raw]) for one in found}
    what = "exchange rates" if counter else "prices, exchange rates or implied vols"
    table = dated.table
    known = ("", *table.used, *table.unused)
    table.unused += [table.header[c] for c in dated.columns if table.header[c] not in known]
    return _history(dated.table, "implied vols" if is_vol else what, closes)


def _spreads(source: Source, dialect: Dialect) -> Reading:
    table, _, names = read_spreads_file(source, dialect, lambda: NEVER)
    _warn_of([fault for one in names for fault in one.faults.values()])
    series = {f"{one.name} {t.label}": own for one in names for t, own in one.spreads.items()}
    series |= {f"{one.name} recovery": one.recovery for one in names}
    if (names[0].recovery.days == NEVER).all():
        last = {name: own.values[-1:].tolist() for name, own in series.items()}
        return Reading(table, "CDS spreads on the valuation date", last)
    return _history(table, "CDS spreads", series)


def _records(
    table: Table, taken_for: str, found: Mapping[str, int], kinds: Mapping[str, str]
) -> Reading:
    """Figures and dates as they are parsed. Other cells are shown as written."""
    last: dict[str, Sequence[Any]] = {}
    for name, column in sorted(found.items(), key=lambda item: item[1]):
        values: Sequence[Any] = table.texts(column)[-LAST_ROWS:].tolist()
        unit = ""
        if kinds.get(name) == "date":
            values = [
                None if d == NEVER else str(to_date(d)) for d in table.dates(column)[-LAST_ROWS:]
            ]
        elif kinds.get(name) in ("number", "rate", "vol", "share"):
            values = _listed(table.decimals(column, "")[0])
            units = set(table.numbers_in_units(column)[1][table.filled(column)].tolist())
            unit = " and ".join(sorted(_UNIT_NAMES.get(u, u or "decimal") for u in units)) * (
                kinds[name] != "number"
            )
        last[name], table.used[table.header[column]] = values, unit
    table.finish()
    return Reading(table, taken_for, last)


def book_columns() -> list[Column]:
    """Those of the built-in products, whose own modules import JAX. A test keeps the list true."""
    listed = json.loads(
        resources.files("jaxrisk.io").joinpath("book_columns.json").read_text("utf-8")
    )
    return [Column(name, **about) for name, about in listed.items()]


def _book(source: Source, dialect: Dialect) -> Reading:
    table, found = read_book_table(source, dialect, columns := book_columns())
    return _records(table, "a book", found, {column.name: column.kind for column in columns})


def _chain(source: Source, dialect: Dialect) -> Reading:
    table, found, _ = _chain_columns.read_chain_table(source, dialect, None)
    kinds = dict.fromkeys(("strike", *_chain_columns.price_columns(found)), "number")
    table.learn(
        [found[name] for name in kinds], [found[name] for name in found.keys() & {"date", "expiry"}]
    )
    return _records(table, "an option chain", found, kinds | {"expiry": "date"})


def _any_head(rows: Sequence[Row]) -> Head | None:
    at = likely_header(rows)
    return (
        first_row_that(lambda row: len(texts_of(row)) > 1)(rows) if at is None else Head(at, at + 1)
    )


def _table(source: Source, dialect: Dialect) -> Reading:
    if isinstance(source, Opened) and source.table is None:
        sizes = {
            own.name: sum(len(texts_of(row)) for row in own.grid.rows[:HEAD_ROWS])
            for own in sections_of(source.grid)
        }
        if len(sizes) > 1:
            source = dataclasses.replace(source, table=max(sizes, key=sizes.__getitem__))
            note(
                f"{source} holds {len(sizes)} tables, and the largest is shown. Choose with ::table=."
            )
    table = read_table(source, dialect, _any_head, is_data, "two or more columns", ("unit",))
    found = {name or f"column {at + 1}": at for at, name in enumerate(table.header)}
    rows = table.first_rows()
    is_curve = rising_column(columns_of(rows)) is not None and all(
        map(table.may_hold_numbers, found.values())
    )
    what, looked = ("curve", CURVES) if is_curve else ("book", POSITIONS)
    advice = f"As a {what}: {way_out(source, table.header, rows, looked)}"
    return _records(table, "a table, but no book, chain or history", found, {})._replace(
        advice=advice
    )


READERS: dict[str, Callable[[Source, Dialect], Reading]] = {
    "book": _book,
    "chain": _chain,
    "spreads": _spreads,
    "curve": _curve,
    "fixings": _fixings,
    "prices": _prices,
    "table": _table,
}


def read_for_inspection(
    readable: Readable, dialect: Dialect, kind: str | None
) -> tuple[Reading, str]:
    """The file as the reader of that kind sees it, or of the kind that it looks. And its publisher."""
    source, find = opened(Source.of(readable), dialect)
    kind = kind_of_file(source, dialect, find) if kind is None else kind
    require_choice("The kind of file", kind, READERS)
    reading = READERS[kind](source, dialect)
    table = reading.table
    is_dated = kind in ("curve", "fixings", "prices")
    return reading, (Dated(table).publisher if is_dated else publisher_of(table.header)).name


def spacing_and_gaps(days: np.ndarray) -> tuple[str, list[dict[str, Any]]]:
    """The usual step in words, and the steps that are much longer, the longest first."""
    if not len(steps := np.diff(days)):
        return "one date", []
    usual = float(np.median(steps))
    name = {0: "daily", 1: "weekly", 4: "monthly", 13: "quarterly", 52: "yearly"}.get(
        round(usual / 7)
    )
    # A weekend with two holidays is no gap.
    long = np.flatnonzero(steps > max(5, 1.5 * usual))
    gaps = [
        {
            "after": str(to_date(days[at])),
            "before": str(to_date(days[at + 1])),
            "days": int(steps[at]),
        }
        for at in long[np.argsort(-steps[long], kind="stable")]
    ]
    return name or f"every {usual:.0f} days", gaps


def units_by_column(table: Table) -> dict[str, str]:
    return {name: _UNIT_NAMES.get(unit, unit) for name, unit in table.used.items()}
