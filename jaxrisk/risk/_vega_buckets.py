"""Vega by quote: the derivative of each trade's value through the strip or the fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxrisk.engine._binding import Bound, bind
from jaxrisk.engine._book import Book
from jaxrisk.engine._expansion import point_for_slopes
from jaxrisk.engine._kernels import Point
from jaxrisk.engine._levels import stages
from jaxrisk.engine._present_value import require_finite, run
from jaxrisk.engine._row_slopes import row_slopes
from jaxrisk.engine._slopes import OnDemand
from jaxrisk.market._market import Market
from jaxrisk.market.kinds._kind import Kind, Ladder

_COLOURS_AT_ONCE = 16
Sparse = tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]


def _joined(parts: Sequence[tuple[np.ndarray, ...]]) -> Sparse:
    entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return entries, (rows, columns)


def _trades_in_levels(bound: Bound, at: Point, name: str) -> Sparse:
    parts = []
    for chunk, rows in run(bound.reading(name), lambda chunk: row_slopes(chunk, at)):
        own, slots = getattr(rows.levels, name), chunk.slots(name)
        parts.append((own.ravel(), np.repeat(chunk.trades, own.shape[1]), slots.ravel()))
    return _joined(parts)


def _levels_in_quotes(bound: Bound, market: Market, kind: Kind, ladder: Ladder) -> Sparse:
    stage = stages(bound, market)[kind.name]
    size = np.size(stage.quotes)
    # What the kind needs stays still, and all of it reads the last step, which is zero.
    places = np.arange(size)[None], *(np.full(np.shape(x), size) for x in stage.needed)
    slopes, parts, colours = OnDemand(stage, places, size + 1), [], np.unique(ladder.colour)
    for start in range(0, len(colours), _COLOURS_AT_ONCE):
        some = colours[start : start + _COLOURS_AT_ONCE]
        steps = np.zeros((size + 1, len(some)))
        steps[: len(ladder.units)] = (ladder.colour[:, None] == some) * ladder.units[:, None]
        for colour, changes in zip(some.tolist(), slopes.push(steps).T, strict=True):
            slots = np.flatnonzero(changes)
            quotes = np.broadcast_to(ladder.quote_behind(colour), len(changes))
            parts.append((changes[slots], slots, quotes[slots]))
    return _joined(parts)


def vega_buckets(book: Book, market: Market) -> pd.DataFrame:
    """Each trade's change in value for +1 point in one quoted vol, or +1 bp if that is normal.

    There is a row for each trade and quote that it depends on, with the columns ``id``, ``quote`` and
    ``vega``. ``quote`` is categorical, so a ``groupby`` can list the quotes with no risk too. A trade
    with its own vol or price has no rows.
    """
    bound = bind(book, market, quiet=True)
    labels, parts = list[str](), [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for kind in (
        kind for kind in bound.kinds.values() if kind.is_wide and bound.reading(kind.name).chunks
    ):
        from scipy.sparse import csr_array

        at, ladder = point_for_slopes(bound, market), kind.ladder()
        slots = len(getattr(at.tables, kind.name))
        left = csr_array(_trades_in_levels(bound, at, kind.name), (len(book), slots))
        right = csr_array(
            _levels_in_quotes(bound, market, kind, ladder), (slots, len(ladder.labels))
        )
        found = (left @ right).tocoo()
        require_finite(bound, at, np.bincount(found.row, found.data, len(book)))
        parts.append((found.data, found.row, found.col + len(labels)))
        labels += ladder.labels
    vega, (trade, quote) = _joined(parts)
    order = np.lexsort((quote, trade))
    quotes = pd.Categorical.from_codes(quote[order], labels)
    quotes = quotes.remove_categories(
        [
            *set(labels).difference(
                *(kind.labels(market) for kind in bound.kinds.values() if kind.is_wide)
            )
        ]
    )
    return pd.DataFrame({"id": book.ids[trade[order]], "quote": quotes, "vega": vega[order]})
