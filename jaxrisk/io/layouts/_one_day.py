"""One day's curve, which has its tenors or maturities down the rows, and often no date."""

import collections
import dataclasses
import re
from collections.abc import Callable

import numpy as np

from jaxrisk._errors import InputError, require, some_of
from jaxrisk._warnings import note, warn
from jaxrisk.dates._days import to_date
from jaxrisk.io.layouts._curve_columns import nature_of
from jaxrisk.io.layouts._dated import Dated
from jaxrisk.io.layouts._one_day_head import (
    LEAST_POINTS,
    cells_at,
    column_of_one_date,
    holds_dates,
    starts_later,
    tenor_under,
)
from jaxrisk.io.layouts._publishers import SWAP_RATE, are_swaps, columns_for, role_of
from jaxrisk.io.layouts._tenor_columns import (
    OF_A_RATE,
    are_units,
    require_known_unit,
    tenor_unit,
    with_units,
)
from jaxrisk.io.tables._cells import as_text
from jaxrisk.io.tables._dates import dates_in
from jaxrisk.io.tables._numbers import split_unit
from jaxrisk.io.tables._sections import is_figure, texts_of
from jaxrisk.io.tables._source import chosen
from jaxrisk.io.tables._table import Cells, Table

NO_DATE = 0
"""For showing a curve that has no date."""
_ON_ANY_SCHEDULE = {"zero", "discount factors"}
_OF_THE_FILE = re.compile(
    r"generat|export|print|download|creat|updat|retriev|\brun\b", re.IGNORECASE
)


def _day(table: Table, column: int, undated: Callable[[], int | None]) -> int:
    """The one that the rows or the titles give, or else the valuation date."""
    if len(table) > 1 and (at := column_of_one_date(table.header, table.first_rows())) is not None:
        table.learn(dates=range(len(table.header)))
        own = table.dates(at)
        remedy = f"keep one day to a file, or give it as {table.advice('set', 'date:YYYY-MM-DD')}"
        table.fault(at, own != own[0], f"is a second date. Beside maturities, {remedy}")
        table.finish()
        return int(own[0])
    titles = (row for row in table.preamble if not _OF_THE_FILE.search(" ".join(texts_of(row))))
    above = [*(x for row in titles for x in row), *cells_at(table.subheaders, column)]
    days = {day for cell in above for day in dates_in(cell, table.dialect.date_order)}
    if len(days) == 1:
        note(f"{table.source}: its date, {to_date(min(days))}, is taken from above its rows.")
        return min(days)
    day = undated()
    if day is None:
        raise InputError(
            f"{table.source} is one day's curve with no date. Pass `date`, or give the file as "
            f"{table.advice('set', 'date:YYYY-MM-DD')}."
        )
    return day


def _names(table: Table, column: int) -> list[str]:
    """Its header, what stands above that, and all those together. A cell may head several columns."""
    header = table.header[column]
    rows = (row for row in table.preamble if len(texts_of(row)) > 1)
    above = [text for row in rows for text in texts_of(row[: column + 1])[-1:]]
    return [header, split_unit(header)[0], " ".join([*above, header]), *above]


def _doubts(header: str, by_maturity: bool) -> tuple[bool, ...]:
    """For offering first the column that is likeliest to be the curve."""
    nature = nature_of(header)
    is_unsuited = by_maturity and not nature & _ON_ANY_SCHEDULE
    return is_unsuited, bool(nature - {"par", *_ON_ANY_SCHEDULE}), not OF_A_RATE.search(header)


def _rates(table: Table, others: list[int], by_maturity: bool) -> tuple[int, Cells]:
    """The column that was chosen, or else the only one that could be rates, or the mid of two."""
    names = [_names(table, at) for at in others]
    taken = [others[at] for at in chosen(table.origin, names)]
    if table.origin.columns is None:
        bid, ask, mid = (columns_for(role, table.header) for role in ("bid", "ask", "mid"))
        taken = [
            at
            for at in taken
            if "spreads or changes" not in nature_of(table.header[at])
            and not tenor_unit(table.header[at])
            and not (at in bid + ask and (mid or (bid and ask)))
        ]
        if bid and ask and not taken:
            table.learn(bid + ask)
            (low, units), (high, _) = (table.numbers_in_units(at[0]) for at in (bid, ask))
            mids = [
                f"{x!r}{unit}" for x, unit in zip(((low + high) / 2).tolist(), units, strict=True)
            ]
            table.finish()
            table.dialect = dataclasses.replace(table.dialect, decimal=".")
            note(f"{table.source}: each rate is the mid of its bid and ask.")
            return bid[0], Cells.of([*mids])
    require(taken, f"{table.source} has no column of rates beside its tenors.")
    uses = collections.Counter(text for own in names for text in {*own})
    taken.sort(key=lambda at: _doubts(table.header[at], by_maturity))
    labels = [min(names[others.index(at)], key=uses.__getitem__) for at in taken]
    require(
        len(taken) == 1,
        f"{table.source} has {some_of(labels, 12)} beside its tenors. "
        f"Choose the curve's, like {table.advice('columns', labels[0])}.",
    )
    return taken[0], table.columns[taken[0]]


