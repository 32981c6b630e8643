"""Every trade's Greeks from one reverse pass.

Each row is differentiated with respect to its own copy of the levels that it reads. That keeps the
trades apart, where the gradient of a total would add them up. The chain rule then carries those
derivatives from the levels to the quotes.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.market._bootstrap import quote_jacobian
from jaxrisk.market._history import quoted_tenors
from jaxrisk.market._market import UNNAMED, Market, without_history
from jaxrisk.products._binding import Bound, Tiles
from jaxrisk.products._kernels import look_up, row_value, sum_by_owner, take
from jaxrisk.products._levels import Slots, discount_factors
from jaxrisk.products._present_value import levels, require_finite, run
from jaxrisk.products._product import Clock, Levels


class Greeks(NamedTuple):
    """One entry per trade. ``rates`` is ∂V/∂quote, with one column per quote."""

    pv: Any
    rates: Any
    vega: Any
    theta: Any


class _Chain(NamedTuple):
    """The discount factors, and their derivatives: a column for each quote, then one for time."""

    discount: Array
    slopes: Array


def pillar_label(curve: str, tenor: str) -> str:
    return tenor if curve == UNNAMED else f"{curve} {tenor}"


def quote_labels(bound: Bound, market: Market) -> tuple[list[str], np.ndarray]:
    """The label of every pillar of the book's curves, and whether each was quoted."""
    names = bound.slots.curve_names
    labels = [pillar_label(name, tenor) for name in names for tenor in market.curves[name].tenors]
    return labels, np.concatenate([np.zeros(0, bool), *(quoted_tenors(market, n) for n in names)])


def _with_rates(market: Market, rates: dict[str, Array]) -> Market:
    curves = {name: dataclasses.replace(market.curves[name], rates=rates[name]) for name in rates}
    return market.replace(curves=curves)


@functools.partial(jax.jit, static_argnames="second_order")
def _chain(
    slots: Slots, market: Market, quoted: dict[str, Array], second_order: bool
) -> tuple[_Chain, _Chain | None]:
    """The chain, and for second order its derivative as all quotes move together."""

    def jacobians(market: Market) -> dict[str, Array]:
        return {name: quote_jacobian(market.curves[name], quoted[name]) for name in quoted}

    def chain(rates: dict[str, Array]) -> _Chain:
        def discount(rates: dict[str, Array], time: Array) -> Array:
            return discount_factors(slots, _with_rates(market, rates).replace(time=time))

        to_zero, to_time = jax.jacfwd(discount, (0, 1))(rates, market.time)
        to_quote = jacobians(_with_rates(market, rates))
        columns = [to_zero[name] @ to_quote[name] for name in slots.curve_names]
        return _Chain(discount(rates, market.time), jnp.column_stack([*columns, to_time]))

    rates = {name: market.curves[name].rates for name in quoted}
    if not second_order:
        return chain(rates), None
    parallel = {name: jacobian.sum(axis=1) for name, jacobian in jacobians(market).items()}
    return jax.jvp(chain, (rates,), (parallel,))


def total_by_row(tree: Any, rows: int) -> Array:
    return sum((x.reshape(rows, -1).sum(axis=1) for x in jax.tree.leaves(tree)), jnp.zeros(rows))


def _first_order(tiles: Tiles, tables: Levels, clock: Clock, chain: _Chain) -> Greeks:
    tables = tables._replace(discount=chain.discount)

    def price(terms: Any, seen: Levels, time: Array) -> Array:
        return row_value(tiles, terms, seen, clock._replace(time=time))

    # All results share one matrix, because one wide scatter is much quicker than several.
    quotes = chain.slopes.shape[1] - 1
    slopes = jnp.pad(chain.slopes, ((0, 0), (0, 2)))
    columns = slopes.shape[1]

    def tile(terms: Any, reads: Levels) -> Array:
        differentiate = jax.vmap(jax.value_and_grad(price, (1, 2)), (0, 0, None))
        pv, (slope, theta) = differentiate(terms, look_up(tables, reads), clock.time)
        rows = len(pv)
        results = jnp.zeros((rows, columns))
        for weight, slot in zip(
            *map(jax.tree.leaves, (slope.discount, reads.discount)), strict=True
        ):
            results += (weight[..., None] * take(slopes, slot)).reshape(rows, -1, columns).sum(1)
        for column, scalar in enumerate((theta, pv, total_by_row(slope.vol, rows)), start=quotes):
            results += scalar[:, None] * (np.arange(columns) == column)[None, :].astype(float)
        return results

    totals = sum_by_owner(tiles, tile)
    theta, pv, vega = totals[:, quotes:].T
    return Greeks(pv, totals[:, :quotes], vega * tiles.pricer.vega_unit, theta)


@jax.jit
def _owner_greeks(
    tiles: Tiles, tables: Levels, clock: Clock, chain: _Chain, direction: _Chain | None
) -> tuple[Greeks, Array | None]:
    first_order = functools.partial(_first_order, tiles, tables, clock)
    if direction is None:
        return first_order(chain), None
    greeks, change = jax.jvp(first_order, (chain,), (direction,))
    return greeks, change.rates


def trade_greeks(bound: Bound, market: Market, *, second_order: bool) -> tuple[Greeks, np.ndarray]:
    """The first-order Greeks, and the change in ``rates`` as all quotes move together."""
    tables, clock = levels(bound, market)
    quoted = {name: quoted_tenors(market, name) for name in bound.slots.curve_names}
    chain, direction = _chain(bound.slots, without_history(market), quoted, second_order)
    size, quotes = len(bound.book), chain.slopes.shape[1] - 1
    greeks = Greeks(np.zeros(size), np.zeros((size, quotes)), np.zeros(size), np.zeros(size))
    gamma = np.zeros((size, quotes if second_order else 0))
    for chunk, (first, second) in run(
        bound, lambda tiles: _owner_greeks(tiles, tables, clock, chain, direction)
    ):
        for total, part in zip((*greeks, gamma), (*first, second), strict=True):
            if part is not None:
                chunk.add_to(total, part)
    for result in (*greeks, gamma):
        require_finite(bound, tables, clock, result)
    return greeks, gamma
