"""The days of history that a risk figure is estimated from."""

import functools
from collections.abc import Sequence

import numpy as np

from jaxrisk._errors import InputError, count, some_of, warn
from jaxrisk.dates._days import to_date
from jaxrisk.market._series import Series

DEFAULT_WINDOW = 250
LEAST_DEFAULT_WINDOW = 100
# Exchanges close for up to twelve days at the Lunar New Year.
_LONGEST_GAP_DAYS = 14
_LONGEST_WEEKEND_DAYS = 4


def common_days(series: Sequence[Series]) -> np.ndarray:
    return functools.reduce(np.intersect1d, [one.days for one in series])


def window_days(series: Sequence[Series], day: int, window: int | None) -> np.ndarray:
    """The last ``window + 1`` days up to ``day`` on which every series has a quote.

    A window that was not asked for shrinks to fit: one calendar year holds under 250 changes.
    """
    days = common_days(series)
    days = days[days <= day]
    changes = max(len(days) - 1, 0)
    if changes < (window or LEAST_DEFAULT_WINDOW):
        shortest = min(series, key=lambda one: int((one.days <= day).sum()))
        raise InputError(
            f"The history has {count(changes, 'daily change')} up to {to_date(day)}, too few for a "
            f"window of {window or DEFAULT_WINDOW}: {shortest.span()}. Give a longer history"
            f"{f', pass --window {changes}' if changes >= 2 else ''} or use --covariance FILE."
        )
    if window is None and changes < DEFAULT_WINDOW:
        warn(
            f"The history has {changes} daily changes up to {to_date(day)}, so the window is "
            f"{changes} and not {DEFAULT_WINDOW}."
        )
    days = days[-(window or DEFAULT_WINDOW) - 1 :]
    warn_of_gaps(series, days)
    return days


def warn_of_gaps(series: Sequence[Series], days: np.ndarray) -> None:
    seen = np.unique(np.concatenate([one.days for one in series]))
    lost = np.setdiff1d(seen[(seen >= days[0]) & (seen <= days[-1])], days)
    if len(lost):
        warn(
            f"Only days on which every series has a quote are used, which drops "
            f"{count(len(lost), 'day')}: {some_of([to_date(day) for day in lost])}."
        )
    gaps = np.diff(days)
    if np.median(gaps) > _LONGEST_WEEKEND_DAYS:
        warn(
            f"The history's dates are about {np.median(gaps):.0f} days apart, so the horizon "
            "counts steps of that length and not days."
        )
    elif gaps.max() > _LONGEST_GAP_DAYS:
        at = int(gaps.argmax())
        warn(
            f"The history jumps from {to_date(days[at])} to {to_date(days[at + 1])}, and that "
            "change counts as one day's. Add the missing dates, or shorten --window."
        )
