"""The vol that gives an option its stated price. It is found once, and held in scenarios."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from jaxrisk.engine import Clock, Levels, Lookups, Pricer, Row, Rows, Trades
from jaxrisk.market._market import Market
from jaxrisk.runtime._kernels import kernel_with, large_kernel
from jaxrisk.runtime._tiles import bucket, pad, tiling

_LARGEST_VOL = 10.0
# Of the spot. A price this near its least has no time value.
_ROUNDING = 1e-9
LISTED_RATIO = 10
"""From here up a ``ratio`` is a contract's size, and a price is for one share."""


@kernel_with("pricer", compiler=large_kernel)
def _prices(rows: Row, pricer: Pricer) -> Array:
    return jax.vmap(pricer.price, (Row(0, 0, None, None),))(rows)  # type: ignore[arg-type]


def _values(
    batches: Sequence[Rows], market: Market, lookups: Lookups, at: np.ndarray, vol: np.ndarray
) -> np.ndarray:
    """Of some rows, at other vols, in NumPy."""
    size = min(bucket(len(batches[0].trade), 16), max(tiling().rows // batches[0].pricer.cost, 1))
    spots, total = np.asarray(lookups.spots.quotes(market))[:, 0], np.zeros(len(at))
    discounts, clock = lookups.curves.levels_on(market), Clock(*[market.as_of] * 3)
    for rows, start in ((rows, start) for rows in batches for start in range(0, len(at), size)):
        own, vols = (pad(x[start : start + size], size) for x in (at, vol))
        terms, reads = jax.tree.map(lambda x, own=own: x[own], (rows.terms, rows.reads))
        seen = Levels(tuple(discounts[x] for x in reads.discount), spots[reads.spot], vol=0 * vols)
        found = _prices(Row(terms._replace(vol=vols), seen, clock, rows.shared), rows.pricer)
        total[start : start + size] += np.asarray(found)[: len(at) - start]
    return total


def with_solved_vols(batches: Sequence[Rows], trades: Trades, lookups: Lookups) -> list[Rows]:
    """``batches`` have a row for each of the trades, and add up to their values."""
    at = np.flatnonzero(trades["is_priced"])
    if not len(at) or not (market := lookups.market_of_prices(trades.positions[at], "vol")):
        return [*batches]
    from scipy.optimize.elementwise import find_root

    shares = np.full(len(trades), 1 / len(batches))
    units = [
        dataclasses.replace(rows, terms=rows.terms._replace(shares=shares)) for rows in batches
    ]
    per_share = np.where(trades["ratio"] < LISTED_RATIO, trades["ratio"], 1.0)
    target, spot = (
        trades["price"] / per_share,
        np.asarray(lookups.spots.quotes(market))[trades["spot"], 0],
    )

    def excess(vol: np.ndarray, at: np.ndarray) -> np.ndarray:
        return _values(units, market, lookups, at.astype(int), vol) - target[at.astype(int)]

    low, high = (excess(np.full(len(at), vol), at) for vol in (0.0, _LARGEST_VOL))
    is_flat, is_live = (
        np.abs(low) <= _ROUNDING * spot[at],
        trades["maturity"][at] > float(market.as_of),
    )
    for place in np.flatnonzero(~is_flat & ~((low < 0) & (high > 0))):
        row, is_low = at[place], low[place] > 0
        side = "below its intrinsic value" if is_low else "above its upper bound"
        bound = (target[row] + (low if is_low else high)[place]) * per_share[row]
        lookups.fault(
            trades.positions[row : row + 1],
            f"its price of {trades['price'][row]:g} is {side} "
            f"of {bound:.6g}, with the share at {spot[row]:g} on {market.date}"
            f"{'' if is_live[place] else ', when it has expired'}. Give a price of that close, or a vol.",
        )
    vols, unknown = np.array(batches[0].terms.vol), at[~is_flat & (low < 0) & (high > 0)]
    if len(unknown):
        vols[unknown] = find_root(
            excess, (0.0, _LARGEST_VOL), args=(unknown,), tolerances={"xatol": 1e-13}
        ).x
    lookups.note(
        trades.positions[at[is_flat & is_live]],
        "The price of {trades} has no time value, so its vol is zero.",
    )
    lookups.report("implied_vol", trades.positions[at], vols[at])
    return [dataclasses.replace(rows, terms=rows.terms._replace(vol=vols)) for rows in batches]
