"""Floating periods: their dates, the curves that they read and the past fixings that they use."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxrisk._errors import some_of
from jaxrisk.dates._calendar import move
from jaxrisk.dates._conventions import CONVENTIONS
from jaxrisk.dates._days import NEVER, to_date
from jaxrisk.dates._schedule import is_first, is_last
from jaxrisk.engine import Lookups, Trades
from jaxrisk.market._curve_names import convention_of
from jaxrisk.market._names import match_name
from jaxrisk.market._records import records_of
from jaxrisk.market.series._curve_series import CurveSeries
from jaxrisk.market.series._fixings import (
    OVERNIGHT,
    OvernightIndex,
    estimated_log_growth,
    find_fixings,
    is_gap,
    overnight_index,
    published_fixings,
)
from jaxrisk.market.series._series import Series
from jaxrisk.numerics._groups import groups
from jaxrisk.products.rates._floating_rate import Compounding, OvernightFixing, TermFixing
from jaxrisk.products.rates._legs import lagged, leg_periods, leg_years
from jaxrisk.runtime._tiles import bucket, pad

_ESTIMATED = (
    "Past fixings of {trades} were estimated from the curve on the fixing date. "
    "Give the true ones in the fixing column or with --fixings."
)
_LEAST_INDEX_DAYS = 1024


class FloatingPeriods(NamedTuple):
    """``accrual`` is by the leg's day count, and ``index_accrual`` by the index's."""

    trade: np.ndarray
    start: np.ndarray
    end: np.ndarray
    pay: np.ndarray
    accrual: np.ndarray
    index_accrual: np.ndarray
    is_first: np.ndarray

    @classmethod
    def of(cls, trades: Trades) -> "FloatingPeriods":
        trade, start, end, accrual = leg_periods(trades)
        trade = trade.astype(np.intp)  # NumPy would convert it for every lookup.
        pay, by_index = lagged(trades["calendar"], trades["payment_lag"], trade, end), accrual
        if (trades["index_day_count"] != trades["day_count"]).any():
            by_index = leg_years(
                trades.with_columns(day_count=trades["index_day_count"]), trade, start, end
            )
        return cls(trade, start, end, pay, accrual, by_index, is_first(trade))

    def take(self, selection: np.ndarray) -> "FloatingPeriods":
        taken = {id(x): x[selection] for x in {id(x): x for x in self}.values()}
        return FloatingPeriods(*(taken[id(x)] for x in self))


class Resets(NamedTuple):
    """By period, what ``period_rate`` needs."""

    reset_day: np.ndarray
    stated_from: np.ndarray
    fixing: TermFixing | OvernightFixing
    shared: Compounding | None
    discount: tuple[np.ndarray, ...]


def with_curves(trades: Trades, lookups: Lookups) -> Trades:
    """With the numbers of their ``projection`` and ``discounting`` curves."""
    projection = lookups.curves.find(trades)
    for (curve, name), at in groups(projection, trades["convention"]):
        if name and curve >= 0:
            used = lookups.curves.names[curve]
            if (other := convention_of(used, lookups.market.curves[used])) and other.name != name:
                lookups.note(
                    trades.positions[at],
                    f"The {name} rates of {{trades}} are projected on a curve of {other.name}. "
                    f"Pass --curve {name}=FILE::kind={name} for their own.",
                )
    return trades.with_columns(
        projection=projection, discounting=lookups.curves.find(trades, "discount_curve")
    )


class _Source(NamedTuple):
    """Some trades, as a mask, with their published fixings and their curve's history."""

    members: np.ndarray
    series: Series | None
    curves: CurveSeries | None
    convention: str

    def refuse(self, trades: Trades, trade: np.ndarray, days: np.ndarray, lookups: Lookups) -> None:
        """For fixings that nothing supplies."""
        given = some_of(records_of(lookups.market).fixings)
        remedy = (
            f"{self.series.span()}. Add it there"
            if self.series
            else f"No column of --fixings ({given}) is that index's. Name one in an index column"
            if given
            else "Pass --fixings FILE"
        )
        for (day,), at in groups(days) if lookups.span.last != NEVER else ():
            lookups.fault(
                trades.positions[np.unique(trade[at])],
                f"the {self.convention} fixing of {to_date(day)} is missing. {remedy}, or fill in "
                "the fixing column.",
            )


def _sources(trades: Trades, months: np.ndarray, lookups: Lookups) -> Iterator[_Source]:
    records, keys = records_of(lookups.market), ("projection", "index", "convention")
    for (term, curve, index, convention), at in groups(months, *(trades[key] for key in keys)):
        name, fixings = lookups.curves.names[curve], records.fixings
        if not index:
            series = find_fixings(fixings, name, term, lookups.curves.book_names_one, convention)
        elif not (series := fixings.get(match_name(index, fixings) or "")) and fixings:
            lookups.fault(
                trades.positions[at],
                f"index {index!r} is not a column of --fixings, which has {', '.join(fixings)}.",
            )
        members = np.zeros(len(trades), bool)
        members[at] = True
        yield _Source(members, series, records.curves.get(name), convention)


