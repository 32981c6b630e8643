"""Values and Greeks as a table."""

import numpy as np
import pandas as pd

from jaxrisk.market._market import Market
from jaxrisk.products._binding import bind
from jaxrisk.products._book import Book
from jaxrisk.risk._greeks import quote_labels, trade_greeks

BASIS_POINT = 1e-4


def trade_index(book: Book) -> pd.Index:
    """Kept with the book: converting its ids takes a tenth as long as all their Greeks."""
    if "index" not in book._cache:
        book._cache["index"] = pd.Index(book.ids.astype(object), name="id")
    return book._cache["index"].copy()


def value(book: Book, market: Market, *, buckets: bool = False, gamma: bool = True) -> pd.DataFrame:
    """Each trade's value and Greeks, by automatic differentiation, indexed by trade id.

    ``delta`` and ``gamma`` are the first and second derivatives as every quote of every curve
    moves together, per unit of rate, and ``dv01`` is the first-order change for +1 bp. ``vega`` is
    per vol point, or per bp of a normal vol. ``theta`` is per calendar day.

    Args:
        buckets: Add ``dv01 TENOR`` and ``gamma TENOR`` columns, which sum to those totals.
        gamma: Pass False to leave out second-order risk, which takes most of the time.
    """
    bound = bind(book, market)
    greeks, curvature = trade_greeks(bound, market, second_order=gamma)
    delta = np.einsum("tq->t", greeks.rates)
    columns = {
        "pv": greeks.pv,
        "delta": delta,
        **({"gamma": curvature.sum(axis=1)} if gamma else {}),
        "vega": greeks.vega,
        "theta": greeks.theta,
        "dv01": delta * BASIS_POINT,
    }
    if buckets:
        labels, quoted = quote_labels(bound, market)
        dv01 = np.multiply(greeks.rates, BASIS_POINT, out=greeks.rates)
        for name, ladder in (("dv01", dv01), ("gamma", curvature)):
            if name in columns:
                columns |= {f"{name} {labels[k]}": ladder[:, k] for k in quoted.nonzero()[0]}
    return pd.DataFrame(columns, index=trade_index(book), copy=False)
