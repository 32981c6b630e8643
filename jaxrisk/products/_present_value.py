"""The function that every other result is a transformation of."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk._errors import InputError
from jaxrisk.market._market import Market, without_history
from jaxrisk.numerics._devices import map_on_cores
from jaxrisk.numerics._hosts import own_share, require_same_on_all_hosts, sum_over_hosts
from jaxrisk.numerics._tiles import is_traced, kernel
from jaxrisk.products._binding import Bound, Chunk, Tiles, bind
from jaxrisk.products._book import Book
from jaxrisk.products._kernels import map_rows, owner_values
from jaxrisk.products._levels import market_levels
from jaxrisk.products._product import Clock, Levels, Row

_concrete_values = kernel(owner_values)


def present_value(book: Book, market: Market) -> Array:
    """Each trade's value, accrued interest included, in the order of the book.

    This is a pure JAX function of ``market``: it works under ``jit``, ``grad`` and ``vmap``. A
    trade that its model cannot price raises ``InputError``. Under a transformation, where nothing
    can be raised, that trade's value and derivatives are NaN.
    """
    bound = bind(book, market)
    tables, clock = levels(bound, market)
    if not is_traced((tables, clock)):
        return jax.device_put(trade_values(bound, tables, clock))
    values = jnp.zeros(len(book))
    for chunk in bound.chunks:
        by_owner = owner_values(chunk.tiles, tables, clock)
        values = values.at[chunk.positions].add(by_owner[: len(chunk.positions)])
    return values


def levels(bound: Bound, market: Market) -> tuple[Levels, Clock]:
    return market_levels(bound.slots, without_history(market))


def run(bound: Bound, function: Callable[[Tiles], Any]) -> Iterator[tuple[Chunk, Any]]:
    """Each chunk with the kernel's result for it."""
    results = map_on_cores(function, [chunk.tiles for chunk in bound.chunks])
    return zip(bound.chunks, results, strict=True)


def by_trade(bound: Bound, function: Callable[[Tiles], Array], *shape: int) -> np.ndarray:
    """Gather a kernel's results by owner into one array in the order of the book."""
    totals = np.zeros((len(bound.book), *shape))
    require_same_on_all_hosts(np.array([len(bound.book), len(bound.chunks)]))
    for chunk, result in run(bound._replace(chunks=tuple(own_share(bound.chunks))), function):
        chunk.add_to(totals, result)
    return sum_over_hosts(totals)


def trade_values(bound: Bound, tables: Levels, clock: Clock) -> np.ndarray:
    values = by_trade(bound, lambda tiles: _concrete_values(tiles, tables, clock))
    require_finite(bound, tables, clock, values)
    return values


def values_on(bound: Bound, market: Market) -> np.ndarray:
    return trade_values(bound, *levels(bound, market))


@kernel
def _owner_values_and_slopes(
    tiles: Tiles, at: tuple[Levels, Clock]
) -> tuple[Array, tuple[Levels, Clock]]:
    values, pull_back = jax.vjp(lambda at: owner_values(tiles, *at), at)
    return values, pull_back(jnp.ones_like(values).at[-1].set(0.0))[0]


def values_and_slopes(
    bound: Bound, at: tuple[Levels, Clock]
) -> tuple[np.ndarray, tuple[Levels, Clock]]:
    """Each trade's value, and the gradient of their sum in the tables and the clock."""
    totals, slopes = np.zeros(len(bound.book)), jax.tree.map(lambda x: np.zeros(x.shape), at)
    for chunk, (values, own) in run(bound, lambda tiles: _owner_values_and_slopes(tiles, at)):
        chunk.add_to(totals, values)
        slopes = jax.tree.map(np.add, slopes, own)
    require_finite(bound, *at, totals)
    return totals, slopes


@functools.partial(jax.jit, static_argnames="function")
def _each_row(function: Callable[[Row], Any], tiles: Tiles, tables: Levels, clock: Clock) -> Any:
    return map_rows(
        tiles, tables, lambda terms, seen: function(Row(terms, seen, clock, tiles.shared))
    )


def trade_figures(bound: Bound, market: Market) -> dict[str, np.ndarray]:
    """What products report beside their values, by trade. It is NaN for the other trades."""
    columns = dict(bound.reports)
    chunks = [chunk for chunk in bound.chunks if chunk.tiles.pricer.figures]
    at = levels(bound, market) if chunks else ()
    for tiles, positions, *_ in chunks:
        for name, values in jax.device_get(_each_row(tiles.pricer.figures, tiles, *at)).items():
            column = columns.setdefault(name, np.full(len(bound.book), np.nan))
            column[positions] = values[: len(positions)]
    return columns


def require_finite(bound: Bound, tables: Levels, clock: Clock, results: np.ndarray) -> None:
    """Raise for every trade with a result that is not finite, in its pricer's words if it can."""
    if np.isfinite(results).all():
        return
    failed = ~np.isfinite(results.reshape(len(results), -1)).all(axis=1)
    problems: dict[int, str] = {}
    for tiles, positions, last_day, _ in bound.chunks:
        if not (tiles.pricer.explain and failed[positions].any()):
            continue
        valid, detail = jax.device_get(_each_row(tiles.pricer.inspect, tiles, tables, clock))
        terms, owner = jax.tree.map(
            lambda x: np.concatenate(np.asarray(x)), (tiles.terms, tiles.owner)
        )
        rows = np.flatnonzero(~valid[: len(last_day)])
        for row in rows[np.unique(owner[rows], return_index=True)[1]]:
            row_terms = jax.tree.map(lambda x, row=row: x[row], terms)
            problem = tiles.pricer.explain(row_terms, float(detail[row]))
            problems.setdefault(positions[owner[row]], problem)
    overflow = "its value is not a finite number. Check the size of its terms and the market data."
    raise InputError(
        *(
            f"{bound.book._locate(position)}: {problems.get(position, overflow)}"
            for position in np.flatnonzero(failed).tolist()
        )
    )
