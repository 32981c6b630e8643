"""A book's risk to each name's quoted spreads and recovery."""

from typing import Any

import jax
import pandas as pd
from jax import Array

from jaxrisk._errors import require
from jaxrisk.market._market import Market, without_history
from jaxrisk.products._binding import bind
from jaxrisk.products._book import Book
from jaxrisk.products._levels import Slots, market_levels
from jaxrisk.products._present_value import levels, values_and_slopes
from jaxrisk.risk._value import BASIS_POINT


@jax.jit
def _to_quotes(slots: Slots, market: Market, slopes: Array) -> tuple[Any, Any]:
    def credit(spreads: Any, recoveries: Any) -> Array:
        tables, _ = market_levels(slots, market.replace(spreads=spreads, recoveries=recoveries))
        return tables.credit

    return jax.vjp(credit, market.spreads, market.recoveries)[1](slopes)


def spread_risk(book: Book, market: Market) -> pd.DataFrame:
    """The book's risk to each name's quotes, through the bootstrap, from one reverse pass.

    A row per name: the change for +1 bp at each tenor, their sum ``cs01``, and ``rec01`` for +1
    point of recovery with the spreads held still.
    """
    bound = bind(book, market)
    require(bound.slots.credit, "The book has no live credit trade.")
    _, (slopes, _) = values_and_slopes(bound, levels(bound, market))
    spreads, recoveries = jax.device_get(
        _to_quotes(bound.slots, without_history(market), slopes.credit)
    )
    names = pd.Index(market.recoveries.names, name="name")
    table = pd.DataFrame(
        spreads.array.reshape(len(names), -1) * BASIS_POINT, names, market.spread_tenors
    )
    return table.assign(cs01=table.sum(axis=1), rec01=recoveries.array / 100).loc[
        list(bound.credit_names)
    ]
