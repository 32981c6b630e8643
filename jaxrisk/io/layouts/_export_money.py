"""Which currency a position is priced in, and which its market value is in."""

import re
from typing import NamedTuple

import numpy as np

from jaxrisk.io.layouts._export_columns import Export
from jaxrisk.io.tables._cells import as_text, is_blank
from jaxrisk.io.tables._money import currency_in, currency_named, split_currency
from jaxrisk.numerics._groups import groups

_SAME_RATE, _MOST, _ROUND_FACE = 0.03, 0.9, 1000
_ROLES = "local_currency", "currency"
_OF_THE_ACCOUNT = re.compile("base|fund|report|account|portfolio|settle", re.IGNORECASE)


class Money(NamedTuple):
    """``is_converted`` marks the rows whose price is in the currency of the value, and not their own."""

    own: np.ndarray
    of_value: np.ndarray
    is_converted: np.ndarray


def _coded_columns(export: Export) -> list[int]:
    """A column of nothing but currencies needs no header."""
    table, taken = export.table, export.places(*export.columns.keys() - {*_ROLES})
    filled = ([cell for cell in cells.distinct if not is_blank(cell)] for cells in table.columns)
    coded = [at for at, own in enumerate(filled) if own and all(map(currency_named, own))]
    coded = [at for at in coded if at not in taken and {*table.columns[at].distinct} != {"$"}]
    return sorted(coded, key=lambda at: bool(_OF_THE_ACCOUNT.search(table.header[at])))


def _texts(export: Export, places: list[int]) -> np.ndarray:
    cells = export.first_filled(places)
    return np.array([currency_named(cell) or as_text(cell) for cell in cells], object)


def _shown_by(export: Export, role: str, coded: list[int], named: np.ndarray) -> np.ndarray:
    """That in each cell, or in the header, or in the next column if that is its own, or else ``named``."""
    table, found = export.table, np.full(len(export.table), "", object)
    for at in export.places(role)[:1]:
        header = table.header[at + 1] if at + 1 in coded else None
        if header is not None and (
            not header or table.header.count(header) > 1 or header.startswith(table.header[at])
        ):
            found = _texts(export, [at + 1])
        signs = table.columns[at].map(lambda cell: split_currency(cell)[1]).by_row()
        found = np.where(signs != "", signs, currency_in(table.header[at]) or found)
    found = np.where(np.isin(found, ["", "$"]) & (named != ""), named, found)
    # A bare dollar only needs a name beside other currencies.
    return np.where(found == "$", "USD" * bool({*found} - {"$", ""}), found)


def _rates(export: Export) -> np.ndarray:
    """The logarithm of each row's value over its quantity times its price."""
    with np.errstate(all="ignore"):
        size = export.figures("notional", "quantity") * export.figures("price")
        rates = np.log(np.abs(export.market_values() / size))
    return np.where(np.isfinite(rates), rates, np.nan)


def _explained(currencies: np.ndarray, rates: np.ndarray) -> int:
    """How many rows are converted at the same rate as most others in their currency."""
    known = ~np.isnan(rates)
    parts = (rates[known][at] for _, at in groups(currencies[known].astype(str)))
    return sum(np.sum(np.abs(x - np.sort(x)[len(x) // 2]) < _SAME_RATE) for x in parts)


def _own_currencies(export: Export, coded: list[int], rates: np.ndarray) -> np.ndarray:
    """The user's, or else of several columns the first that explains the market values."""
    if "currency" in export.told:
        return _texts(export, export.places("currency"))
    named = _texts(export, export.places(*_ROLES))
    shown = _shown_by(export, "price", coded, named)
    candidates = [named, shown] if "local_currency" in export.columns else [shown, named]
    candidates += [_texts(export, [at]) for at in coded]
    candidates = [own for own in candidates if (own != "").any()] or [named]
    scores = np.array([_explained(own, rates) for own in candidates])
    return candidates[np.argmax(scores >= _MOST * scores.max())]


def local_values(export: Export) -> np.ndarray:
    """Market values in the currencies of their prices, where enough rows show the rate of exchange.

    Else a share in rupees, valued in dollars, is worth a hundredth of its price, as a bond is.
    """
    values, rates = export.market_values(), _rates(export)
    own = _own_currencies(export, _coded_columns(export), rates).astype(str)
    shows_rate = ~np.isnan(rates) & (export.figures("notional", "quantity") % _ROUND_FACE != 0)
    parts = [(name, rates[shows_rate][at]) for name, at in groups(own[shows_rate])]
    # Only beside shares in the currency of the values are the others likely to be shares too.
    if any(abs(np.median(x)) < _SAME_RATE for _, x in parts):
        for name, x in parts:
            if name and np.sum(np.abs(x - np.median(x)) < _SAME_RATE) > max(len(x) / 2, 1):
                values[own == name] /= np.exp(np.median(x))
    return values


def money_of(export: Export, kinds: np.ndarray) -> Money:
    coded, rates, is_share = _coded_columns(export), _rates(export), kinds == "stock"
    rates = np.select([is_share, kinds == "bond"], [rates, rates + np.log(100)], np.nan)
    own, is_same = _own_currencies(export, coded, rates), np.abs(rates) < _SAME_RATE
    named = _texts(export, export.places("currency")[:1])
    of_value = _shown_by(export, "market_value", coded, named)
    is_in_pence = (own == "GBP") & (of_value == "GBP") & (np.abs(rates + np.log(100)) < _SAME_RATE)
    # Values that are quantity times price in one currency alone are all in that one.
    is_regular = _explained(own, rates) > _MOST * np.sum(~np.isnan(rates))
    if len(home := {*own[is_same]}) == 1 and (own == of_value).all() and is_regular:
        of_value = np.where(np.isnan(rates), of_value, home.pop())
    if not (own != "").any() and is_same.all():
        own = of_value
    own = np.where(is_in_pence & is_share, "GBX", own)
    is_foreign = (own != of_value) & (own != "") & (of_value != "")
    return Money(own, of_value.astype(str), is_foreign & is_same & is_share)
