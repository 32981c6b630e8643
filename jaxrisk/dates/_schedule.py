"""The accrual periods of many trades at once."""

from typing import NamedTuple

import numpy as np

from jaxrisk.dates._calendar import move
from jaxrisk.dates._day_count import ACT_ACT_ICMA, year_fraction
from jaxrisk.dates._days import day_in_month, day_of_month, is_month_end, month_of

STUBS = ("short_front", "long_front", "short_back", "long_back")


class Conventions(NamedTuple):
    """What the trades of one call have in common."""

    day_count: str
    calendar: str = ""
    roll: str = "modified_following"
    stub: str = "short_front"


class Periods(NamedTuple):
    """One entry per period, ordered by trade and then by date."""

    trade: np.ndarray
    start: np.ndarray
    end: np.ndarray
    accrual: np.ndarray


def is_first(trade: np.ndarray) -> np.ndarray:
    """Whether each entry of a sorted array opens a run."""
    return np.diff(trade, prepend=-1) != 0


def is_last(trade: np.ndarray) -> np.ndarray:
    return np.diff(trade, append=-1) != 0


def rolls_on_month_end(anchor: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The market's default, unless the other date shows that the day of the month is meant."""
    same_day = day_of_month(anchor) == day_of_month(other)
    return is_month_end(anchor) & (is_month_end(other) | ~same_day)


def build_periods(
    start: np.ndarray,
    maturity: np.ndarray,
    months: np.ndarray,
    end_of_month: np.ndarray,
    conventions: Conventions,
) -> Periods:
    """Roll from maturity if the stub is in front, and from the start if it is at the back."""
    backward = conventions.stub.endswith("front")
    anchor, far = (maturity, start) if backward else (start, maturity)
    direction = -1 if backward else 1
    anchor_month, stride = month_of(anchor), (direction * months).astype(np.int32)
    roll_day = np.where(end_of_month & is_month_end(anchor), 31, day_of_month(anchor))

    def adjust(days: np.ndarray) -> np.ndarray:
        return move(days, conventions.calendar, conventions.roll)

    def regular(trade: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return day_in_month(anchor_month[trade] + steps * stride[trade], roll_day[trade])

    trades = np.arange(len(start), dtype=np.int32)
    whole = (month_of(far) - anchor_month) // stride
    whole -= direction * (regular(trades, whole) - far) > 0
    has_stub = adjust(regular(trades, whole)) != adjust(far)
    counts = np.maximum(whole + (has_stub & conventions.stub.startswith("short")), 1)

    trade = np.repeat(trades, counts)
    last = np.cumsum(counts, dtype=np.int32) - 1
    first = last - counts + 1
    position = np.arange(len(trade), dtype=np.int32)
    steps_to_end = last[trade] - position if backward else position - first[trade] + 1
    end = regular(trade, steps_to_end)
    end[last] = maturity
    end = adjust(end)
    begin = np.roll(end, 1)
    begin[first] = adjust(start)

    if conventions.day_count == ACT_ACT_ICMA:
        # A stub accrues its share of each regular period that it overlaps.
        inner, outer = (adjust(regular(trades, whole + extra)) for extra in (0, 1))
        share = (adjust(far) - inner) / (outer - inner)
        periods = np.ones(len(trade))
        periods[first if backward else last] += whole + share - counts
        accrual = periods * months[trade] / 12
    else:
        accrual = year_fraction(begin, end, conventions.day_count)
    return Periods(trade, begin, end, accrual)
