"""First derivatives in the tables of levels: of a book, of any part of it, and of each trade."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxrisk.engine._binding import Bound
from jaxrisk.engine._kernels import Point, owner_values, tile_kernel
from jaxrisk.engine._present_value import by_trade, require_finite, run, this_hosts
from jaxrisk.engine._row_slopes import RowSlopes, goes_by_rows, row_slopes
from jaxrisk.engine._tiles import Chunk, Tiles
from jaxrisk.market.kinds._kind import Clock
from jaxrisk.market.kinds._table import Levels
from jaxrisk.runtime._hosts import sum_over_hosts


def values_and_gradient(tiles: Tiles, at: Point) -> tuple[Float[Array, " owners"], Point]:
    values, pull_back = jax.vjp(functools.partial(owner_values, tiles), at)
    return values, pull_back(jnp.ones_like(values).at[-1].set(0.0))[0]


_values_and_gradient = tile_kernel(values_and_gradient)


@tile_kernel
def _owner_slopes(tiles: Tiles, at: Point, direction: Point) -> Float[Array, " owners"]:
    return jax.jvp(functools.partial(owner_values, tiles), (at,), (direction,))[1]


def summed(slopes: Sequence[Point]) -> Point:
    """Gradients in the tables that different chunks read. A table that none reads is None."""
    by_kind = zip(*(one.tables for one in slopes), strict=True)
    tables = ([table for table in own if table is not None] for own in by_kind)
    time = sum(one.clock.time for one in slopes)
    return Point(
        Levels(*(sum(own) if own else None for own in tables)), Clock(*np.array([time, 0, 0]))
    )


class Gradient:
    """A book at one point. A chunk that goes by rows is differentiated once, whatever is asked."""

    def __init__(self, bound: Bound, at: Point) -> None:
        self._bound, self._at, self._found = bound, at, dict[int, RowSlopes]()

    def _rows(self, chunk: Chunk) -> RowSlopes:
        if id(chunk) not in self._found:
            self._found[id(chunk)] = row_slopes(chunk, self._at)
        return self._found[id(chunk)]

    def _of_chunk(
        self, chunk: Chunk, trades: Bool[np.ndarray, " trades"]
    ) -> tuple[np.ndarray, Array | np.ndarray, Point]:
        """Some trades' positions, their values, and the gradient of their sum."""
        at = self._at.read_by(chunk.tiles)
        if not goes_by_rows(chunk):
            part = chunk if trades[chunk.positions].all() else chunk.only(trades)
            return part.positions, *_values_and_gradient(part.tiles, at)
        rows, kept = self._rows(chunk), trades[chunk.trades]
        tables = {
            name: np.bincount(
                chunk.slots(name)[kept].ravel(),
                getattr(rows.levels, name)[kept].ravel(),
                len(getattr(at.tables, name)),
            )
            for name in chunk.tiles.kinds
        }
        own, clock = trades[chunk.positions], Clock(*np.array([rows.time[kept].sum(), 0, 0]))
        return chunk.positions[own], chunk.by_owner(rows.value)[own], Point(Levels(**tables), clock)

    def of(
        self, trades: Bool[np.ndarray, " trades"] | None = None
    ) -> tuple[Float[np.ndarray, " trades"], Point]:
        """The values of some trades or all, and the gradient of their sum in the tables and the clock."""
        chosen = np.ones(len(self._bound.book), bool) if trades is None else trades
        bound = self._bound.holding(chosen)
        read = {name for chunk in bound.chunks for name in chunk.tiles.kinds}
        zeros = {name: np.zeros(np.shape(getattr(self._at.tables, name))) for name in read}
        totals, slopes = np.zeros(len(chosen)), Point(Levels(**zeros), Clock(*np.zeros(3)))
        # A chunk stays with one host, whichever trades are asked for.
        mine = this_hosts(self._bound).holding(chosen)
        for _, (positions, values, own) in run(mine, lambda one: self._of_chunk(one, chosen)):
            totals[positions] += np.asarray(values)[: len(positions)]
            slopes = summed([slopes, own])
        totals, slopes = jax.tree.map(sum_over_hosts, (totals, slopes))
        require_finite(bound, self._at, totals)
        return totals, slopes

    def along(self, direction: Point) -> Float[np.ndarray, " trades"]:
        """Each trade's slope along a change in the tables and the time."""

        @np.errstate(all="ignore")  # What is not finite is reported by trade.
        def slopes(chunk: Chunk) -> Array | np.ndarray:
            tiles = chunk.tiles
            if not goes_by_rows(chunk):
                return _owner_slopes(tiles, self._at.read_by(tiles), direction.read_by(tiles))
            rows = self._rows(chunk)
            total = rows.time * direction.clock.time
            for name in tiles.kinds:
                change = np.asarray(getattr(direction.tables, name))[chunk.slots(name)]
                total += (getattr(rows.levels, name) * change).sum(axis=1)
            return chunk.by_owner(total)

        found = by_trade(self._bound, slopes)
        require_finite(self._bound, self._at, found)
        return found
