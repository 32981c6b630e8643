"""Dates, as people write them."""

import calendar
import datetime
import functools
import re
from collections.abc import Iterable

from jaxrisk.dates._days import FIRST_YEAR, LAST_YEAR, NEVER, day_number
from jaxrisk.io.tables._cells import Cell, CellError, as_text, is_blank, tidy
from jaxrisk.io.tables._source import DATE_ORDERS

_MONTHS = (
    "january janvier januar januari enero janeiro gennaio",
    "february février februar februari febrero fevereiro febbraio",
    "march mars märz mrz maart mrt marzo março",
    "april avril abril aprile",
    "may mai maj mei mayo maio maggio",
    "june juin juni junio junho giugno",
    "july juillet juli julio julho luglio",
    "august août augustus agosto",
    "september septembre septiembre setembro settembre",
    "october octobre oktober octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december décembre dezember diciembre dezembro dicembre",
)
_MONTH = re.compile(
    r"(\d{4})(?: ?[-/m年 ] ?|(?=\d\d$))(\d\d?|[^\W\d_]+)月?|(\d\d?|[^\W\d_]+)\.?[-/ ](\d{4})"
)
_TIME = re.compile(
    r"(?:T|,?\s+(?:at\s+|[上下]午\s*)?)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*"
    r"(?:z|[a-z]{2,4})? ?(?:[+-]\d\d?(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_ISO = re.compile(r"([12]\d{3})-(\d\d)-(\d\d)")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMERIC = re.compile(r"(?:民國)?(\d{1,4})\s*[-/.年 ]\s*(\d{1,2})\s*[-/.月 ]\s*(\d{1,4})\s*[日.]?")
_ERA = re.compile(r"([shr]|昭和|平成|令和) ?(\d\d?|元)(?=[./年])")
_YEAR_BEFORE_ERA = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018}
_WITHIN_TEXT = re.compile(
    r"(?<![a-z\d])(\d{1,4}([-/._])\d\d?\2\d{2,4}|"
    r"\d\d?[-/ ][a-z]{3,9}[-/ ]\d{4}|[a-z]{3,9} \d\d?,? \d{4})(?!\d)",
    re.IGNORECASE,
)
_REPUBLIC_OF_CHINA_OFFSET = 1911
_EXCEL_EPOCH, _DAYS_TO_1904 = 25_569, 1462
# 1954 to 2173. Smaller numbers are more likely years or amounts than Excel's serial dates.
_EXCEL_SERIALS = range(20_000, 100_000)
_LAST_SHORT_YEAR = 68


def _day(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    try:
        valid = FIRST_YEAR <= year <= LAST_YEAR
        return day_number(datetime.date(year, month, day)) if valid else None
    except ValueError:
        return None


@functools.lru_cache(1024)
def _month_named(word: str) -> int:
    """By its name's first three letters or more, or 0."""
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) > 2 else 0


def _with_month_name(text: str) -> dict[str, int | None]:
    parts = re.findall(r"[^\W\d_]+|[0-9]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b| de\b", "", text))
    words, digits = [p for p in parts if p.isalpha()], [p for p in parts if not p.isalpha()]
    if len(words) != 1 or len(digits) != 2:
        return {}
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    month = _month_named(words[0])
    return {"": _day(int(year), month, int(day))} if month and len(year) in (2, 4) else {}


def is_month(cell: Cell) -> bool:
    """Whether it is a month's name and no more."""
    return as_text(cell).isalpha() and bool(_month_named(as_text(cell).lower()))


def month_end(cell: Cell) -> str:
    """The last day of a month that is written with no day, or empty text.

    >>> [month_end(text) for text in ("Feb 2024", "2023M11", "2024-03-15")]
    ['2024-02-29', '2023-11-30', '']
    """
    if not (found := _MONTH.fullmatch(as_text(cell).lower())):
        return ""
    year, name = int(found[1] or found[4]), found[2] or found[3]
    month = int(name) if name.isdecimal() else _month_named(name)
    is_valid = year >= FIRST_YEAR and _day(year, month, 1) is not None
    return f"{year}-{month:02}-{calendar.monthrange(year, month)[1]}" if is_valid else ""


