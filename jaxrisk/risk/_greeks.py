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
from jaxrisk.market._named import raised
from jaxrisk.numerics._tiles import kernel
from jaxrisk.products._binding import Bound, Tiles
from jaxrisk.products._kernels import look_up, row_value, sum_by_owner, take
from jaxrisk.products._levels import Slots, market_levels
from jaxrisk.products._present_value import require_finite, run
from jaxrisk.products._product import Clock, Levels
from jaxrisk.risk._factors import pillar_label


class Greeks(NamedTuple):
    """One entry per trade. ``rates`` is ∂V/∂quote, with one column per quote.

    ``spread`` and ``recovery`` are for all names moving together.
    """

    pv: Any
    rates: Any
    spot: Any
    spread: Any
    recovery: Any
    vega: Any
    theta: Any


class Curvature(NamedTuple):
    """The change in each kind of delta as its own kind of quote moves."""

    rates: Any
    spot: Any
    spread: Any


class _Chain(NamedTuple):
    """The tables, and the derivatives of those built from quotes.

    ``discount`` has a column for each rate quote, then one for time. ``credit`` has those, then one
    for the spreads and one for the recoveries.
    """

    tables: Levels
    discount: Array
    credit: Array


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
    """The chain, and for second order its derivatives as all rate quotes, spots or spreads move."""

    def jacobians(market: Market) -> dict[str, Array]:
        return {name: quote_jacobian(market.curves[name], quoted[name]) for name in quoted}

    parallel = {name: jacobian.sum(axis=1) for name, jacobian in jacobians(market).items()}

    def chain(shifts: Array) -> _Chain:
        rates = {name: market.curves[name].rates + shifts[0] * parallel[name] for name in quoted}
        shifted = _with_rates(market, rates).replace(
            spots=raised(market.spots, shifts[1]), spreads=raised(market.spreads, shifts[2])
        )

        def tables(rates: dict[str, Array], others: Array) -> Levels:
            moved = {
                "spreads": raised(shifted.spreads, others[1]),
                "recoveries": raised(market.recoveries, others[2]),
            }
            return market_levels(
                slots, _with_rates(shifted, rates).replace(time=market.time + others[0], **moved)
            )[0]

        def built(rates: dict[str, Array], others: Array) -> tuple[tuple[Array, Array], Levels]:
            levels = tables(rates, others)
            return (levels.discount, levels.credit), levels

        slopes, levels = jax.jacfwd(built, (0, 1), has_aux=True)(rates, jnp.zeros(3))
        to_quote = jacobians(shifted)
        discount, credit = (
            jnp.column_stack(
                [*(to_zero[name] @ to_quote[name] for name in slots.curve_names), others]
            )
            for to_zero, others in slopes
        )
        return _Chain(levels, discount[:, :-2], credit)

    if not second_order:
        return chain(jnp.zeros(3)), None
    return jax.vmap(lambda step: jax.jvp(chain, (jnp.zeros(3),), (step,)), out_axes=(None, 0))(
        jnp.eye(3)
    )


def _total_by_row(tree: Any, rows: int) -> Array:
    return sum((x.reshape(rows, -1).sum(axis=1) for x in jax.tree.leaves(tree)), jnp.zeros(rows))


def _first_order(tiles: Tiles, clock: Clock, chain: _Chain) -> Greeks:
    def price(terms: Any, seen: Levels, time: Array) -> Array:
        return row_value(tiles, terms, seen, clock._replace(time=time))

    # All results share one matrix, because one wide scatter is much quicker than several.
    quotes = chain.discount.shape[1] - 1
    names = ["theta", *["spread", "recovery"] * (tiles.reads.credit is not None), "pv", "vega"]
    names += ["spot"] * (tiles.reads.spot is not None)
    columns = quotes + len(names)
    # Padded outside the loop, where it would be fused into every gather.
    padded = {
        kind: jnp.pad(table, ((0, 0), (0, columns - table.shape[1])))
        for kind, table in (("discount", chain.discount), ("credit", chain.credit))
        if getattr(tiles.reads, kind) is not None
    }

    def tile(terms: Any, reads: Levels) -> Array:
        differentiate = jax.vmap(jax.value_and_grad(price, (1, 2)), (0, 0, None))
        pv, (slope, theta) = differentiate(terms, look_up(chain.tables, reads), clock.time)
        rows = len(pv)
        results = jnp.zeros((rows, columns))
        for kind, table in padded.items():
            for weight, slot in zip(
                *(jax.tree.leaves(getattr(x, kind)) for x in (slope, reads)), strict=True
            ):
                results += (weight[..., None] * take(table, slot)).reshape(rows, -1, columns).sum(1)
        scalars = {
            "theta": theta,
            "pv": pv,
            "vega": _total_by_row(slope.vol, rows),
            "spot": slope.spot,
        }
        for column, name in enumerate(names, start=quotes):
            if name in scalars:
                results += scalars[name][:, None] * (np.arange(columns) == column)[None, :].astype(
                    float
                )
        return results

    totals = sum_by_owner(tiles, tile, columns)
    found = dict.fromkeys(Greeks._fields) | dict(zip(names, totals[:, quotes:].T, strict=True))
    greeks = Greeks(**found)
    return greeks._replace(rates=totals[:, :quotes], vega=greeks.vega * tiles.pricer.vega_unit)


@kernel
def _owner_greeks(
    tiles: Tiles, clock: Clock, chain: _Chain, direction: _Chain | None
) -> tuple[Greeks, Curvature | None]:
    """The Greeks, and their change along a direction of the chain."""
    if direction is None:
        return _first_order(tiles, clock, chain), None
    greeks, change = jax.jvp(functools.partial(_first_order, tiles, clock), (chain,), (direction,))
    return greeks, Curvature(change.rates, change.spot, change.spread)


def trade_greeks(bound: Bound, market: Market, *, second_order: bool) -> tuple[Greeks, Curvature]:
    """Without ``second_order`` the curvature is left at zero."""
    quoted = {name: quoted_tenors(market, name) for name in bound.slots.curve_names}
    chain, changes = _chain(bound.slots, without_history(market), quoted, second_order)
    clock = Clock(market.time, market.as_of, market.paid_until)
    directions = [
        jax.tree.map(lambda x, k=k: np.asarray(x)[k], changes)
        for k in range(len(Curvature._fields))
    ]

    def differentiate(tiles: Tiles) -> tuple[Greeks, Curvature | None]:
        along: Any = functools.partial(_owner_greeks, tiles, clock, chain)
        greeks, curvature = along(directions[0])
        for name, direction in zip(Curvature._fields[1:], directions[1:], strict=True):
            if curvature and getattr(curvature, name) is not None:
                curvature = curvature._replace(**{name: getattr(along(direction)[1], name)})
        return greeks, curvature

    size, quotes = len(bound.book), chain.discount.shape[1] - 1
    greeks = Greeks(np.zeros(size), np.zeros((size, quotes)), *np.zeros((5, size)))
    curvature = Curvature(np.zeros((size, quotes * second_order)), *np.zeros((2, size)))
    for chunk, (first, second) in run(bound, differentiate):
        for total, part in zip((*greeks, *curvature), (*first, *(second or ())), strict=False):
            if part is not None:
                chunk.add_to(total, part)
    for result in (*greeks, *curvature):
        require_finite(bound, chain.tables, clock, result)
    return greeks, curvature
