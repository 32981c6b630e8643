"""First derivatives in the tables of levels: of a book, of any part of it, and of each trade."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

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

    def by_group(
        self, codes: Int[np.ndarray, " trades"] | None = None
    ) -> tuple[Float[np.ndarray, " trades"], list[Point]]:
        """Each trade's value, and the gradient of each group's in the tables and the clock.

        It takes one pass, however many groups there are. By default the book is one.
        """
        codes = np.zeros(len(self._bound.book), int) if codes is None else codes
        bound, at, count = self._bound, self._at, int(codes.max()) + 1
        read = {name for chunk in bound.chunks for name in chunk.tiles.kinds}
        tables = {name: np.zeros((count, len(getattr(at.tables, name)))) for name in read}
        values, times = np.zeros(len(codes)), np.zeros(count)

        def differentiate(chunk: Chunk) -> RowSlopes | tuple[Array, Point]:
            if goes_by_rows(chunk):
                return self._rows(chunk)
            if np.ptp(codes[chunk.positions]):
                return row_slopes(chunk, at)
            return _values_and_gradient(chunk.tiles, at.read_by(chunk.tiles))

        for chunk, found in run(this_hosts(bound), differentiate):
            if isinstance(found, RowSlopes):
                code = codes[chunk.trades]
                chunk.add_to(values, chunk.by_owner(found.value))
                times += np.bincount(code, found.time, count)
                for name in chunk.tiles.kinds:
                    places = code[:, None] * tables[name].shape[1] + chunk.slots(name)
                    np.add.at(
                        tables[name].ravel(), places.ravel(), getattr(found.levels, name).ravel()
                    )
            else:
                code, (by_owner, slopes) = codes[chunk.positions[0]], found
                chunk.add_to(values, np.asarray(by_owner))
                times[code] += slopes.clock.time
                for name in chunk.tiles.kinds:
                    tables[name][code] += getattr(slopes.tables, name)
        values, times, tables = jax.tree.map(sum_over_hosts, (values, times, tables))
        require_finite(bound, at, values)
        return values, [
            Point(
                Levels(**{name: x[code] for name, x in tables.items()}),
                Clock(*np.array([time, 0, 0])),
            )
            for code, time in enumerate(times)
        ]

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
