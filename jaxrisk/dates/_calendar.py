"""Business days, from the `holidays` package."""

import functools
import re
import warnings
from typing import Any

import numpy as np

from jaxrisk._errors import InputError, warn
from jaxrisk.dates._days import to_date, to_datetimes

NO_CALENDAR = ""
WEEKENDS = "WEEKENDS"
ROLLS = ("modified_following", "following", "preceding", "modified_preceding", "unadjusted")

# Settlement in London follows England's bank holidays, which the bare country code lacks.
_ALIASES = {
    "TARGET": "ECB",
    "TARGET2": "ECB",
    "GB": "GB-ENG",
    "UK": "GB-ENG",
    "LONDON": "GB-ENG",
    "USA": "US",
    "WEEKEND": WEEKENDS,
    "WEEKENDSONLY": WEEKENDS,
    "NONE": NO_CALENDAR,
}
# Banks in Japan also close around the New Year.
_CATEGORIES = {"JP": ("public", "bank")}


def _holidays_of(code: str, years: range) -> Any:
    import holidays

    country, _, subdivision = code.partition("-")
    if code in holidays.list_supported_financial():
        return holidays.financial_holidays(code, years=years)
    if country not in holidays.list_supported_countries():
        raise NotImplementedError(code)
    return holidays.country_holidays(
        country, subdiv=subdivision or None, years=years, categories=_CATEGORIES.get(code)
    )


@functools.cache
def calendar_name(text: str) -> str:
    """The standard name of a calendar, or of several joined by ``+``."""
    words = re.split(r"[+,&]", text.upper().replace(" ", ""))
    codes = sorted({_ALIASES.get(word, word) for word in words} - {NO_CALENDAR})
    for code in codes:
        try:
            if code != WEEKENDS:
                _holidays_of(code, range(0))
        except NotImplementedError:
            raise InputError(
                "is not a known calendar. Use a country (US, GB, TW), a market (TARGET, NYSE), "
                "weekends or none, and join several with +"
            ) from None
    return "+".join(codes)


@functools.cache
def _business_days(name: str, first_year: int, last_year: int) -> np.busdaycalendar:
    closed, weekend = set(), set()
    for code in name.split("+"):
        if code == WEEKENDS:
            weekend |= {5, 6}
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = _holidays_of(code, range(first_year, last_year + 1))
        for message in {str(warning.message) for warning in caught}:
            warn(f"Calendar {code}: {message}")
        if first_year < found.start_year or last_year > found.end_year:
            warn(
                f"Calendar {code} has holidays for {found.start_year} to {found.end_year} only. "
                "In other years it closes on weekends alone."
            )
        closed |= set(found)
        weekend |= set(found.weekend)
    return np.busdaycalendar([day not in weekend for day in range(7)], sorted(closed))


def move(days: np.ndarray, calendar: str, roll: str, offset: int = 0) -> np.ndarray:
    """Roll each day to a business day, then move it by ``offset`` business days."""
    if calendar == NO_CALENDAR or roll == "unadjusted" or not len(days):
        return days + offset
    first, last = int(days.min()), int(days.max())
    reach = 10 + 2 * abs(offset)
    business_days = _business_days(
        calendar, to_date(first - reach).year, to_date(last + reach).year
    )
    numpy_roll: Any = roll.replace("_", "")
    span = to_datetimes(np.arange(first, last + 1))
    moved = np.busday_offset(span, offset, roll=numpy_roll, busdaycal=business_days)
    return moved.astype(np.int32)[days - first]
