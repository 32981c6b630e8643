"""Past fixings: published where there are any, else estimated from that day's curve."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxrisk.dates._calendar import move
from jaxrisk.dates._conventions import CONVENTIONS
from jaxrisk.dates._days import DAYS_PER_YEAR, weekday
from jaxrisk.dates._tenor import split_named_tenor
from jaxrisk.market._names import OVERNIGHT_NAMES
from jaxrisk.market.series._curve_series import CurveSeries
from jaxrisk.market.series._series import Series
from jaxrisk.market.series._spacing import STALE_DAYS

OVERNIGHT = 0
"""Stands in place of a number of months."""

_MONTHS_IN_NAME = re.compile(r"(?<!\d)(\d{1,2})[ _-]?m", re.IGNORECASE)
# Easter leaves five days between one overnight fixing and the next.
_LONGEST_CLOSURE_DAYS = 5


def _describe(label: str) -> tuple[str, int | None]:
    """The name in a fixing column's header, and its term in months if it shows one."""
    name, tenor = split_named_tenor(label)
    if tenor:
        return name.upper(), round(12 * tenor.years)
    if months := _MONTHS_IN_NAME.search(label):
        return label.upper(), int(months[1])
    return label.upper(), OVERNIGHT if OVERNIGHT_NAMES.search(label.lower()) else None


def find_fixings(
    fixings: Mapping[str, Series], curve: str, months: int, only_curve: bool, convention: str = ""
) -> Series | None:
    """The one series whose header fits a trade's convention, or its curve and term, if just one does."""
    if own := CONVENTIONS.get(convention):
        labels = [label for label in fixings if own.is_named_by(label)]
        if len(labels) > 1:  # As in a file that also has the rate's averages and its index.
            plain = rf"({own.currency})?\W*({own.pattern})\w?\W*(\dm)?"
            labels = [label for label in labels if re.fullmatch(plain, label, re.IGNORECASE)]
        if len(labels) == 1:
            return fixings[labels[0]]
        others = "|".join([OVERNIGHT_NAMES.pattern, "ibor"])
        fixings = {
            label: one for label, one in fixings.items() if not re.search(others, label.lower())
        }
    described = [(series, *_describe(label)) for label, series in fixings.items()]
    for term in (months, None):
        fitting = [(series, name) for series, name, shown in described if shown == term]
        named = [series for series, name in fitting if name.startswith(curve.upper())]
        if len(named) == 1:
            return named[0]
        if len(fitting) == 1 and only_curve and (term is not None or len(fixings) == 1):
            return fitting[0][0]
    return None


def published_fixings(series: Series | None, days: np.ndarray) -> np.ndarray:
    """The rate published on each day, or on the Friday before a weekend. NaN where none was."""
    if series is None:
        return np.full(len(days), np.nan)
    index = series.latest(days, within=2)
    usable = (index >= 0) & (days - series.days[index] <= np.maximum(weekday(days) - 4, 0))
    return np.where(usable, series.values[index], np.nan)


def estimated_log_growth(
    curves: CurveSeries | None, seen_on: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """``ln(P(start)/P(end))`` on the curve of the day ``seen_on``. NaN where there is none."""
    growth = np.full(len(seen_on), np.nan)
    if curves is not None:
        index = curves.latest(seen_on)
        have = index >= 0
        at_start, at_end = (
            curves.log_discount(index[have], (day - seen_on)[have] / DAYS_PER_YEAR)
            for day in (start, end)
        )
        growth[have] = at_start - at_end
    return growth


class OvernightIndex(NamedTuple):
    """One entry per calendar day from ``first_day``, each describing the nights before it."""

    first_day: int
    log_growth: np.ndarray
    unknown_nights: np.ndarray
    estimated_nights: np.ndarray


def is_gap(series: Series | None, days: np.ndarray) -> np.ndarray:
    """Whether each day is one that the series covers, so that a fixing it lacks is a fault in it."""
    if series is None:
        return np.zeros(len(days), bool)
    return (series.days[0] < days) & (days < series.days[-1])


def overnight_index(
    series: Series | None,
    curves: CurveSeries | None,
    basis: float,
    needed: tuple[int, int],
    calendar: str = "",
) -> OvernightIndex:
    """Compound an overnight rate, with simple interest over weekends and holidays.

    Without its ``calendar``, a short gap is taken for a holiday. Only ``needed`` nights are estimated.
    """
    spans = [source.days[[0, -1]] for source in (series, curves) if source is not None]
    first, last = (int(np.min(spans)), int(np.max(spans))) if spans else (0, 0)
    # The nights past every source are unknown, so a day clipped to the table's end stays unknown.
    nights = np.arange(first, last + 2 * STALE_DAYS)
    nightly, published = np.full(len(nights), np.nan), np.zeros(len(nights), bool)
    wanted = (needed[0] <= nights) & (nights < needed[1])
    if series is not None:
        index = series.latest(nights, within=2 * STALE_DAYS)
        age, rate = nights - series.days[index], series.values[index] / basis
        if calendar:
            published = (index >= 0) & (series.days[index] >= move(nights, calendar, "preceding"))
            wanted &= ~is_gap(series, nights)
        else:
            to_next_weekday = {4: 3, 5: 2}.get(int(weekday(series.days[-1])), 1)
            lasts = np.diff(series.days, append=series.days[-1] + to_next_weekday)[index]
            published = (index >= 0) & (age < np.where(lasts <= _LONGEST_CLOSURE_DAYS, lasts, 1))
        age = np.where(published, age, 0)
        nightly[published] = (np.log1p(rate * (age + 1)) - np.log1p(rate * age))[published]
    days = nights[wanted := wanted & ~published]
    nightly[wanted] = estimated_log_growth(curves, days, days, days + 1)
    unknown = np.isnan(nightly)
    totals = (np.nan_to_num(nightly), unknown, ~unknown & ~published)
    return OvernightIndex(first, *(np.concatenate([[0], np.cumsum(x)]) for x in totals))
