"""The tables of levels with their derivatives in the quotes, for the chain rule.

Each stage is differentiated on its own, so no pricer's kernel has a stage inside it.

A step, or a gradient, is one vector: each kind's quotes row by row, and then the time.
"""

import math
from collections.abc import Iterable

import numpy as np
from jax import Array

from jaxrisk.engine._binding import Bound
from jaxrisk.engine._kernels import Point
from jaxrisk.engine._levels import Stage, clock_of, levels, stage_levels, stages
from jaxrisk.engine._slopes import OnDemand, Tabulated, with_bend, with_slopes
from jaxrisk.market._market import Market
from jaxrisk.market.kinds._kind import Clock
from jaxrisk.market.kinds._table import Levels
from jaxrisk.runtime._devices import map_on_cores


class Expansion:
    """``at`` is where the rows are priced.

    With ``second_order``, or where measures share their work, one kernel also serves ``bent``.
    """

    def __init__(
        self,
        bound: Bound,
        market: Market,
        second_order: bool = False,
        given: dict[str, Stage] | None = None,
    ) -> None:
        """Stages that are ``given`` take the place of the market's own."""
        second_order |= bound.memo.is_on
        self.kinds, self.stages = bound.kinds, given or stages(bound, market)
        self.shapes = {name: np.shape(kind.quotes(market)) for name, kind in self.kinds.items()}
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        self.size = int(ends[-1]) + 1
        self.places = {
            name: np.arange(end - math.prod(shape), end).reshape(shape)
            for (name, shape), end in zip(self.shapes.items(), ends, strict=True)
        }

        def places(name: str) -> tuple[np.ndarray, ...]:
            return tuple(self.places[own] for own in (name, *self.kinds[name].needs))

        def expand(name: str) -> tuple[Array, ...]:
            if self.kinds[name].is_wide:
                return (stage_levels(self.stages[name]),)
            if second_order:
                return with_bend(
                    self.stages[name], tuple(np.zeros(own.shape) for own in places(name))
                )
            return with_slopes(self.stages[name])

        def shared(name: str) -> tuple[Array, ...]:
            return bound.memo.recall(name, self.stages[name], lambda: expand(name))

        results = dict(zip(self.stages, map_on_cores(shared, [*self.stages]), strict=True))
        self.at = Point(Levels(**{name: x[0] for name, x in results.items()}), clock_of(market))
        self.slopes = {
            name: OnDemand(stage, places(name), self.size)
            if self.kinds[name].is_wide
            else Tabulated.of(stage, places(name), self.size, results[name][1])
            for name, stage in self.stages.items()
        }

    def tangent(self, step: np.ndarray, names: Iterable[str] | None = None) -> Point:
        """The change in ``at``, or in some of its tables."""
        names = self.stages if names is None else names
        tables = {name: self.slopes[name].push(step) for name in names}
        return Point(Levels(**tables), Clock(*np.array([step[-1], 0.0, 0.0])))

    def gradient(self, slopes: Point) -> np.ndarray:
        """From the gradient in ``at``, where a table that is None counts for nothing."""
        total = np.zeros(self.size)
        for name, weights in slopes.tables._asdict().items():
            if weights is not None:
                total += self.slopes[name].pull(np.asarray(weights))
        total[-1] += slopes.clock.time
        return total


def point_for_slopes(bound: Bound, market: Market) -> Point:
    """Where measures share their work, the very tables that the Greeks had, to the last bit."""
    return Expansion(bound, market).at if bound.memo.is_on else levels(bound, market)
