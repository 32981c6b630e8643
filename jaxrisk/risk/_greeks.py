"""Every trade's Greeks from one reverse pass.

Each row is differentiated with respect to its own copy of the levels that it reads. That keeps the
trades apart, where the gradient of a total would add them up. The chain rule then carries those
derivatives from the levels to each kind's sensitivities.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrisk.engine._binding import Bound
from jaxrisk.engine._expansion import Expansion
from jaxrisk.engine._kernels import Point, look_up, row_value, sum_by_owner, tile_kernel
from jaxrisk.engine._present_value import require_finite, run, this_hosts
from jaxrisk.engine._tiles import Tiles, is_dear, take
from jaxrisk.market._market import Market
from jaxrisk.market.kinds._kind import Clock, Kind, Sensitivity
from jaxrisk.market.kinds._table import Levels
from jaxrisk.numerics._shapes import Scalar
from jaxrisk.runtime._hosts import sum_over_hosts
from jaxrisk.runtime._kernels import Static
from jaxrisk.runtime._tiles import pad

_DEAR_COLUMNS, _DEAR_SLOTS = 32, 2048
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


def _first_order(tiles: Tiles, clock: Clock, layout: _Layout, chain: _Chain) -> Array:
    """All results share one matrix, because one wide scatter is much quicker than several."""
    width = layout.width

    def price(terms: object, seen: Levels, time: Scalar) -> Scalar:
        return row_value(tiles, terms, seen, clock._replace(time=time))

    def tile(terms: object, reads: Levels) -> Float[Array, "rows columns"]:
        differentiate = jax.vmap(jax.value_and_grad(price, (1, 2)), (0, 0, None))
        pv, (weights, theta) = differentiate(terms, look_up(chain.tables, reads), clock.time)
        results, scalars = jnp.zeros((len(pv), width)), {width - 2: theta, width - 1: pv}
        for table, column, *own in zip(chain.slopes, layout.columns, weights, reads, strict=True):
            for weight, slot in (
                zip(*map(jax.tree.leaves, own), strict=True) if table is not None else ()
            ):
                if column is None:
                    results += (
                        (weight[..., None] * take(table, slot)).reshape(len(pv), -1, width).sum(1)
                    )
                else:
                    part = (weight * take(table, slot)).reshape(len(pv), -1).sum(1)
                    scalars[column] = scalars.get(column, 0.0) + part
        for column, values in scalars.items():
            results += values[:, None] * (np.arange(width) == column)[None, :].astype(float)
        return results

    return sum_by_owner(tiles, tile, width)


@functools.partial(tile_kernel, is_rare=True)
def _owner_greeks(
    tiles: Tiles, clock: Clock, layout: Static[_Layout], chain: _Chain, direction: _Chain | None
) -> tuple[Float[Array, "owners columns"], Float[Array, "owners columns"] | None]:
    """The results, and their change along a direction of the chain."""
    results = functools.partial(_first_order, tiles, clock, layout.value)
    return (results(chain), None) if direction is None else jax.jvp(results, (chain,), (direction,))


class _ChainRule:
    """The slopes of every table in every sensitivity and in time, which is the last column."""

    def __init__(
        self, bound: Bound, market: Market, second_order: bool, same_kernels: bool
    ) -> None:
        self.expansion = expansion = Expansion(bound, market, second_order or same_kernels)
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
        self, kinds: tuple[str, ...], is_padded: bool
    ) -> tuple[list[int], _Layout, _Chain, dict[str, _Chain]]:
        """For rows that read these kinds: the only columns that they can move, and all cut to those.

        With spare columns in front, and spare slots, one kernel serves many markets.
        """
        moved = {name: own for name in kinds if (own := self.moved_by(name))}
        columns = sorted({self.steps.shape[1] - 1}.union(*moved.values()))
        width = len(columns) + 1
        spare = -width % (_DEAR_COLUMNS if is_padded else _VECTOR_WIDTH)
        lone = {name: spare + columns.index(own[0]) for name, own in moved.items() if len(own) == 1}

        def padded(table: Array | np.ndarray) -> np.ndarray:
            return pad(np.asarray(table), max(len(table), _DEAR_SLOTS * is_padded))

        def cut_down(chain: _Chain) -> _Chain:
            slopes = {name: getattr(chain.slopes, name) for name in moved}
            slopes = {
                name: own[:, moved[name][0]]
                if name in lone
                else np.pad(own[:, columns], ((0, 0), (spare, 1)))
                for name, own in slopes.items()
            }
            tables = Levels(**{name: getattr(chain.tables, name) for name in kinds})
            return jax.device_put(jax.tree.map(padded, _Chain(tables, Levels(**slopes))))

        directions = {
            name: cut_down(x)
            for name, x in self.directions.items()
            if self.columns[name][0] in columns
        }
        return columns, _Layout(spare + width, Levels(**lone)), cut_down(self.chain), directions


def _needs(tiles: Tiles) -> tuple[tuple[str, ...], bool]:
    return tiles.kinds, is_dear(tiles.pricer)


def trade_greeks(
    bound: Bound, market: Market, *, second_order: bool, same_kernels: bool = False
) -> Greeks:
    """Without ``second_order`` there are no ``bends``. ``same_kernels`` still uses their kernels."""
    rule = _ChainRule(bound, market, second_order, same_kernels)
    at, size = rule.expansion.at, len(bound.book)
    chains = {one: rule.for_rows(*one) for one in {_needs(chunk.tiles) for chunk in bound.chunks}}

    def differentiate(tiles: Tiles) -> tuple[Array, dict[str, Array | None]]:
        _, layout, chain, directions = chains[_needs(tiles)]
        along = functools.partial(_owner_greeks, tiles, at.clock, Static(layout), chain)
        results = {name: along(direction) for name, direction in directions.items()}
        first = next(iter(results.values())) if results else along(chain if same_kernels else None)
        return first[0], {name: change for name, (_, change) in results.items()}

    slopes = {name: np.zeros((size, len(own))) for name, own in rule.columns.items()}
    deltas = [one.name for _, one in rule.sensitivities if one.is_delta and second_order]
    bends, (pv, theta) = (
        {name: np.zeros(slopes[name].shape) for name in deltas},
        np.zeros((2, size)),
    )
    for chunk, (results, changes) in run(this_hosts(bound), differentiate):
        columns, totals = chains[_needs(chunk.tiles)][0], np.asarray(results)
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
