"""Delta-normal VaR on cash flows mapped to vertices."""

import math
import statistics
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxrisk.dates._days import DAYS_PER_YEAR, to_datetimes
from jaxrisk.market._market import Market, without_history
from jaxrisk.products._binding import Bound, Tiles
from jaxrisk.products._kernels import owner_values
from jaxrisk.products._levels import Slots, market_levels
from jaxrisk.products._present_value import by_trade, levels, require_finite, run
from jaxrisk.products._product import Clock, Levels
from jaxrisk.risk._mapping import Split, split_flows
from jaxrisk.risk._value import trade_index
from jaxrisk.risk._vertices import Vertices


class Parametric(NamedTuple):
    trades: pd.DataFrame
    vertices: pd.DataFrame
    mapping: pd.DataFrame
    time_decay: float


@jax.jit
def _values_and_exposures(tiles: Tiles, tables: Levels, clock: Clock) -> tuple[Array, Levels]:
    values, pull_back = jax.vjp(lambda tables: owner_values(tiles, tables, clock), tables)
    return values, pull_back(jnp.ones_like(values).at[-1].set(0.0))[0]


@jax.jit
def _slopes(tiles: Tiles, at: tuple[Levels, Clock], direction: tuple[Levels, Clock]) -> Array:
    return jax.jvp(lambda tables, clock: owner_values(tiles, tables, clock), at, direction)[1]


@jax.jit
def _passage_of_time(slots: Slots, market: Market) -> tuple[Levels, Clock]:
    def at_time(time: Array) -> tuple[Levels, Clock]:
        return market_levels(slots, market.replace(time=time))

    return jax.jvp(at_time, (market.time,), (jnp.ones_like(market.time),))[1]


def _split_slots(bound: Bound, market: Market, vertices: Vertices, mapping: str) -> Split:
    curve, day = np.asarray(bound.slots.curve), np.asarray(bound.slots.day)
    years = np.maximum(day - int(market.as_of), 0) / DAYS_PER_YEAR
    split = Split(*(np.zeros(len(day), kind) for kind in (int, int, float, float)))
    for number, name in enumerate(bound.slots.curve_names):
        own, at = np.flatnonzero(vertices.curve == number), curve == number
        interpolation = market.curves[name].interpolation if mapping == "delta" else None
        near, far, split.near_share[at], split.far_share[at] = split_flows(
            years[at], vertices.years[own], vertices.covariance[np.ix_(own, own)], interpolation
        )
        split.near[at], split.far[at] = own[near], own[far]
    return split


def _mapping_table(
    bound: Bound, market: Market, labels: list[str], flows: np.ndarray, split: Split
) -> pd.DataFrame:
    curve, day = np.asarray(bound.slots.curve), np.asarray(bound.slots.day)
    order = np.lexsort((day, curve))
    at = order[((flows != 0) & (day > int(market.as_of)))[order]]
    return pd.DataFrame(
        {
            "curve": np.array(bound.slots.curve_names, str)[curve[at]],
            "date": to_datetimes(day[at]),
            "days": day[at] - int(market.as_of),
            "cash_flow": flows[at],
            "near": np.array(labels, str)[split.near[at]],
            "far": np.array(labels, str)[split.far[at]],
            "alpha": split.near_share[at],
            "far_share": split.far_share[at],
        }
    )


def parametric_var(
    bound: Bound,
    market: Market,
    vertices: Vertices,
    *,
    confidence: float,
    horizon: int,
    decay_days: int,
    mapping: str,
) -> Parametric:
    """``z √(h x'Σx)`` less theta, with Euler contributions: each part's ``x`` times ``∂VaR/∂x``."""
    tables, clock = levels(bound, market)
    discount = np.asarray(tables.discount)
    pv, flows = np.zeros(len(bound.book)), np.zeros(len(discount))
    for chunk, (values, slopes) in run(bound, lambda t: _values_and_exposures(t, tables, clock)):
        chunk.add_to(pv, values)
        flows += slopes.discount * discount
    require_finite(bound, tables, clock, pv)

    split, size = _split_slots(bound, market, vertices, mapping), len(vertices.labels)
    exposure = np.bincount(split.near, flows * split.near_share, size)
    exposure += np.bincount(split.far, flows * split.far_share, size)
    deviation = math.sqrt(max(exposure @ vertices.covariance @ exposure, 0.0))
    marginal = vertices.covariance @ exposure / (deviation or math.inf)

    def slopes_along(direction: tuple[Levels, Clock]) -> np.ndarray:
        return by_trade(bound, lambda tiles: _slopes(tiles, (tables, clock), direction))

    still, no_time = jax.tree.map(np.zeros_like, (tables, clock))
    per_flow = split.near_share * marginal[split.near] + split.far_share * marginal[split.far]
    by_trade_deviation = slopes_along((still._replace(discount=per_flow * discount), no_time))
    decay = np.zeros(len(pv))
    if decay_days:
        theta = slopes_along(jax.device_get(_passage_of_time(bound.slots, without_history(market))))
        decay = -decay_days * theta
    require_finite(bound, tables, clock, by_trade_deviation + decay)

    normal = statistics.NormalDist()
    z = normal.inv_cdf(confidence)
    multiples = {"var": z, "es": normal.pdf(z) / (1 - confidence)}
    multiples = {name: multiple * math.sqrt(horizon) for name, multiple in multiples.items()}
    trades = {"pv": pv} | {name: k * by_trade_deviation + decay for name, k in multiples.items()}
    by_vertex = {"exposure": exposure, "vol": np.sqrt(np.diag(vertices.covariance))}
    by_vertex |= {name: k * exposure * marginal for name, k in multiples.items()}
    return Parametric(
        pd.DataFrame(trades, index=trade_index(bound.book)),
        pd.DataFrame(by_vertex, index=pd.Index(vertices.labels, name="vertex")),
        _mapping_table(bound, market, vertices.labels, flows, split),
        float(decay.sum()),
    )
