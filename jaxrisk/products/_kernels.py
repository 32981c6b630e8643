"""Compiled loops over the tiles of one chunk."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.products._binding import Tiles
from jaxrisk.products._product import Clock, Levels, Row

# Slots and owners are in range by construction, and checking them would cost a fifth of the time.
_TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def take(table: Array, slots: Array) -> Array:
    return table.at[slots].get(**_TRUSTED)


def look_up(tables: Levels, reads: Levels) -> Levels:
    return Levels(
        *(
            jax.tree.map(lambda slots, table=table: take(table, slots), read)
            for table, read in zip(tables, reads, strict=True)
        )
    )


def in_base(tiles: Tiles, row: Row) -> Array:
    """One row's price in the base currency."""
    price = tiles.pricer.price(row)
    return price if row.seen.fx is None else price * row.seen.fx


def row_value(tiles: Tiles, terms: Any, seen: Levels, clock: Clock) -> Array:
    """One row's value. Outside its model's domain that is NaN, and so are its derivatives."""
    row = Row(terms, seen, clock, tiles.shared)
    value = in_base(tiles, row)
    if tiles.pricer.inspect:
        value *= jnp.where(tiles.pricer.inspect(row)[0], 1.0, jnp.nan)
    return value


def sum_by_owner(tiles: Tiles, function: Callable[[Any, Levels], Array], *shape: int) -> Array:
    """Apply ``function(terms, reads)`` to each tile, and add its rows' results up by trade."""

    def add(totals: Array, results: Array, owner: Array) -> Array:
        return totals.at[owner].add(results, **_TRUSTED)

    # Reverse mode recomputes a tile, which is quicker than storing every row's temporaries.
    @jax.checkpoint
    def step(totals: Array, tile: tuple[Any, Levels, Array]) -> tuple[Array, None]:
        return add(totals, function(*tile[:2]), tile[2]), None

    zeros, every = jnp.zeros((tiles.capacity, *shape)), (tiles.terms, tiles.reads, tiles.owner)
    if len(tiles.owner) > 1:
        return lax.scan(step, zeros, every)[0]
    # A lone tile needs no loop, and compiles in half the time without one.
    terms, reads, owner = jax.tree.map(lambda x: x[0], every)
    return add(zeros, function(terms, reads), owner)


@jax.jit
def owner_values(tiles: Tiles, tables: Levels, clock: Clock) -> Array:
    value = jax.vmap(lambda terms, seen: row_value(tiles, terms, seen, clock))
    return sum_by_owner(tiles, lambda terms, reads: value(terms, look_up(tables, reads)))


def map_rows(tiles: Tiles, tables: Levels, function: Callable[[Any, Levels], Any]) -> Any:
    """``function(terms, seen)`` for every row, padding included, along one axis."""
    results = lax.map(
        lambda tile: jax.vmap(function)(tile[0], look_up(tables, tile[1])),
        (tiles.terms, tiles.reads),
    )
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), results)
