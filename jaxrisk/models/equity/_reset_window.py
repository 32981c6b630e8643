"""A call whose strike falls when a moving average of closes does, valued by simulation.

The strike jumps as the average crosses a level, so the derivative of a simulated payoff would miss
most of the delta and all of the gamma. But each path is its first close times a shape. Given the
shape, the first close falls into bands, one for each strike, whose probabilities are known and
smooth. Summing over the bands leaves nothing that jumps, and autodiff is then unbiased.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Shaped

from jaxrisk.dates._days import DAYS_PER_YEAR
from jaxrisk.numerics._elementary import largest, log_positive, smallest
from jaxrisk.numerics._interpolation import namespace
from jaxrisk.numerics._normal import normal_cdf, normal_quantile
from jaxrisk.numerics._shapes import Scalar, Term

_NEVER_REACHED = 1e30
_LEAST_VOL = 1e-6
_LEAST_PROBABILITY = 1e-14


class ResetRule(NamedTuple):
    """When the average is at or below ``levels[i]``, the strike becomes ``strikes[i]``.

    Levels fall along their last axis. With none, the strike follows the average down to ``floor``.
    """

    levels: Shaped[Array | np.ndarray, "*rows levels"]
    strikes: Shaped[Array | np.ndarray, "*rows levels"]
    floor: Term


class _Bands(NamedTuple):
    """For a first close s in (low, high] the strike is ``offset + slope · s``. Axes: band, path."""

    low: Array
    high: Array
    offset: Array
    slope: Array


def moving_average(closes: Any, length: int) -> Any:
    """Along the first axis, which comes out shorter by ``length - 1``."""
    count = len(closes) - length + 1
    return sum(closes[lag : lag + count] for lag in range(length)) / length


def strike_after(strike: Any, lowest_average: Any, rule: ResetRule) -> Any:
    xp = namespace(lowest_average)
    if rule.levels.shape[-1]:
        # Rounding must not decide whether an average that equals a level has reached it.
        reached = lowest_average[..., None] <= rule.levels * (1 + 1e-12)
        lowered = xp.where(reached, rule.strikes, _NEVER_REACHED).min(axis=-1)
    else:
        lowered = xp.where(lowest_average < rule.floor, rule.floor, lowest_average)
    return xp.where(lowered < strike, lowered, strike)


def _threshold(level: Array, known: Array, shape: Array, live: Array) -> Array:
    """The highest first close at which some average, ``known + shape · close``, reaches a level."""
    return largest(jnp.where(live[:, None], (level - known[:, None]) / shape, 0.0), 0)


def _level_bands(rule: ResetRule, strike: Array, known: Array, shape: Array, live: Array) -> _Bands:
    high = jnp.stack([_threshold(level, known, shape, live) for level in rule.levels])
    low = jnp.concatenate([high[1:], jnp.zeros_like(high[:1])])
    strikes = jnp.where(rule.strikes < strike, rule.strikes, strike)
    return _Bands(low, high, strikes[:, None], jnp.zeros((1, 1)))


def _following_bands(
    rule: ResetRule, strike: Array, known: Array, shape: Array, live: Array, length: int
) -> _Bands:
    """The lowest average is the least of a few lines in the first close, and each has a band."""
    mixed = live & (known > 0)
    days = jnp.argmax(mixed) + jnp.arange(length - 1)
    offsets = jnp.append(known.take(days, mode="clip"), 0.0)[:, None]
    active = jnp.append(mixed.take(days, mode="clip") & (days < len(live)), (live & ~mixed).any())
    flattest = smallest(jnp.where((live & ~mixed)[:, None], shape, _NEVER_REACHED), 0)
    slopes = jnp.concatenate([shape.take(days, axis=0, mode="clip"), flattest[None]])
    slopes = jnp.where(active[:, None], slopes, 1.0)

    floor = jnp.where(rule.floor < strike, rule.floor, strike)
    bottom, top = (_threshold(level, known, shape, live) for level in (floor, strike))
    steeper = jnp.where(active[None, :, None], slopes[:, None] - slopes[None, :], 0.0)
    crossing = (offsets[None, :] - offsets[:, None]) / jnp.where(steeper == 0, 1.0, steeper)
    low = largest(jnp.where(steeper < 0, crossing, bottom[None, None]), 1)
    high = smallest(jnp.where(steeper > 0, crossing, top[None, None]), 1)
    high = jnp.where(active[:, None] & (high > low), high, low)
    zero = jnp.zeros_like(bottom[None])
    return _Bands(
        jnp.concatenate([low, zero]),
        jnp.concatenate([high, bottom[None]]),
        jnp.concatenate([offsets, floor[None, None]]),
        jnp.concatenate([slopes, zero]),
    )


def reset_bonus(
    spot: Scalar,
    strike: Scalar,
    vol: Scalar,
    drifts: Float[Array, " closes"],
    *,
    days: Int[Array, " closes"],
    years: Float[Array, " closes"],
    closes: Float[Array, " closes"],
    tested: Bool[Array, " averages"],
    length: int,
    rule: ResetRule,
    normals: Array,
    call_at_end: Callable[[Array, Array], Array],
) -> Scalar:
    """What the resets still to come add to a call, in expectation at the window's last close.

    Args:
        strike: The strike after the resets so far.
        drifts: The log of the forward over the spot, for each of ``days``.
        days: The whole day of each close of the window, and of the ``length - 1`` before it.
        years: The time to each of them.
        closes: Those that are known, where ``years`` is not positive.
        tested: Which of the averages count.
        normals: One row per close and one column per path.
        call_at_end: The plain call's value at the last close, given spot and strike.
    """
    ahead = years > 0
    opening = jnp.argmax(ahead)
    first = jnp.where(ahead.any(), years[opening], 1.0)
    vol = jnp.where(vol < _LEAST_VOL, _LEAST_VOL, vol)
    # Whole days: equal year fractions can differ by 1e-19 once fused, and its root's slope is huge.
    since_first = jnp.maximum(days - days[opening], 0)
    steps = jnp.sqrt(jnp.diff(since_first, prepend=0).astype(float) / DAYS_PER_YEAR)
    trend = drifts - drifts[opening] - vol**2 / 2 * since_first / DAYS_PER_YEAR
    noise = jnp.exp(vol * ((jnp.tri(len(years)) * steps[None]) @ normals))
    growth = noise * jnp.exp(trend)[:, None]

    live = tested & ahead[length - 1 :]
    known = moving_average(jnp.where(ahead, 0.0, closes), length)
    shape = jnp.where(
        live[:, None], moving_average(jnp.where(ahead[:, None], growth, 0.0), length), 1.0
    )
    if len(rule.levels):
        bands = _level_bands(rule, strike, known, shape, live)
    else:
        bands = _following_bands(rule, strike, known, shape, live, length)

    median, deviation = spot * jnp.exp(drifts[opening] - vol**2 / 2 * first), vol * jnp.sqrt(first)

    def chance_below(close: Array) -> Array:
        score = log_positive(jnp.where(close > 0, close, 1.0) / median) / deviation
        return jnp.where(close > 0, normal_cdf(score), 0.0)

    below, to_top = chance_below(jnp.stack([bands.low, bands.high]))
    chance = to_top - below
    # The first step never uses its normal, which is free to place the first close in its band.
    rank = jnp.clip(
        below + normal_cdf(normals[:1]) * chance, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY
    )
    first_close = median * jnp.exp(deviation * normal_quantile(rank))
    last_close = first_close * growth[-1:]
    lowered = bands.offset + bands.slope * first_close
    strikes = jnp.stack([lowered, jnp.full_like(lowered, strike)])
    with_reset, without = call_at_end(last_close[None], strikes)
    return (chance * (with_reset - without)).sum(axis=0).mean()
