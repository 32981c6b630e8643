"""Calendar arithmetic on day numbers. Day 0 is 1970-01-01 and month 0 is January 1970."""

import datetime
from typing import Any

import numpy as np

from jaxrisk._errors import InputError

DateLike = str | datetime.date | np.datetime64

DAYS_PER_YEAR = 365.0
FIRST_YEAR, LAST_YEAR = 1900, 2199
NEVER = 1 << 20
"""A day later than any date."""

_EPOCH = datetime.date(1970, 1, 1).toordinal()
# Look-up tables, with a margin for schedules that overshoot, beat datetime64 casts several times.
_MONTHS = np.arange(np.datetime64(f"{FIRST_YEAR - 110}-01"), np.datetime64(f"{LAST_YEAR + 110}-01"))
_FIRST_MONTH = int(_MONTHS[0].astype(int))
_MONTH_STARTS = _MONTHS.astype("datetime64[D]").astype(np.int32)
_MONTH_LENGTHS = np.diff(_MONTH_STARTS)
_MONTH_OF_DAY = np.repeat(_MONTHS[:-1].astype(np.int32), _MONTH_LENGTHS)
_ROW = 32
_DAY_IN_MONTH = (_MONTH_STARTS[:-1, None] - 1) + np.minimum(
    np.arange(_ROW, dtype=np.int32), _MONTH_LENGTHS[:, None]
)


def day_number(date: DateLike) -> int:
    """The day number of a date, or of its ISO spelling."""
    try:
        if not isinstance(date, datetime.date):
            date = datetime.datetime.fromisoformat(str(date).strip()[:19].replace("/", "-"))
        if not FIRST_YEAR <= date.year <= LAST_YEAR:
            raise ValueError
    except ValueError:
        raise InputError(
            f"{str(date)!r} is not a date from {FIRST_YEAR} to {LAST_YEAR}. Write it as YYYY-MM-DD."
        ) from None
    return date.toordinal() - _EPOCH


def day_before(first_day: int) -> int:
    """A day that has passed whenever a book is valued, even if its first day is not known."""
    return max(first_day, day_number(f"{FIRST_YEAR}-01-01")) - 1


def to_date(day: Any) -> datetime.date:
    return datetime.date.fromordinal(int(day) + _EPOCH)


def to_datetimes(days: np.ndarray) -> np.ndarray:
    return np.asarray(days).astype(np.int64).astype("datetime64[D]")


def month_of(days: np.ndarray) -> np.ndarray:
    return _MONTH_OF_DAY.take(days - _MONTH_STARTS[0])


def month_start(months: np.ndarray) -> np.ndarray:
    return _MONTH_STARTS.take(months - _FIRST_MONTH)


def day_of_month(days: np.ndarray) -> np.ndarray:
    return days - month_start(month_of(days)) + 1


def is_month_end(days: np.ndarray) -> np.ndarray:
    return month_of(days) != month_of(days + 1)


def day_in_month(months: np.ndarray, day: np.ndarray) -> np.ndarray:
    """That day of each month, from 1 to 31, or the month's last day if it is too short."""
    return _DAY_IN_MONTH.take(months * _ROW + (day - _FIRST_MONTH * _ROW))


def weekday(days: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (days + 3) % 7


def add_months(days: np.ndarray, months: np.ndarray | int) -> np.ndarray:
    return day_in_month(month_of(days) + months, day_of_month(days))


def next_anniversary(first: np.ndarray, months: np.ndarray, after: int) -> np.ndarray:
    """The first of ``first``, ``first + months``, ... that is later than the day ``after``."""
    periods = np.maximum((month_of(np.asarray(after)) - month_of(first)) // months, 0)
    return add_months(first, months * (periods + (add_months(first, months * periods) <= after)))
