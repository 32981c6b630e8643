"""Our values beside those that a book's own file gave."""

import numpy as np
import pandas as pd

from jaxrisk._errors import count, some_of
from jaxrisk._warnings import note, warn
from jaxrisk.engine._book import STATED_CURRENCY, STATED_VALUE, Book, ledger_of
from jaxrisk.engine._trades import SIZES
from jaxrisk.market._market import Market
from jaxrisk.market.kinds._fx import in_base

_TOTAL_GAP, _TRADE_GAP, _MATERIAL = 0.01, 0.05, 1e-4
_LOWEST_SPREAD = -0.01


def reconcile(book: Book, market: Market, pv: np.ndarray) -> np.ndarray | None:
    """Says how far apart they are. Returns the file's in the base currency, NaN where it has none."""
    stated = np.full(len(book), np.nan)
    for _, trades in ledger_of(book).parts:
        if STATED_VALUE in trades.columns:
            size = next(trades[name] for name in SIZES if name in trades.columns)
            rates = in_base(market, book.currencies, trades[STATED_CURRENCY])
            stated[trades.positions] = trades[STATED_VALUE] * size * rates
    at = np.flatnonzero(~np.isnan(stated))
    gross = np.abs(stated[at]).sum()
    if not gross:
        return None
    gaps = pv[at] - stated[at]
    is_far = np.abs(gaps) > _TRADE_GAP * np.abs(stated[at]) + _MATERIAL * gross
    text = (
        f"Our values of {count(len(at), 'trade')} sum to {pv[at].sum():,.2f}, and the market values in "
        f"{ledger_of(book).source} to {stated[at].sum():,.2f}: {abs(gaps.sum()) / gross:.2%} apart."
    )
    if is_far.any() or abs(gaps.sum()) > _TOTAL_GAP * gross:
        furthest = book.ids[at[np.argsort(-np.abs(gaps))[: max(is_far.sum(), 1)]]].tolist()
        remedy = "Check that the dates, currencies and units are the same."
        warn(f"{text} Furthest apart: {some_of(furthest)}. {remedy}", furthest)
    else:
        note(text)
    return stated


def warn_of_rich_bonds(table: pd.DataFrame) -> None:
    """In a fund's holdings a bond's kind is only a guess, which its yield may show to be wrong."""
    if not {"z_spread", "dv01"} <= {*table}:
        return
    # In its last year, a small error in a bond's price makes a large one in its spread.
    years = (1e4 * table["dv01"] / table["pv"]).abs().clip(upper=1)
    if rich := table.index[table["z_spread"] * years < _LOWEST_SPREAD].tolist():
        warn(
            f"The price of {count(len(rich), 'trade')} ({some_of(rich)}) gives a yield over a point below "
            "the curve. Check its date, and that the bond is not index-linked, convertible or free of tax.",
            rich,
        )
