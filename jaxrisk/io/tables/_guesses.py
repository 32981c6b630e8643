"""What a column may hold, by its cells, where its header is not known."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxrisk.dates._days import FIRST_YEAR
from jaxrisk.dates._tenor import parse_tenor
from jaxrisk.io.tables._cells import Cell, Row, as_text, is_blank
from jaxrisk.io.tables._dates import readings
from jaxrisk.io.tables._money import currency_named, split_currency
from jaxrisk.io.tables._numbers import any_number, decimal_mark
from jaxrisk.io.tables._sections import has_figures, is_figure

SAMPLE = 20
_COUNTS = re.compile(
    r"qty|quant|\b(shares|units|face|par|balance|held|holdings?|lots|contracts)\b|nominal\b|"
    r"stück|an(zah|ta)l",
    re.IGNORECASE,
)
_IS_OF_KIND: dict[str, Callable[[Cell], object]] = {
    "text": lambda cell: not has_figures([cell]) and not currency_named(cell),
    "code": lambda cell: _IS_OF_KIND["text"](cell) and re.fullmatch(r"[A-Z\d./-]+", as_text(cell)),
    "date": lambda cell: not is_figure(cell) and readings(cell),
    "points": lambda cell: parse_tenor(as_text(cell)) or _IS_OF_KIND["date"](cell),
    "count": lambda cell: (
        is_figure(cell) and re.fullmatch(r"-?\d+([,. ]\d{3})*([.,]0+)?", as_text(cell))
    ),
    "number": is_figure,
}


class Product(NamedTuple):
    """Three columns, of which the last is the product of the others."""

    count_at: int
    price_at: int
    value_at: int


def columns_of(rows: Sequence[Row]) -> list[Row]:
    """Those of the first rows."""
    return [*itertools.zip_longest(*rows[:SAMPLE], fillvalue="")]


def share_of_products(count: np.ndarray, price: np.ndarray, value: np.ndarray) -> float:
    """Of the rows with all three, those whose value is the count times the price, per 1 or per 100."""
    with np.errstate(all="ignore"):
        ratios = np.abs(value / (count * price))
    # A face value is whole, unlike a cost that gives a gain at some percentage.
    fits = (np.abs(ratios - 1) < 0.01) | ((np.abs(100 * ratios - 1) < 0.03) & (count % 1 == 0))
    return fits.sum() / max(np.sum(np.isfinite(ratios) & (ratios > 0)), 1)


def products_in(columns: Sequence[Row]) -> list[Product]:
    """The surest first. Of two factors, the count is the one that is more often whole."""
    amounts = [[split_currency(cell)[0] for cell in own] for own in columns]
    mark = decimal_mark(itertools.chain(*amounts), "")
    figures = np.array([[any_number(cell, mark).value for cell in own] for own in amounts])
    # A rate of exchange or a discount factor, being near 1, would make any two like columns agree.
    is_telling = ((np.abs(figures - 1) > 0.5) & (figures != 0)).sum(axis=-1) > 1
    telling = [at for at in np.flatnonzero(is_telling).tolist() if len({*amounts[at]}) > 1][:SAMPLE]
    telling.sort(key=lambda at: -np.sum(figures[at] % 1 == 0))
    shares = {
        Product(*pair, value): share_of_products(*figures[[*pair, value]])
        for pair in itertools.combinations(telling, 2)
        for value in sorted({*telling} - {*pair})
    }
    return sorted((own for own in shares if shares[own] > 0.5), key=lambda own: -shares[own])


def rising_column(columns: Sequence[Row]) -> int | None:
    """The first that could be tenors, under any rows of parameters, and is not of calendar years."""
    mark = decimal_mark(itertools.chain(*columns), "")
    for at, cells in enumerate(columns):
        values = [any_number(cell, mark).value for cell in cells]
        own = [*itertools.dropwhile(math.isnan, values)]
        if len(own) > 2 and (np.diff(own) > 0).all() and own[0] < FIRST_YEAR:
            return at
    return None


def _are_labels(cells: Sequence[Cell]) -> bool:
    """Whole numbers that count the rows, or that are codes of one length."""
    texts = [*map(as_text, cells)]
    is_coded = len({*texts}) == len(texts) > 5 and len({*map(len, texts)}) == 1
    return texts[:3] == ["1", "2", "3"] or (is_coded and all(map(str.isdigit, texts)))


def likeliest(
    kind: str, header: Sequence[str], columns: Sequence[Row], taken: Collection[int]
) -> int | None:
    """The column that best fits a kind of cell, or a ``count``, a ``price`` or a ``value``."""
    filled = {
        at: [x for x in own if not is_blank(x)] for at, own in enumerate(columns) if at not in taken
    }

    def fitting(kind: str) -> list[int]:
        return [
            at
            for at, own in filled.items()
            if len({*own}) > (len(columns[at]) > 2)
            and sum(bool(_IS_OF_KIND[kind](cell)) for cell in own) > 0.8 * len(own)
        ]

    if kind in ("price", "value"):
        # A cost is a quantity times a price too, so neither counts if there are two.
        products = [own for own in products_in(columns) if own.count_at in taken]
        found = [getattr(own, f"{kind}_at") for own in products if len(products) == 1]
    elif kind == "count":
        hinted = [x for x in filled if _COUNTS.search(header[x]) and any(map(is_figure, filled[x]))]
        factors = [at for own in products_in(columns) for at in own[:2]]
        found = [*(at for at in factors if at in hinted), *factors[:1], *hinted]
        found += [at for at in fitting(kind) if not _are_labels(filled[at])]
    elif kind == "code":
        numbers = [at for at in fitting("count") if _are_labels(filled[at][1:])]
        found = fitting(kind) + numbers + fitting("text")
        found.sort(key=lambda at: 2 * len({*filled[at]}) <= len(columns[at]))
    else:
        found = fitting(kind)
    return next((at for at in found if at not in taken), None)
