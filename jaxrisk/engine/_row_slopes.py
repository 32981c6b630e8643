"""Each row's derivatives in its own copy of the levels that it reads.

Greeks, VaR, cash flows and explained profit can all be had from these in NumPy, so one kernel serves
them all. It is handed the levels and not their tables, so it serves every market too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, PyTree

from jaxrisk.engine._kernels import Point, look_up, row_value, tile_kernel
from jaxrisk.engine._tiles import Chunk, Tiles, is_dear
from jaxrisk.market.kinds._kind import Clock
from jaxrisk.market.kinds._table import Levels
from jaxrisk.numerics._shapes import Scalar


class RowSlopes(NamedTuple):
    """Each kind in ``levels`` is laid out as ``Chunk.slots`` is. ``change`` is theirs along a move."""

    value: Float[np.ndarray, " rows"]
    time: Float[np.ndarray, " rows"]
    levels: Levels
    change: Levels | None = None


def goes_by_rows(chunk: Chunk) -> bool:
    """Whether a kernel of a measure's own would take longer to compile or load than it would save.

    What it saves grows with the levels that a row reads.
    """
    tiles = chunk.tiles
    reads = sum(slots.size for slots in jax.tree.leaves(tiles.reads)) / tiles.owner.size
    return tiles.is_slight or (is_dear(tiles.pricer) and tiles.pricer.cost >= reads)


def tile_slopes(
    tiles: Tiles, terms: PyTree, seen: Levels, clock: Clock
) -> tuple[Levels, tuple[Float[Array, " rows"], Float[Array, " rows"]]]:
    """The slopes in the levels, and then the values and their slopes in time."""

    def price(terms: PyTree, seen: Levels, time: Scalar) -> Scalar:
        return row_value(tiles, terms, seen, clock._replace(time=time))

    differentiate = jax.vmap(jax.value_and_grad(price, (1, 2)), (0, 0, None))
    value, (levels, time) = differentiate(terms, seen, clock.time)
    return levels, (value, time)


def _each_tile(tiles: Tiles, clock: Clock, seen: Levels, move: Levels | None) -> PyTree:
    def slopes(own: PyTree, seen: Levels, move: Levels | None) -> PyTree:
        terms = tiles.terms_of(own)
        if move is None:
            levels, rest = tile_slopes(tiles, terms, seen, clock)
            return levels, None, rest
        return jax.jvp(lambda x: tile_slopes(tiles, terms, x, clock), [seen], [move], has_aux=True)

    def unless_padding(tile: tuple[PyTree, Levels, Levels | None, Array]) -> PyTree:
        _, seen, move, owner = tile
        blank = seen, move, (jnp.zeros(len(owner)),) * 2
        return lax.cond(owner[0] == tiles.capacity - 1, lambda: blank, lambda: slopes(*tile[:3]))

    if len(tiles.owner) > 1:
        return lax.map(unless_padding, (tiles.own, seen, move, tiles.owner))
    lone = slopes(*jax.tree.map(lambda x: x[0], (tiles.own, seen, move)))
    return jax.tree.map(lambda x: x[None], lone)


_first_order, _second_order = tile_kernel(_each_tile), tile_kernel(_each_tile, is_rare=True)


def row_slopes(chunk: Chunk, at: Point, move: Levels | None = None) -> RowSlopes:
    """``move`` is a change in the tables.

    Where measures share their work, one that needs no move takes what an earlier one found. Failing
    that it uses the same kernel, so no figure depends on which came first.
    """
    tiles, own = chunk.tiles, at.read_by(chunk.tiles)
    is_shared = chunk.memo.is_on and goes_by_rows(chunk)

    def work() -> RowSlopes:
        seen = look_up(own.tables, tiles.reads)
        if move is not None:
            found = _second_order(tiles, at.clock, seen, look_up(move, tiles.reads))
        elif is_shared:
            found = _second_order(tiles, at.clock, seen, jax.tree.map(np.zeros_like, seen))
        else:
            found = _first_order(tiles, at.clock, seen, None)
        levels, change = (x and Levels(*map(chunk.by_row, x)) for x in found[:2])
        value, time = (chunk.by_row(x)[:, 0] for x in found[2])
        return RowSlopes(value, time, levels, change)

    return chunk.memo.recall("slopes", own, work, move is not None) if is_shared else work()
