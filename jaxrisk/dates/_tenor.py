"""Tenors, as publishers spell them."""

import re
from typing import NamedTuple

_UNITS = {
    "D": r"d|days?|天|日",
    "W": r"w|wks?|weeks?|週|周",
    "M": r"m|mos?|mths?|months?|[個个]?月",
    "Y": r"y|yrs?|years?|年",
}
_PATTERNS = {
    unit: re.compile(rf"(?:dgs)?(\d+(?:[.,]\d+)?)[\s_-]*(?:{words})\.?期?")
    for unit, words in _UNITS.items()
}
_FRED_YEARS = re.compile(r"dgs(\d+)")
_OVERNIGHT = {"on", "o/n", "overnight"}


class Tenor(NamedTuple):
    years: float
    label: str


def parse_tenor(text: str) -> Tenor | None:
    """Read ``3M``, ``10 Yr``, ``1.5 Month``, ``DGS30`` and the like.

    >>> parse_tenor("6 Mo")
    Tenor(years=0.5, label='6M')
    """
    text = text.strip().lower()
    if text in _OVERNIGHT:
        text = "1d"
    elif _FRED_YEARS.fullmatch(text):
        text += "y"
    for unit, pattern in _PATTERNS.items():
        if (match := pattern.fullmatch(text)) and (n := float(match[1].replace(",", "."))) > 0:
            years = {"D": n / 365, "W": 7 * n / 365, "M": n / 12, "Y": n}[unit]
            return Tenor(years, f"{n:g}{unit}")
    return None


def split_named_tenor(text: str) -> tuple[str, Tenor | None]:
    """Split ``USD 3M`` or ``USD:3M`` into a name, which may be empty, and a tenor."""
    if tenor := parse_tenor(text):
        return "", tenor
    for gap in re.finditer(r"[\s:_/-]+", text):
        if tenor := parse_tenor(text[gap.end() :]):
            return text[: gap.start()].strip(), tenor
    return text.strip(), None
