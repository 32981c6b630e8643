"""Every trade's Greeks from one reverse pass.

Each row is differentiated with respect to its own copy of the levels that it reads. That keeps the
trades apart, where the gradient of a total would add them up. The chain rule then carries those
derivatives from the levels to each kind's sensitivities.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrisk.engine._binding import Bound
from jaxrisk.engine._expansion import Expansion
from jaxrisk.engine._kernels import Point, look_up, sum_by_owner, tile_kernel
from jaxrisk.engine._present_value import require_finite, run, this_hosts
from jaxrisk.engine._row_slopes import goes_by_rows, row_slopes, tile_slopes
from jaxrisk.engine._tiles import Chunk, Tiles, take
from jaxrisk.market._market import Market
from jaxrisk.market.kinds._kind import Clock, Kind, Sensitivity
from jaxrisk.market.kinds._table import Levels
from jaxrisk.runtime._hosts import sum_over_hosts
from jaxrisk.runtime._kernels import Static, is_traced

_VECTOR_WIDTH = 4


class Greeks(NamedTuple):
    """``slopes`` has each sensitivity by trade and bucket, per unit of its steps.

    ``bends`` has the change in each delta as its own quotes all move together.
    """

    pv: Float[np.ndarray, " trades"]
    theta: Float[np.ndarray, " trades"]
    slopes: dict[str, Float[np.ndarray, "trades buckets"]]
    bends: dict[str, Float[np.ndarray, "trades buckets"]]
    sensitivities: list[tuple[Kind, Sensitivity]]
    at: Point


class _Chain(NamedTuple):
    """The tables, and their slopes in the columns of the result, which ends with theta and value.

    A table that moves one column alone has a vector of slopes.
    """

    tables: Levels
    slopes: Levels


class _Layout(NamedTuple):
    """The number of columns, and for each kind with a vector of slopes, its column."""

    width: int
    columns: Levels


def _weighted_sums(weights: Any, table: Any, slots: Any) -> Any:
    """By row. XLA would not fuse a matrix product, and NumPy takes four times as long without one."""
    count, shape = len(slots), np.shape(table)[1:]
    if is_traced(weights):
        products = weights.reshape(*weights.shape, *[1] * len(shape)) * take(table, slots)
        return products.reshape(count, -1, *shape).sum(1)
    read = np.asarray(table).reshape(len(table), -1).take(slots, axis=0)
    return (weights[:, None] @ read).reshape(count, *shape)


def _carried(layout: _Layout, slopes: Levels, weights: Levels, reads: Levels, *last: Any) -> Any:
    """From rows' slopes in their levels to their results, which end with ``last``. NumPy or JAX.

    All results share one matrix, because one wide scatter is much quicker than several.
    """
    width, results = layout.width, 0.0
    scalars = dict(enumerate(last, width - len(last)))
    for table, column, *own in zip(slopes, layout.columns, weights, reads, strict=True):
        for weight, slot in (
            zip(*map(jax.tree.leaves, own), strict=True) if table is not None else ()
        ):
            part = _weighted_sums(weight, table, slot)
            if column is None:
                results = results + part
            else:
                scalars[column] = scalars.get(column, 0.0) + part
    for column, values in scalars.items():
        results = results + values[:, None] * (np.arange(width) == column)[None, :].astype(float)
    return results


def _first_order(tiles: Tiles, clock: Clock, layout: _Layout, chain: _Chain) -> Array:
    def tile(terms: object, reads: Levels) -> Float[Array, "rows columns"]:
        weights, (pv, theta) = tile_slopes(tiles, terms, look_up(chain.tables, reads), clock)
        return _carried(layout, chain.slopes, weights, reads, theta, pv)

    return sum_by_owner(tiles, tile, layout.width)


@tile_kernel
def _owner_greeks(
    tiles: Tiles, clock: Clock, layout: Static[_Layout], chain: _Chain, direction: _Chain | None
) -> tuple[Float[Array, "owners columns"], Float[Array, "owners columns"] | None]:
    """The results, and their change along a direction of the chain."""
    results = functools.partial(_first_order, tiles, clock, layout.value)
    return (results(chain), None) if direction is None else jax.jvp(results, (chain,), (direction,))


def _greeks_in_a_kernel(
    chunk: Chunk, clock: Clock, layout: _Layout, chain: _Chain, direction: _Chain | None
) -> tuple[Any, Any]:
    return _owner_greeks(chunk.tiles, clock, Static(layout), chain, direction)


@np.errstate(all="ignore")  # What is not finite is reported by trade.
def _greeks_by_rows(
    chunk: Chunk, clock: Clock, layout: _Layout, chain: _Chain, direction: _Chain | None
) -> tuple[Any, Any]:
    """What ``_owner_greeks`` gives, from the kernel that other measures use too."""
    rows = row_slopes(chunk, Point(chain.tables, clock), direction and direction.tables)
    reads = Levels(**{name: chunk.slots(name) for name in chunk.tiles.kinds})
    results = chunk.by_owner(
        _carried(layout, chain.slopes, rows.levels, reads, rows.time, rows.value)
    )
    if direction is None or rows.change is None:
        return results, None
    change = _carried(layout, chain.slopes, rows.change, reads)
    return results, chunk.by_owner(change + _carried(layout, direction.slopes, rows.levels, reads))


class _ChainRule:
    """The slopes of every table in every sensitivity and in time, which is the last column."""

    def __init__(self, bound: Bound, market: Market, second_order: bool) -> None:
        self.expansion = expansion = Expansion(bound, market, second_order)
        self.sensitivities = [
            (kind, one)
            for kind in bound.kinds.values()
            for one in kind.sensitivities(market, second_order)
        ]
        ends = np.cumsum([one.steps.shape[2] for _, one in self.sensitivities])
        self.columns = {
            one.name: np.arange(end - one.steps.shape[2], end)
            for (_, one), end in zip(self.sensitivities, ends, strict=True)
        }
        self.steps = np.zeros((expansion.size, ends[-1] + 1))
        self.steps[-1, -1] = 1
        for kind, one in self.sensitivities:
            self.steps[expansion.places[kind.name][..., None], self.columns[one.name]] = one.steps
        slopes = {name: own.push(self.steps) for name, own in expansion.slopes.items()}
        self.chain = _Chain(expansion.at.tables, Levels(**slopes))
        deltas = [(kind, one) for kind, one in self.sensitivities if one.is_delta and kind.slots]
        self.directions = {
            one.name: self._direction(kind, one) for kind, one in deltas if second_order
        }

    def _direction(self, kind: Kind, delta: Sensitivity) -> _Chain:
        expansion, columns = self.expansion, self.columns[delta.name]
        step, bend = self.steps[:, columns].sum(axis=1), np.zeros_like(self.steps)
        if delta.bend is not None:
            bend[expansion.places[kind.name][..., None], columns] = delta.bend
        slopes = {
            name: own.bent(step).push(self.steps) + own.push(bend)
            for name, own in expansion.slopes.items()
        }
        return _Chain(expansion.tangent(step).tables, Levels(**slopes))

    def moved_by(self, name: str) -> list[int]:
        """The columns in which a kind's table can have slopes."""
        kind = self.expansion.kinds[name]
        own = [
            self.columns[one.name] for k, one in self.sensitivities if k.name in (name, *kind.needs)
        ]
        return [int(column) for columns in own for column in columns] + [
            self.steps.shape[1] - 1
        ] * kind.ages

    def for_rows(
        self, kinds: tuple[str, ...]
    ) -> tuple[list[int], _Layout, _Chain, dict[str, _Chain]]:
        """For rows that read these kinds: the only columns that they can move, and all cut to those."""
        moved = {name: own for name in kinds if (own := self.moved_by(name))}
        columns = sorted({self.steps.shape[1] - 1}.union(*moved.values()))
        width = len(columns) + 1
        spare = -width % _VECTOR_WIDTH
        lone = {name: spare + columns.index(own[0]) for name, own in moved.items() if len(own) == 1}

        def cut_down(chain: _Chain) -> _Chain:
            slopes = {name: getattr(chain.slopes, name) for name in moved}
            slopes = {
                name: own[:, moved[name][0]]
                if name in lone
                else np.pad(own[:, columns], ((0, 0), (spare, 1)))
                for name, own in slopes.items()
            }
            tables = Levels(**{name: getattr(chain.tables, name) for name in kinds})
            return jax.device_put(_Chain(tables, Levels(**slopes)))

        directions = {
            name: cut_down(x)
            for name, x in self.directions.items()
            if self.columns[name][0] in columns
        }
        return columns, _Layout(spare + width, Levels(**lone)), cut_down(self.chain), directions


