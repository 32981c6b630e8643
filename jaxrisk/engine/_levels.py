"""From a market to the tables of levels that rows read. Each kind's is a stage with its own kernels."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxrisk.engine._binding import Bound
from jaxrisk.engine._kernels import Point
from jaxrisk.market._market import Market
from jaxrisk.market.kinds._kind import Clock, Quotes, Slots
from jaxrisk.market.kinds._table import Levels
from jaxrisk.runtime._kernels import brief_kernel, is_traced


class Stage(NamedTuple):
    """All that one kind's table rests on."""

    slots: Slots
    quotes: Quotes
    needed: tuple[Quotes, ...]
    clock: Clock

    def levels(self) -> Float[Array, " slots"]:
        needed = tuple(map(jnp.asarray, self.needed))
        return self.slots.levels(jnp.asarray(self.quotes), needed, self.clock)


def clock_of(market: Market) -> Clock:
    days = market.as_of, market.paid_until
    return Clock(market.time, *(lax.stop_gradient(days) if is_traced(days) else days))


def stages(bound: Bound, market: Market) -> dict[str, Stage]:
    """For the kinds that the book uses."""
    slots = {name: own for name, kind in bound.kinds.items() if (own := kind.slots_on(market))}
    quotes, clock = {name: bound.kinds[name].quotes(market) for name in slots}, clock_of(market)
    return {
        name: Stage(own, quotes[name], tuple(quotes[one] for one in bound.kinds[name].needs), clock)
        for name, own in slots.items()
    }


stage_levels = brief_kernel(Stage.levels)


def levels(bound: Bound, market: Market) -> Point:
    read = {name for chunk in bound.chunks for name in chunk.tiles.kinds}
    tables = {
        name: stage_levels(one) for name, one in stages(bound, market).items() if name in read
    }
    return Point(Levels(**tables), clock_of(market))
