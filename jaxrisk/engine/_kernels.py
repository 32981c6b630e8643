"""Compiled loops over the tiles of one chunk."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from jaxrisk.engine._product import Row
from jaxrisk.engine._tiles import TRUSTED, Tiles, take
from jaxrisk.market.kinds._kind import Clock
from jaxrisk.market.kinds._table import Levels
from jaxrisk.numerics._shapes import Scalar
from jaxrisk.runtime._kernels import brief_kernel, kernel, large_kernel, rare_kernel
from jaxrisk.runtime._tiles import tiling

Result = TypeVar("Result")


class Point(NamedTuple):
    """All that the rows' values depend on. It also holds a change in that, or a gradient."""

    tables: Levels
    clock: Clock

    def read_by(self, tiles: Tiles) -> "Point":
        return Point(tiles.read_of(self.tables), self.clock)


def tile_kernel(function: Callable[..., Result], is_rare: bool = False) -> Callable[..., Result]:
    """A kernel whose first argument is ``Tiles``. Only many cheap rows repay the slower compiler.

    One that ``is_rare`` is not optimised at all for a tile's worth of work.
    """
    hot, large, brief = kernel(function), large_kernel(function), brief_kernel(function)
    least = rare_kernel(function) if is_rare else brief

    @functools.wraps(function)
    def call(tiles: Tiles, *arguments: object) -> Result:
        if tiles.is_slight:
            work = tiles.owner.size * tiles.pricer.cost
            return (least if work <= tiling().rows else brief)(tiles, *arguments)
        is_hot = tiles.pricer.cost == 1 and len(tiles.owner) > 8
        return (hot if is_hot else large)(tiles, *arguments)

    return call


def look_up(tables: Levels, reads: Levels) -> Levels:
    return Levels(
        *(
            jax.tree.map(functools.partial(take, table), read)
            for table, read in zip(tables, reads, strict=True)
        )
    )


def in_base(tiles: Tiles, row: Row) -> Scalar:
    """One row's price in the base currency."""
    return math.prod(
        (getattr(row.seen, name) for name in tiles.scaled_by), start=tiles.pricer.price(row)
    )


def row_value(tiles: Tiles, terms: object, seen: Levels, clock: Clock) -> Scalar:
    """One row's value. Outside its model's domain that is NaN, and so are its derivatives."""
    row = Row(terms, seen, clock, tiles.shared)
    value = in_base(tiles, row)
    if tiles.pricer.inspect:
        value *= jnp.where(tiles.pricer.inspect(row)[0], 1.0, jnp.nan)
    return value


def sum_by_owner(
    tiles: Tiles, function: Callable[[object, Levels], Float[Array, "rows ..."]], *shape: int
) -> Float[Array, "owners ..."]:
    """Apply ``function(terms, reads)`` to each tile, and add its rows' results up by trade."""

    def add(totals: Array, results: Array, owner: Array) -> Array:
        return totals.at[owner].add(results, **TRUSTED)

    # Reverse mode recomputes a tile, which is quicker than storing every row's temporaries.
    # A dear tile that is all padding is skipped.
    @jax.checkpoint
    def step(totals: Array, tile: tuple[PyTree, Levels, Array]) -> tuple[Array, None]:
        def added() -> Array:
            return add(totals, function(tiles.terms_of(tile[0]), tile[1]), tile[2])

        if tiles.pricer.cost == 1:
            return added(), None
        return lax.cond(tile[2][0] == tiles.capacity - 1, lambda: totals, added), None

    zeros, every = jnp.zeros((tiles.capacity, *shape)), (tiles.own, tiles.reads, tiles.owner)
    if len(tiles.owner) > 1:
        return lax.scan(step, zeros, every)[0]
    # A lone tile needs no loop, and compiles in half the time without one.
    own, reads, owner = jax.tree.map(lambda x: x[0], every)
    return add(zeros, function(tiles.terms_of(own), reads), owner)


@tile_kernel
def owner_values(tiles: Tiles, at: Point) -> Float[Array, " owners"]:
    value = jax.vmap(lambda terms, seen: row_value(tiles, terms, seen, at.clock))
    return sum_by_owner(tiles, lambda terms, reads: value(terms, look_up(at.tables, reads)))


def map_rows(tiles: Tiles, tables: Levels, function: Callable[[object, Levels], Result]) -> Result:
    """``function(terms, seen)`` for every row, padding included, along one axis."""
    results = lax.map(
        lambda tile: jax.vmap(function)(tile[0], look_up(tables, tile[1])),
        (tiles.terms, tiles.reads),
    )
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), results)
