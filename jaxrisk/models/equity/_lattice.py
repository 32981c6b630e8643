"""Options on a share that falls by its cash dividends, and American ones whose exercise is a band.

The life is cut at each ex-date and at fixed shares of itself. Each piece has a lattice of its own,
which is finer the nearer it is to today. The nodes hang on the strike and not on the spot, which is
read between them, so that derivatives in the spot see every kink.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxrisk.models.equity._american import best
from jaxrisk.numerics._elementary import log_positive, positive_part
from jaxrisk.numerics._shapes import Scalar

# A little off round shares of the life, where an ex-date would tie with one and the lattice would jump.
_CUTS = 1.00137 * np.array([1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4])
_STEPS, _NODES, _REACH = 40, 176, 6.5
# A kink must spread for this share of the time so far, before another lattice can read it.
_CLEARANCE = 0.03
_LEAST_DEVIATION, _LEAST_SHARE, _TINY = 2e-5, 1e-3, 1e-100
_NEIGHBOURS = np.arange(-2, 4)

COST = 4096
"""What one price counts for in a tile, in European prices."""


class _Nodes(NamedTuple):
    """Today's values at the spots ``strike · exp(low + gap · j)``."""

    low: Scalar
    gap: Scalar
    values: Float[Array, " nodes"]

    def at(self, spots: Array) -> Array:
        """Quintic between the nodes, and linear in the spot beyond them."""
        size, values = len(self.values), self.values
        place = (log_positive(jnp.maximum(spots, _TINY)) - self.low) / self.gap
        middle = jnp.clip(jnp.floor(place), 2, size - 4).astype(int)
        part = jnp.clip(place, 0, size - 1) - middle
        inside = sum(
            values[middle + own]
            * math.prod((part - other) / (own - other) for other in _NEIGHBOURS if other != own)
            for own in _NEIGHBOURS
        )

        def beyond(end: int, inner: int) -> Array:
            near, far = (jnp.exp(self.low + self.gap * at) for at in (end, inner))
            return values[end] + (values[inner] - values[end]) * (spots - near) / (far - near)

        # The last nodes lag behind the rest, so the slope is taken from well within.
        return jnp.select(
            [place < 0, place > size - 1],
            [beyond(0, size // 8), beyond(size - 1, size * 7 // 8)],
            inside,
        )


def _smoothly_positive(gain: Array) -> Array:
    """``max(gain, 0)`` averaged over each node's cell, so that it matters not where a kink falls."""
    width = jnp.abs(jnp.pad(gain[2:] - gain[:-2], 1)) / 2
    is_near = (jnp.abs(gain) < width / 2) & (width > 1e-14)
    averaged = (gain + width / 2) ** 2 / jnp.where(is_near, 2 * width, 1.0)
    return jnp.where(is_near, averaged, positive_part(gain))


class _Pieces(NamedTuple):
    """By piece of the life: its times, the ``drop`` at its end, and where the forward is before that."""

    years: Float[Array, "pieces times"]
    interest: Float[Array, "pieces times"]
    drop: Float[Array, " pieces"]
    forward: Float[Array, " pieces"]
    is_last: Bool[Array, " pieces"]


def _cut(life: Scalar, years: Array, amounts: Array) -> tuple[Array, Array]:
    """The ends of the pieces and their drops. A dividend of nothing makes a piece of no length."""
    at_expiry, cuts = years >= life, life * _CUTS
    ends = jnp.where((amounts > 0) & ~at_expiry, jnp.maximum(years, 1e-9 * life), 0.0)
    is_close = (
        (ends[None] >= cuts[:, None]) & (ends[None] < (1 + _CLEARANCE) * cuts[:, None])
    ).any(1)
    ends = jnp.concatenate([ends, jnp.where(is_close, (1 - _CLEARANCE) * cuts, cuts), life[None]])
    drops = [
        jnp.where(at_expiry, 0.0, amounts),
        0 * cuts,
        jnp.where(at_expiry, amounts, 0.0).sum()[None],
    ]
    order = jnp.argsort(lax.stop_gradient(ends))
    return ends[order], jnp.concatenate(drops)[order]


class _Option(NamedTuple):
    """On a strike of one. ``sign`` is 1 for a call."""

    spot: Scalar
    vol: Scalar
    carry: Scalar
    sign: Scalar
    is_american: bool

    def _step_back(self, later: _Nodes, piece: _Pieces) -> _Nodes:
        size, years = len(later.values), piece.years
        variances = self.vol**2 * years
        step = (variances[-1] - variances[0]) / (len(years) - 1)
        gap = jnp.sqrt(best(step, variances[-1] * (2 * _REACH / size) ** 2) + 1e-14)
        middle = jnp.round((log_positive(piece.forward) - variances[-1] / 2) / gap)
        low = gap * (lax.stop_gradient(middle) - size // 2)
        spots = jnp.exp(low + gap * np.arange(size))

        # Five points match a normal step's first five moments. The nodes drift to keep the forward.
        share = step / gap**2
        far = share * (3 * share - 1) / 24
        near = share / 2 - 4 * far
        convexity = jnp.log1p(4 * near * jnp.sinh(gap / 2) ** 2 + 4 * far * jnp.sinh(gap) ** 2)
        drift = piece.interest - self.carry * years - convexity * np.arange(len(years))
        drift, cash = drift - drift[-1], jnp.exp(-piece.interest)

        def spread(values: Array) -> Array:
            wide = jnp.pad(values, 2, mode="edge")
            return values + (
                near * (wide[1:-3] + wide[3:-1] - 2 * values)
                + far * (wide[:-4] + wide[4:] - 2 * values)
            )

        def step_back(values: Array, time: tuple[Scalar, Scalar]) -> tuple[Array, None]:
            if self.is_american:
                values += _smoothly_positive(self.sign * (time[0] * spots - time[1]) - values)
            return spread(values), None

        after = positive_part(spots - piece.drop)
        values = later.at(after)
        # A call is exercised before the drop, and a put after it.
        paid = jnp.where((self.sign > 0) & self.is_american, spots, after)
        gain = _smoothly_positive(self.sign * cash[-1] * (paid - 1) - values)
        values = spread(values + jnp.where(piece.is_last | self.is_american, gain, 0.0))
        times = (cash * jnp.exp(drift))[1:-1], cash[1:-1]
        values, _ = lax.scan(step_back, values, times, reverse=True)
        now = _Nodes(low + drift[0], gap, values)
        return jax.tree.map(lambda a, b: jnp.where(years[-1] > 0, a, b), now, later)

    def value(self, pieces: _Pieces, nodes: int) -> Scalar:
        step_back = jax.checkpoint(lambda later, piece: (self._step_back(later, piece), None))
        nothing = _Nodes(jnp.zeros(()), jnp.array(0.1), jnp.zeros(nodes))
        held = lax.scan(step_back, nothing, pieces, reverse=True)[0].at(self.spot)
        return self.at_least_exercise(held)

    def at_least_exercise(self, held: Scalar) -> Scalar:
        return best(held, self.sign * (self.spot - 1)) if self.is_american else held


def lattice_option(
    spot: Scalar,
    strike: Scalar,
    vol: Scalar,
    life: Scalar,
    carry: Scalar,
    call: Bool[Array, ""],
    interest: Callable[[Array], Array],
    dividends: tuple[Float[Array, " dividends"], Float[Array, " dividends"]],
    is_american: bool,
) -> Scalar:
    """``interest`` gives ``∫r dt`` up to some years. ``dividends`` are their years and amounts."""
    sign, is_live = jnp.where(call, 1.0, -1.0), life > 0
    intrinsic = positive_part(
        sign * (spot - jnp.where(call & is_american, 0.0, dividends[1].sum()) - strike)
    )
    life = jnp.where(is_live, life, 1.0)
    unit = jnp.where(strike > 1e-9 * spot, strike, 1e-9 * spot)
    vol = best(vol, _LEAST_DEVIATION / jnp.sqrt(life))
    ends, drops = _cut(life, dividends[0], dividends[1] / unit)
    starts = jnp.append(0.0, ends[:-1])
    years = starts[:, None] + (ends - starts)[:, None] * np.linspace(0, 1, _STEPS + 1)[None]
    totals = interest(years.ravel()).reshape(years.shape)
    growth = jnp.exp(totals[:, -1] - carry * ends)
    paid = jnp.cumsum(drops / growth) - drops / growth
    forward = growth * jnp.maximum(spot / unit - paid, _LEAST_SHARE * spot / unit)
    fine = _Pieces(years, totals, drops, forward, np.arange(len(ends)) == len(ends) - 1)
    coarse = fine._replace(years=years[:, ::4], interest=totals[:, ::4])
    option = _Option(spot / unit, vol, carry, sign, is_american)
    # Errors fall with the step, which is the square of the gap.
    held = (4 * option.value(fine, _NODES) - option.value(coarse, _NODES // 2)) / 3
    return jnp.where(is_live, unit * positive_part(option.at_least_exercise(held)), intrinsic)