def trade_greeks(bound: Bound, market: Market, *, second_order: bool) -> Greeks:
    """Without ``second_order`` there are no ``bends``."""
    rule = _ChainRule(bound, market, second_order)
    at, size = rule.expansion.at, len(bound.book)
    chains = {kinds: rule.for_rows(kinds) for kinds in {c.tiles.kinds for c in bound.chunks}}

    def differentiate(chunk: Chunk) -> tuple[Any, dict[str, Any]]:
        _, layout, chain, directions = chains[chunk.tiles.kinds]
        greeks = _greeks_by_rows if goes_by_rows(chunk) else _greeks_in_a_kernel
        along = functools.partial(greeks, chunk, at.clock, layout, chain)
        results = {name: along(direction) for name, direction in directions.items()}
        first = next(iter(results.values())) if results else along(None)
        return first[0], {name: change for name, (_, change) in results.items()}

    slopes = {name: np.zeros((size, len(own))) for name, own in rule.columns.items()}
    deltas = [one.name for _, one in rule.sensitivities if one.is_delta and second_order]
    bends, (pv, theta) = (
        {name: np.zeros(slopes[name].shape) for name in deltas},
        np.zeros((2, size)),
    )
    for chunk, (results, changes) in run(this_hosts(bound), differentiate):
        columns, totals = chains[chunk.tiles.kinds][0], np.asarray(results)
        chunk.add_to(theta, totals[:, -2])
        chunk.add_to(pv, totals[:, -1])
        for name, own in rule.columns.items():
            if len(own) and own[0] in columns:
                part = slice(start := columns.index(own[0]) - len(columns) - 1, start + len(own))
                chunk.add_to(slopes[name], totals[:, part])
                if name in changes:
                    chunk.add_to(bends[name], np.asarray(changes[name])[:, part])
    pv, theta, slopes, bends = jax.tree.map(sum_over_hosts, (pv, theta, slopes, bends))
    for result in (pv, theta, *slopes.values(), *bends.values()):
        require_finite(bound, at, result)
    return Greeks(pv, theta, slopes, bends, rule.sensitivities, at)
