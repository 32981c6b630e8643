"""A book's risk to each name's quoted spreads and recovery."""

import pandas as pd

from jaxrisk._errors import require
from jaxrisk.engine._binding import bind
from jaxrisk.engine._book import Book
from jaxrisk.engine._expansion import Expansion
from jaxrisk.engine._gradient import Gradient
from jaxrisk.market._market import Market
from jaxrisk.market.kinds._credit import Spreads
from jaxrisk.market.kinds._kind import BASIS_POINT


def spread_risk(book: Book, market: Market) -> pd.DataFrame:
    """The book's risk to each name's quotes, through the bootstrap, from one reverse pass.

    A row per name: the change for +1 bp at each tenor, their sum ``cs01``, and ``rec01`` for +1
    point of recovery with the spreads held still.
    """
    bound = bind(book, market).reading(Spreads.name)
    require(bound.chunks, "The book has no live credit trade.")
    # It usually follows ``value``, whose kernel this then shares.
    expansion, names = Expansion(bound, market, second_order=True), bound.kinds[Spreads.name].names
    _, (in_tables,) = Gradient(bound, expansion.at).by_group()
    gradient = expansion.gradient(in_tables)
    slopes = gradient[expansion.places[Spreads.name][: len(names)]]
    table = pd.DataFrame(
        slopes[:, :-1] * BASIS_POINT, pd.Index(names, name="name"), market.spread_tenors
    )
    return table.assign(cs01=table.sum(axis=1), rec01=slopes[:, -1] / 100)
