"""A column of tenors that are plain numbers, and the unit that its header gives them."""

import functools
import itertools
import re
from collections.abc import Iterable

from jaxrisk._errors import require
from jaxrisk.dates._tenor import parse_tenor
from jaxrisk.io.layouts._publishers import role_of
from jaxrisk.io.tables._cells import Cell, as_text
from jaxrisk.io.tables._numbers import split_unit
from jaxrisk.io.tables._table import Table

UNSTATED = "?"
"""The unit under a header such as Tenor. It is years, unless the numbers speak against that."""
OF_A_RATE = re.compile(
    r"rate|yield|zero|spot|discount|factor|%|\bta(ux|sa|xa|sso)\b|rendi|利率|收益率|금리",
    re.IGNORECASE,
)
_UNITS = {"years": "Y", "months": "M", "days": "D", "tenor": UNSTATED}
_OTHER = re.compile(r"\d|date|business|working|úteis|count|\bof\b|week", re.IGNORECASE)
_LONGEST_YEARS, _LEAST_UNITS = 150, 3
_WORDS = "one two three four five six seven eight nine ten eleven twelve"
_NUMBERS = {word: n for n, word in enumerate(_WORDS.split(), 1)}
_NUMBERS |= {"fifteen": 15, "twenty": 20, "thirty": 30}
_IN_WORDS = re.compile(
    rf"(?<!ty[ -])\b({'|'.join(_NUMBERS)})(?=[ -](day|week|month|year))", re.IGNORECASE
)


def respelt(text: str) -> str:
    """In a curve's file, a tenor may have its unit first, or its number in words.

    >>> [respelt(text) for text in ("Y10", "Month 3", "Six-month rate", "隔夜")]
    ['10 Y', '3 Month', '6-month rate', 'overnight']
    """
    text = re.sub(r"(?i)^(y|m|year|month)[ _]?(\d+)$", r"\2 \1", text.replace("隔夜", "overnight"))
    return _IN_WORDS.sub(lambda found: str(_NUMBERS[found[1].lower()]), text)


def plain_number(text: str) -> float | None:
    text = split_unit(text)[0]
    is_plain = re.fullmatch(r"\d+([.,]\d+)?([eE][-+]\d+)?", text)
    return float(text.replace(",", ".")) if is_plain else None


@functools.lru_cache(4096)
def tenor_unit(header: str) -> str:
    """Y, M, D or ``UNSTATED``, or empty text for a header that is not of tenors.

    >>> [tenor_unit(x) for x in ("Term (in months)", "Plazo (días)", "Residual maturity", "1 Year")]
    ['M', 'D', '?', '']
    """
    if role := role_of(header, _UNITS):
        return _UNITS[role]
    if OF_A_RATE.search(header) or _OTHER.search(header):
        return ""
    words = re.findall(r"[^\W_]+", header)
    units = {tenor.label[-1] for word in words if word[1:] and (tenor := parse_tenor(f"1 {word}"))}
    is_of_tenors = any(role_of(word, ["tenor"]) for word in words)
    is_of_tenors |= bool(units and re.search("time|projection|duration|horizon", header.lower()))
    return min(units, default=UNSTATED) * (is_of_tenors and len(units) < 2)


def with_unit(cell: Cell, unit: str) -> str:
    """A plain number as a tenor. Anything else gives empty text."""
    if not unit or (number := plain_number(as_text(cell))) is None:
        return ""
    if unit == "M" and not number % 12:
        number, unit = number / 12, "Y"
    return f"{number:g}{unit.replace(UNSTATED, 'Y')}"


def are_units(cells: Iterable[Cell]) -> bool:
    """Whether a column begins with words like MO and YR."""
    texts = [*map(as_text, itertools.islice(cells, _LEAST_UNITS))]
    return len(texts) == _LEAST_UNITS and all(x.isalpha() and parse_tenor(f"1 {x}") for x in texts)


def with_units(numbers: Iterable[Cell], units: Iterable[Cell]) -> list[Cell]:
    """A number takes a unit that stands in another column.

    >>> with_units([3.0, "2", "5"], ["MO", "YR", "4.25"])
    ['3 MO', '2 YR', '5']
    """
    return [
        joined if as_text(unit).isalpha() and parse_tenor(joined) else number
        for number, unit in zip(numbers, units, strict=True)
        for joined in [f"{as_text(number)} {as_text(unit)}"]
    ]


def may_be_months(numbers: list[float]) -> bool:
    return 12 in numbers and all(n in (1, 2, 3, 9) or n % 6 == 0 for n in numbers)


def require_known_unit(table: Table, column: int) -> None:
    header, cells = table.header[column], table.columns[column].distinct
    numbers = [n for cell in cells if (n := plain_number(as_text(cell))) is not None]
    falls = [at for at, (a, b) in enumerate(itertools.pairwise(numbers), 1) if b < a]
    require(
        tenor_unit(header) != UNSTATED
        or len(falls) != 1
        or not (falls[0] > 1 and may_be_months([*numbers[: falls[0]], 12])),
        f"{table.source}: its tenors may be months and then years. Write them like 6M and 2Y.",
    )
    units = ("months", "years") if may_be_months(numbers) else ()
    if not units and max(numbers, default=0) > _LONGEST_YEARS:
        units = ("days", "months")
    require(
        tenor_unit(header) != UNSTATED or not units,
        f"{table.source}: its tenors may be {''.join(units[:1])}. Give the file as "
        f"{table.advice('map', *(f'{header}:{unit}' for unit in units))}.",
    )
