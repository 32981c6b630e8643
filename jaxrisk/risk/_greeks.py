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
from jaxrisk.market._market import Market, without_history
from jaxrisk.numerics._tiles import kernel
from jaxrisk.products._binding import Bound, Tiles
from jaxrisk.products._kernels import look_up, row_value, sum_by_owner, take
from jaxrisk.products._levels import Slots, discount_factors
from jaxrisk.products._present_value import levels, require_finite, run
from jaxrisk.products._product import Clock, Levels
from jaxrisk.risk._factors import pillar_label


class Greeks(NamedTuple):
    """One entry per trade. ``rates`` is ∂V/∂quote, with one column per quote."""

    pv: Any
    rates: Any
    spot: Any
    vega: Any
    theta: Any


class Curvature(NamedTuple):
    """The change in ``rates`` as all quotes move together, and in ``spot`` as the spot moves."""

    rates: Any
    spot: Any


class _Chain(NamedTuple):
    """The discount factors, and their derivatives: a column for each quote, then one for time."""

    discount: Array
    slopes: Array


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
    has_spot = tiles.reads.spot is not None
    slopes = jnp.pad(chain.slopes, ((0, 0), (0, 2 + has_spot)))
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
        scalars = [theta, pv, total_by_row(slope.vol, rows), *[slope.spot] * has_spot]
        for column, scalar in enumerate(scalars, start=quotes):
            results += scalar[:, None] * (np.arange(columns) == column)[None, :].astype(float)
        return results

    totals = sum_by_owner(tiles, tile, columns)
    theta, pv, vega, *spot = totals[:, quotes:].T
    return Greeks(
        pv, totals[:, :quotes], spot[0] if spot else None, vega * tiles.pricer.vega_unit, theta
    )


@kernel
def _owner_greeks(
    tiles: Tiles,
    tables: Levels,
    clock: Clock,
    chain: _Chain,
    direction: tuple[Array, _Chain] | None,
) -> tuple[Greeks, Curvature | None]:
    """The Greeks, and their change along a direction of the spots and the chain."""

    def first_order(spots: Array, chain: _Chain) -> Greeks:
        return _first_order(tiles, tables._replace(spot=spots), clock, chain)

    if direction is None:
        return first_order(tables.spot, chain), None
    greeks, change = jax.jvp(first_order, (tables.spot, chain), direction)
    return greeks, Curvature(change.rates, change.spot)


def trade_greeks(bound: Bound, market: Market, *, second_order: bool) -> tuple[Greeks, Curvature]:
    """Without ``second_order`` the curvature is left at zero."""
    tables, clock = levels(bound, market)
    quoted = {name: quoted_tenors(market, name) for name in bound.slots.curve_names}
    chain, parallel = _chain(bound.slots, without_history(market), quoted, second_order)
    still, unmoved = (
        np.zeros(tables.spot.shape),
        jax.tree.map(lambda x: np.zeros(x.shape), parallel),
    )

    def differentiate(tiles: Tiles) -> tuple[Greeks, Curvature | None]:
        along: Any = functools.partial(_owner_greeks, tiles, tables, clock, chain)
        greeks, curvature = along((still, parallel) if second_order else None)
        if second_order and tiles.reads.spot is not None:
            curvature = curvature._replace(spot=along((still + 1, unmoved))[1].spot)
        return greeks, curvature

    size, quotes = len(bound.book), chain.slopes.shape[1] - 1
    greeks = Greeks(np.zeros(size), np.zeros((size, quotes)), *np.zeros((3, size)))
    curvature = Curvature(np.zeros((size, quotes * second_order)), np.zeros(size))
    for chunk, (first, second) in run(bound, differentiate):
        for total, part in zip((*greeks, *curvature), (*first, *(second or ())), strict=False):
            if part is not None:
                chunk.add_to(total, part)
    for result in (*greeks, *curvature):
        require_finite(bound, tables, clock, result)
    return greeks, curvature
