"""The standard dates of credit default swaps: the 20th of March, June, September and December."""

from typing import Any

import numpy as np

from jaxrisk.dates._days import FIRST_YEAR, LAST_YEAR, day_in_month, day_number, weekday
from jaxrisk.numerics._interpolation import namespace

_SEMIANNUAL_ROLL_FROM = day_number("2015-12-20")
_SETTLEMENT_DAYS = np.array([3, 3, 5, 5, 5, 4, 3])


def next_weekday(days: Any) -> Any:
    return days + (weekday(days) > 4) * (7 - weekday(days))


IMM_DAYS = day_in_month(
    np.arange(12 * (FIRST_YEAR - 1971) + 2, 12 * (LAST_YEAR - 1880), 3), np.array(20)
)
ACCRUAL_ENDS = next_weekday(IMM_DAYS) - 1
"""The last day of each premium period. The premium is paid on the next, a weekday."""


def period_of(day: Any) -> Any:
    """The index of the first premium period that ends after ``day``."""
    return (namespace(day).asarray(ACCRUAL_ENDS) <= day[..., None]).sum(axis=-1)


def standard_maturity(today: Any, months: Any) -> Any:
    """Contracts rolled every quarter until December 2015, and roll in March and September since."""
    days = namespace(today).asarray(IMM_DAYS)
    last = (days <= today).sum() - 1
    return days[last + 1 + months // 3 - (today >= _SEMIANNUAL_ROLL_FROM) * (last % 2)]


def accrued_days(today: Any, maturity: Any) -> Any:
    """The days of premium, today's included, that a seller hands back on a trade made today."""
    xp = namespace(today, maturity)
    last_period = (xp.asarray(IMM_DAYS) < maturity[..., None]).sum(axis=-1)
    return today - xp.asarray(ACCRUAL_ENDS)[xp.minimum(period_of(today), last_period) - 1]


def settlement_day(today: Any) -> Any:
    """Three weekdays on."""
    return today + namespace(today).asarray(_SETTLEMENT_DAYS)[weekday(today)]