def _term_fixings(
    trades: Trades,
    periods: FloatingPeriods,
    reset_day: np.ndarray,
    stated: np.ndarray,
    lookups: Lookups,
) -> TermFixing:
    """A rate that fixes on the valuation date is still a forward, unless it has been published."""
    rate, known_from = np.full(len(reset_day), np.nan), reset_day + 1
    fixed = np.flatnonzero(reset_day <= lookups.span.last)
    for source in _sources(trades, trades["frequency"], lookups):
        at = fixed[source.members[periods.trade[fixed]]]
        rate[at] = published_fixings(source.series, reset_day[at])
        known_from[at] -= ~np.isnan(rate[at])
        at = at[np.isnan(rate[at])]
        growth = estimated_log_growth(
            source.curves, reset_day[at], periods.start[at], periods.end[at]
        )
        needed = ~stated[at] & (reset_day[at] < lookups.span.last)
        if source.convention:
            growth[is_gap(source.series, reset_day[at])] = np.nan
            lacking = at[needed & np.isnan(growth)]
            source.refuse(trades, periods.trade[lacking], reset_day[lacking], lookups)
        continuous = trades["compounding"][periods.trade[at]] == "continuous"
        rate[at] = np.where(continuous, growth, np.expm1(growth)) / periods.index_accrual[at]
        lookups.note(trades.positions[periods.trade[at[needed & ~np.isnan(growth)]]], _ESTIMATED)
    return TermFixing(rate, known_from)


def _index_of(
    source: _Source, basis: float, trades: Trades, periods: FloatingPeriods, lookups: Lookups
) -> OvernightIndex:
    """For periods that have begun, and have no stated fixing."""
    start, until = periods.start, np.minimum(periods.end, lookups.span.last)
    calendar = CONVENTIONS[source.convention].index_calendar if source.convention else ""
    needed = start.min(initial=NEVER), until.max(initial=-NEVER)
    index = overnight_index(source.series, source.curves, basis, needed, calendar)
    opens, closes = (day - index.first_day for day in (start, until))
    estimated = index.estimated_nights.take(closes, mode="clip") > index.estimated_nights.take(
        opens, mode="clip"
    )
    lookups.note(trades.positions[periods.trade[estimated]], _ESTIMATED)
    if calendar:
        unknown = np.append(np.flatnonzero(np.diff(index.unknown_nights)), NEVER)
        inside = (opens >= 0) & (opens <= unknown[-2])
        night = np.where(inside, unknown[np.searchsorted(unknown, opens)], opens)
        days = move(night[night < closes] + index.first_day, calendar, "preceding")
        source.refuse(trades, periods.trade[night < closes], days, lookups)
    return index


def _overnight_fixings(
    trades: Trades, periods: FloatingPeriods, stated: np.ndarray, lookups: Lookups
) -> tuple[OvernightFixing, Compounding]:
    basis = np.where(np.strings.find(trades["index_day_count"], "360") >= 0, 360.0, 365.0)
    index_of_trade, indices = np.zeros(len(trades), np.int32), list[OvernightIndex]()
    begun = periods.take(np.flatnonzero(~stated & (periods.start < lookups.span.last)))
    for source in _sources(trades, np.full(len(trades), OVERNIGHT), lookups):
        for days_a_year in np.unique(basis[source.members]):
            users = source.members & (basis == days_a_year)
            index_of_trade[users] = len(indices)
            indices.append(
                _index_of(source, days_a_year, trades, begun.take(users[begun.trade]), lookups)
            )

    first_day = min(index.first_day for index in indices)
    end_day = max(index.first_day + len(index.log_growth) for index in indices)
    days = first_day + np.arange(bucket(end_day - first_day, _LEAST_INDEX_DAYS))
    log_growth, unknown_nights = [], []
    for index in indices:
        offset = days - index.first_day
        inside = np.clip(offset, 0, len(index.log_growth) - 1)
        log_growth.append(index.log_growth[inside])
        unknown_nights.append(index.unknown_nights[inside] + offset - inside)
    tables = (pad(np.array(table), bucket(len(table))) for table in (log_growth, unknown_nights))
    fixing = OvernightFixing(index_of_trade[periods.trade], basis[periods.trade], periods.end)
    return fixing, Compounding(np.int32(first_day), *tables)


def _stated_from(
    trades: Trades, periods: FloatingPeriods, reset_day: np.ndarray, lookups: Lookups
) -> np.ndarray:
    """With a lag two periods can be fixed at once. The book's fixing is that of the one accruing."""
    has_fixing = ~np.isnan(trades["fixing"])
    if not lookups.span.stated_fixings:
        lookups.note(
            trades.positions[has_fixing],
            "The fixing column of {trades} describes one day, and is not used across many.",
        )
        has_fixing[:] = False
    if not has_fixing.any():
        return np.full(len(reset_day), NEVER, np.int32)
    applies = has_fixing[periods.trade]
    if lookups.span.last != NEVER:
        applies &= (periods.end > lookups.span.last) | is_last(periods.trade)
    return np.where(applies, np.where(periods.is_first, reset_day, periods.start), NEVER).astype(
        np.int32
    )


def resets_of(
    trades: Trades, periods: FloatingPeriods, compounding: str, lookups: Lookups
) -> Resets:
    """For trades ``with_curves``, and their periods that are still to pay."""
    trade, curves = periods.trade, lookups.curves
    reset_day = lagged(trades["index_calendar"], -trades["fixing_lag"], trade, periods.start)
    stated_from = _stated_from(trades, periods, reset_day, lookups)
    stated, shared = stated_from <= min(lookups.span.last, NEVER - 1), None
    if lookups.span.first < lookups.span.last < NEVER:
        lookups.has_fixings(trades.positions[trade[reset_day <= lookups.span.last]])
    fixing: TermFixing | OvernightFixing
    if compounding == "overnight":
        fixing, shared = _overnight_fixings(trades, periods, stated, lookups)
    else:
        fixing = _term_fixings(trades, periods, reset_day, stated, lookups)
    projection = trades["projection"][trade]
    discount = [curves.discount(projection, day) for day in (periods.start, periods.end)]
    if (trades["discounting"] != trades["projection"]).any() or periods.pay is not periods.end:
        discount.append(curves.discount(trades["discounting"][trade], periods.pay))
    return Resets(reset_day, stated_from, fixing, shared, tuple(discount))
