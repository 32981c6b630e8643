"""Year fractions."""

import numpy as np

from jaxrisk.dates._days import day_of_month, is_month_end, month_of, month_start

ACT_360, ACT_365F = "ACT/360", "ACT/365F"
THIRTY_360, THIRTY_E_360, THIRTY_360_US = "30/360", "30E/360", "30/360 US"
ACT_ACT_ISDA, ACT_ACT_ICMA = "ACT/ACT ISDA", "ACT/ACT ICMA"


def _thirty_360(start: np.ndarray, end: np.ndarray, day_count: str) -> np.ndarray:
    first, last = np.minimum(day_of_month(start), 30), day_of_month(end)
    if day_count == THIRTY_360_US:
        opens, closes = (is_month_end(day) & (month_of(day) % 12 == 1) for day in (start, end))
        first, last = np.where(opens, 30, first), np.where(opens & closes, 30, last)
    last = np.where((day_count == THIRTY_E_360) | (first == 30), np.minimum(last, 30), last)
    return (30 * (month_of(end) - month_of(start)) + last - first) / 360


def _year_and_part(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    year = month_of(days) // 12
    opens, closes = month_start(12 * year), month_start(12 * year + 12)
    return year, (days - opens) / (closes - opens)


def year_fraction(start: np.ndarray, end: np.ndarray, day_count: str) -> np.ndarray:
    """The accrual between two dates. ACT/ACT ICMA needs a schedule, and is worked out with it."""
    if day_count in (THIRTY_360, THIRTY_E_360, THIRTY_360_US):
        return _thirty_360(start, end, day_count)
    if day_count == ACT_ACT_ISDA:
        (first_year, first_part), (last_year, last_part) = map(_year_and_part, (start, end))
        return (last_year - first_year) + (last_part - first_part)
    return (end - start) / {ACT_360: 360.0, ACT_365F: 365.0}[day_count]
