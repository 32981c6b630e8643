"""Risk-factor cash flows: the derivatives of value with respect to log zero-coupon prices."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxrisk.dates._days import to_datetimes
from jaxrisk.market._market import Market
from jaxrisk.products._binding import Tiles, bind
from jaxrisk.products._book import Book
from jaxrisk.products._kernels import map_rows, row_value
from jaxrisk.products._present_value import levels, run, trade_values
from jaxrisk.products._product import Clock, Levels


@jax.jit
def _row_flows(tiles: Tiles, tables: Levels, clock: Clock) -> tuple[Array, list[Array]]:
    def flows(terms: Any, seen: Levels) -> tuple[Array, list[Array]]:
        pv, slope = jax.value_and_grad(row_value, 2)(tiles, terms, seen, clock)
        return pv, jax.tree.leaves(jax.tree.map(lambda a, b: a * b, slope.discount, seen.discount))

    return map_rows(tiles, tables, flows)


def cash_flows(book: Book, market: Market) -> pd.DataFrame:
    """The zero-coupon holdings that move as each period of each trade does.

    One row per period and date, with columns ``id``, ``period_end``, ``period_pv``, ``curve``,
    ``date`` and ``cash_flow``. A cash flow is ``P ∂V/∂P``, a present value. A caplet has one at
    each end of its period, and a payment has one. A rate product's flows add up to its value.
    """
    bound = bind(book, market)
    tables, clock = levels(bound, market)
    trade_values(bound, tables, clock)
    empty = np.zeros(0, int)
    parts = [(empty, empty, np.zeros(0), empty, np.zeros(0))]
    for chunk, (pv, flows) in run(bound, lambda tiles: _row_flows(tiles, tables, clock)):
        if not flows:
            continue
        reads = jax.tree.leaves(chunk.tiles.reads.discount)
        slot, flow = (
            np.hstack([np.asarray(x).reshape(len(pv), -1) for x in arrays])
            for arrays in (reads, flows)
        )
        row, read = np.nonzero(flow[: len(chunk.last_day)])
        # An option's last day in the book is the one after it expires.
        ends = chunk.last_day - (chunk.tiles.reads.spot is not None)
        position = chunk.positions[np.asarray(chunk.tiles.owner).ravel()[row]]
        parts.append((position, ends[row], pv[row], slot[row, read], flow[row, read]))
    position, end, pv, slot, flow = map(np.concatenate, zip(*parts, strict=True))
    curve, day = np.asarray(bound.slots.curve)[slot], np.asarray(bound.slots.day)[slot]
    frame = pd.DataFrame(
        {
            "id": book.ids[position],
            "period_end": to_datetimes(end),
            "period_pv": pv,
            "curve": np.array(bound.slots.curve_names, str)[curve],
            "date": to_datetimes(np.maximum(day, int(market.as_of))),
            "cash_flow": flow,
        }
    )
    frame = frame.iloc[np.lexsort((end, position))]
    if bound.batches():
        simulated = frame["id"].isin(
            book.ids[np.concatenate([c.positions for c in bound.batches()[0].chunks])]
        )
        merged = (
            frame[simulated]
            .groupby(["id", "period_end", "curve", "date"], as_index=False, sort=False)
            .sum()
        )
        frame = pd.concat([frame[~simulated], merged])
    return frame.reset_index(drop=True)
