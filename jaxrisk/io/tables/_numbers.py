"""Numbers and their units, as people write them."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxrisk.io.tables._cells import Cell, CellError, Percent, is_blank, tidy

PER_UNIT = {"": 1.0, "decimal": 1.0, "%": 100.0, "bp": 10_000.0}

_UNIT_WORDS = {
    "%": "%|pct|percent|per cent",
    "bp": "bps?|basis points",
    "decimal": "decimals?",
}
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_CURRENCY = r"(?:(?:US|NT|HK|A|C)?[$€£¥])"
_DRESSED = re.compile(
    rf"(?P<open>\()?\s*(?P<sign>[+-])?\s*{_CURRENCY}?\s*(?P<inner>-|\()?\s*"
    r"(?P<digits>[\d.,][\d.,' ]*?)(?P<exponent>e[+-]?\d+)?\s*"
    rf"{_CURRENCY}?\s*(?P<early>\))?\s*(?P<unit>%|bps?)?\s*(?P<close>\)|-)?",
    re.IGNORECASE,
)
_COULD_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Number(NamedTuple):
    """The number as written, before its unit is applied."""

    value: float
    unit: str = ""


def per_unit(units: np.ndarray) -> np.ndarray:
    """What to divide each number by."""
    return np.select([units == "%", units == "bp"], [PER_UNIT["%"], PER_UNIT["bp"]], 1.0)


def split_unit(header: str) -> tuple[str, str]:
    """Separate a unit from a header: ``Coupon(%)``, ``vol_bp``, ``rate, in percent``."""
    for unit, words in _UNIT_WORDS.items():
        found = re.search(
            rf"(?:[\s_,(\[]+|(?=%))(?:in |unit\s*:\s*)?(?:{words})(?: p\.?a\.?)?\s*[)\]]?$",
            header,
            re.IGNORECASE,
        )
        if found:
            return header[: found.start()].strip(), unit
    return header, ""


def _dressed(text: str) -> re.Match[str] | None:
    return _DRESSED.fullmatch(text.replace("–", "-").lstrip("'"))


def _shown_mark(digits: str) -> str | None:
    """The decimal mark that a number proves its file to use, if it proves one."""
    marks = [character for character in digits if character in ".,"]
    if not marks or _COULD_BE_THOUSANDS.fullmatch(digits):
        return None
    if marks.count(marks[-1]) == 1:
        return marks[-1]
    grouped = re.fullmatch(r"\d{1,3}(?:[.,]\d{3})+", digits)
    return {".": ",", ",": "."}[marks[-1]] if grouped else None


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> str | None:
    """The mark that most of the cells prove, else the one that the delimiter implies, if any."""
    votes = {".": 0, ",": 0}
    commas = False
    for cell in cells:
        if (
            isinstance(cell, str)
            and ("." in cell or "," in cell)
            and (match := _dressed(tidy(cell)))
        ):
            commas |= "," in cell
            # No percentage runs to thousands, so a further digit changes nothing but the doubt.
            if mark := _shown_mark(match["digits"].strip() + "0" * (match["unit"] == "%")):
                votes[mark] += 1
                if votes[mark] > 1000:
                    break
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    return "." if delimiter == "," or (delimiter != ";" and not commas) else None


def parse_number(cell: Cell, mark: str | None) -> Number:
    """A blank is NaN. ``mark`` is the file's decimal mark, or None if nothing shows it."""
    if isinstance(cell, Percent):
        return Number(float(f"{cell * 100:.15g}"), "%")
    if isinstance(cell, float):
        number = Number(cell)
    elif mark == "." and _PLAIN.fullmatch(cell):
        number = Number(float(cell))
    else:
        return Number(math.nan) if is_blank(cell) else _parse_dressed(tidy(cell), mark)
    if math.isinf(number.value):
        raise CellError("is not a finite number")
    return number


def any_number(cell: Cell, mark: str | None) -> Number:
    """NaN for what is no number."""
    try:
        return parse_number(cell, mark)
    except CellError:
        return Number(math.nan)


def plain_numbers(cells: Sequence[Cell], mark: str | None) -> np.ndarray | None:
    """All the cells at once, if each is blank or a bare number, as in most columns."""
    texts = [cell for cell in cells if type(cell) is not float]
    if any(isinstance(cell, Percent) for cell in texts):
        return None
    odd = {cell for cell in texts if mark != "." or not _PLAIN.fullmatch(cell)}  # type: ignore[arg-type]
    if not all(map(is_blank, odd)):
        return None
    values = np.array([math.nan if cell in odd else float(cell) for cell in cells])
    return None if np.isinf(values).any() else values


def _parse_dressed(text: str, mark: str | None) -> Number:
    unreadable = CellError("is not a number. Write it like 1250000, 0.035, 3.5% or 350bp")
    if not (match := _dressed(text)):
        raise unreadable
    digits = match["digits"].strip()
    if mark is None and _COULD_BE_THOUSANDS.fullmatch(digits):
        raise CellError("may hold a decimal mark or a thousands separator", "decimal", ".", ",")
    mark = mark or _shown_mark(digits) or "."
    whole, _, fraction = digits.partition(mark)
    grouped = re.fullmatch(r"[1-9]\d{0,2}(?:[.,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3}|\d*", whole)
    if not grouped or not re.fullmatch(r"\d*", fraction) or not whole + fraction:
        if _shown_mark(digits) not in (None, mark):
            raise CellError(f"does not use the file's decimal mark, {mark!r}. Use one throughout")
        raise unreadable
    before = "".join(match[part] or "" for part in ("open", "sign", "inner"))
    after = "".join(match[part] or "" for part in ("early", "close"))
    if before + after not in ("", "+", "-", "()"):
        raise unreadable
    value = float(f"{re.sub(r'[^0-9]', '', whole) or 0}.{fraction or 0}{match['exponent'] or ''}")
    if math.isinf(value):
        raise CellError("is not a finite number")
    unit = (match["unit"] or "").lower().removesuffix("s")
    return Number(-value if before + after in ("-", "()") else value, unit)