def _days_to(table: Table, column: int, day: int, is_of_known_kind: bool) -> Cells:
    """Maturities as tenors. Swap rates would need their own schedules."""
    require(
        day != NO_DATE,
        f"{table.source} has maturities, which need the curve's date. Give the file as "
        f"{table.advice('set', 'date:YYYY-MM-DD')}.",
    )
    table.learn(dates=[column])
    days = table.dates(column) - day
    table.finish()
    require(
        (days > 0).any() and (days >= 0).all(),
        f"{table.source} has no tenors, and its dates are not maturities after {to_date(day)}. Head "
        "each column of a history like 3M or 10 Yr.",
    )
    require(
        is_of_known_kind,
        f"{table.source} has maturities and no tenors, which only suits zero rates, discount factors and "
        f"bonds' par yields. Give the file as {table.advice('kind', 'zero', 'discount', 'par')}, or add a "
        "tenor column.",
    )
    table.keep(np.flatnonzero(days > 0))
    return Cells.of([f"{n}D" for n in days[days > 0]])


def _tenor_column(table: Table) -> int | None:
    """Those that are spelt out come first: numbers beside them may be in any unit, or count rows."""
    for header in ([""] * len(table.header), table.header):
        counts = [
            sum(bool(tenor_under(cell, name)) for cell in cells.distinct)
            for name, cells in zip(header, table.columns, strict=True)
        ]
        if max(counts) >= LEAST_POINTS:
            return counts.index(max(counts))
    return None


def _unfold(table: Table) -> None:
    """A long curve may be printed in blocks side by side, each going on from the last."""
    header = table.header
    places = {name: [at for at, x in enumerate(header) if x == name] for name in header if name}
    names = [name for name in header if len(places.get(name, ())) > 1]
    width = len({*names})
    if not names or names != names[:width] * (blocks := len(names) // width):
        return
    stacked = {
        name: [x for at in (own * blocks)[:blocks] for x in table.columns[at].by_row()]
        for name, own in places.items()
    }
    key = next(filter(tenor_unit, names), names[0])
    tenors = [own for cell in stacked[key] if (own := tenor_under(cell, key))]
    if tenors and len({*tenors}) == len(tenors):
        table.header, table.columns = [*stacked], [*map(Cells.of, stacked.values())]
        table.lines = np.tile(table.lines, blocks)


def _join_units(table: Table) -> None:
    """Tenors may have their units in a column of their own."""
    units = [own for cells in table.columns if are_units(own := cells.by_row())]
    for at, name in enumerate(table.header):
        if len(units) == 1 and tenor_unit(name):
            table.columns[at] = Cells.of(with_units(table.columns[at].by_row(), units[0]))


def as_history(table: Table, undated: Callable[[], int | None], stated: int | None) -> Dated:
    """The table with a row for each date and tenor. ``stated`` is a day that beats its titles'."""
    publisher = Dated(table).publisher
    if len(table) == 1:
        day = _day(table, 0, undated) if stated is None else stated
        table.add("date", str(to_date(day)))
        return Dated(table)
    _unfold(table)
    _join_units(table)
    header, key = table.header, _tenor_column(table)
    dates = [
        at for at, cells in enumerate(table.columns) if holds_dates(cells.distinct, header[at])
    ]
    numbers = [
        at
        for at, cells in enumerate(table.columns)
        if header[at] and at not in (key, *dates) and any(map(is_figure, cells.distinct))
    ]
    column, rates = _rates(table, numbers, by_maturity=key is None)
    if key is not None and header[key]:  # Curves that stand side by side may each have their own.
        key = max((at for at in range(column) if header[at] == header[key]), default=key)
    if skipped := [texts_of(row)[0] for row in table.subheaders if any(map(is_figure, row))]:
        say = note if publisher.kind else warn
        say(f"{table.source}: the rows above its tenors are left out: {some_of(skipped, 8)}.")
    day = _day(table, column, undated) if stated is None else stated
    if key is not None:
        quoted = table.add("", rates)
        if (is_later := table.columns[key].where(starts_later)).any():
            note(f"{table.source}: rates for one night from tomorrow or from spot are left out.")
        table.keep(np.flatnonzero((table.filled(key) | table.filled(quoted)) & ~is_later))
        rates = table.columns[quoted]
        unit = (
            ""
            if any(tenor_under(cell, "") for cell in table.columns[key].distinct)
            else header[key]
        )
        require_known_unit(table, key)
        tenors = table.columns[key].map(lambda cell: tenor_under(cell, unit))
        table.fault(key, ~tenors.where(bool), "is not a tenor. Write it like 3M or 10Y")
        table.finish()
    else:
        key = max(dates, key=lambda at: bool(role_of(header[at], ["maturity"])))
        says = nature_of(header[column]) & _ON_ANY_SCHEDULE
        at = table.add("", rates)
        kind = table.origin.kind or ""
        tenors = _days_to(
            table,
            key,
            day,
            bool(re.match("zero|discount|annual|semi|par", kind) or (says and not kind)),
        )
        rates = table.columns[at]
    table.warn_unused(at for at, name in enumerate(header) if name and at not in (key, column))
    name, unit = split_unit(header[column])
    name += f" {SWAP_RATE}" * are_swaps(
        as_text(x) for cells in table.columns for x in cells.distinct[:3]
    )
    chosen_by = _names(table, column) if table.origin.columns else [header[column]]
    dated = Dated(
        dataclasses.replace(
            table,
            header=["date", "tenor", "rate" + f" ({unit})" * bool(unit)],
            columns=[Cells.same(str(to_date(day)), len(table)), tenors, rates],
            subheaders=[["", "", text] for text in (name, *chosen_by)],
            preamble=[texts[:1] for row in table.preamble if len(texts := texts_of(row)) == 1],
        )
    )
    dated.publisher = publisher
    return dated