@functools.lru_cache(1 << 15, typed=True)
def _candidates(cell: Cell, republic: bool) -> dict[str, int | None]:
    if isinstance(cell, str) and (iso := _ISO.fullmatch(cell)):
        return {"": _day(*map(int, iso.groups()))}
    text = _TIME.sub("", tidy(cell)).lower().lstrip("'") if isinstance(cell, str) else f"{cell:f}"
    if whole := re.fullmatch(r"(\d{5}|\d{8})(?:[.,]\d*)?", text, re.ASCII):
        number = int(whole[1])
        if number in _EXCEL_SERIALS:
            return {"": number - _EXCEL_EPOCH}
        return (
            {"": _day(number // 10_000, number // 100 % 100, number % 100)} if number > 1e7 else {}
        )
    text = _WEEKDAY.sub("", text)
    if era := _ERA.match(text):
        year = _YEAR_BEFORE_ERA[era[1]] + int(era[2].replace("元", "1"))
        text = f"{year}{text[era.end() :]}"
    if not (match := _NUMERIC.fullmatch(text)):
        return _with_month_name(text)
    a, b, c = map(int, match.groups())
    if len(match[1]) == 4:
        return {"": _day(a, b, c)}
    if len(match[3]) <= 2 and (len(match[1]) == 3 or republic or "民國" in text):
        return {"": _day(a + _REPUBLIC_OF_CHINA_OFFSET, b, c)}
    if len(match[3]) == 4:
        return {"dmy": _day(c, b, a), "mdy": _day(c, a, b)} if c >= FIRST_YEAR else {}
    if len(match[3]) != 2:
        return {}
    return {"dmy": _day(c, b, a), "mdy": _day(c, a, b)} | (
        {"ymd": _day(a, b, c)} if len(match[1]) == 2 and "." not in text else {}
    )


def readings(cell: Cell, republic: bool = False) -> dict[str, int]:
    """The day that a cell means in each date order that fits. An empty key means any order.

    ``republic`` says that short years count from 1912, as on Taiwan's exchanges.
    """
    return {order: day for order, day in _candidates(cell, republic).items() if day is not None}


def dates_in(cell: Cell, order: str | None) -> set[int]:
    """The days that a title may speak of. A date that can be read in two ways gives both."""
    found = (readings(one[1].replace("_", "/")) for one in _WITHIN_TEXT.finditer(str(cell)))
    return {day for own in found for key, day in own.items() if order not in own or key == order}


def date_orders(cells: Iterable[Cell], republic: bool = False) -> tuple[str, ...]:
    """The orders that fit the most cells. One date such as 25/03/2024 settles a whole file."""
    fits = dict.fromkeys(DATE_ORDERS, 0)
    for cell in cells:
        for order in readings(cell, republic).keys() - {""}:
            fits[order] += 1
    return tuple(order for order, fitting in fits.items() if fitting == max(fits.values()))


def parse_date(
    cell: Cell, orders: tuple[str, ...], republic: bool = False, counts_from_1904: bool = False
) -> int:
    """A day number, or NEVER for a blank."""
    if is_blank(cell):
        return NEVER
    if counts_from_1904 and isinstance(cell, float) and int(cell) in _EXCEL_SERIALS:
        cell += _DAYS_TO_1904
    found = readings(cell, republic)
    if not found:
        raise CellError(f"is not a date from {FIRST_YEAR} to {LAST_YEAR}. Write it as YYYY-MM-DD")
    possible = {order: day for order, day in found.items() if order in ("", *orders)}
    if not possible:
        raise CellError(f"is not in the file's date order, {orders[0]}. Write it as YYYY-MM-DD")
    if len(set(possible.values())) > 1:
        raise CellError("can be read in more than one order", "date_order", *possible)
    return next(iter(possible.values()))
