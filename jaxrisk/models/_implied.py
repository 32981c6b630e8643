"""The vol behind an option's price."""

import enum
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from jaxrisk.models._black import bachelier, black
from jaxrisk.numerics._elementary import as_floats, log_positive, positive_part
from jaxrisk.numerics._normal import mills_difference, mills_ratio, normal_pdf, side_and_distance
from jaxrisk.numerics._shapes import Batch, Flags, Floats
from jaxrisk.runtime._devices import elementwise

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_WINITZKI = 0.147
# Each step is of fourth order, so one this small leaves an error below rounding.
_LAST_STEP = 1e-3


class QuoteStatus(enum.IntEnum):
    """What became of one quote in the search for its vol."""

    SOLVED = 0
    NOT_IDENTIFIABLE = 1
    """The price is the intrinsic value to within rounding. The vol is given as zero."""
    BELOW_INTRINSIC = 2
    ABOVE_MAXIMUM = 3
    INVALID = 4
    """An input is not finite, or is not positive where it must be."""
    NOT_CONVERGED = 5


class ImpliedVol(NamedTuple):
    """``status`` holds a ``QuoteStatus`` for each quote. ``vol`` is NaN where none exists."""

    vol: Batch
    status: Int[Array, "*batch"]


def _householder(s: Batch, q: Batch, target: Batch, slope: Batch, h2: Batch, h3: Batch) -> Batch:
    """A step toward ``ln q(s) = ln target``, given q', q''/q' and q'''/q'."""
    q = jnp.maximum(q, jnp.finfo(q.dtype).tiny)
    v = slope / q
    newton = log_positive(target / q) / v
    second, third = h2 - v, h3 - v * (3 * h2 - 2 * v)
    return s + newton * (1 + newton * second / 2) / (1 + newton * (second + newton * third / 6))


def _lower_bound(c: Batch, gap: Batch, k: Batch) -> Batch:
    """Choi, Huh and Su's bound on σ√t, with Winitzki's approximation of the normal quantile."""
    scale = 1 / (2 * c + gap)
    centred = (2 * c * (c + gap) - gap) * scale
    both_tails = 4 * (c * (c + 1 + gap) * scale) * ((1 - c) * (c + gap) * scale)
    depth = jnp.maximum(-log_positive(both_tails), centred**2)
    a, b = 2 / (math.pi * _WINITZKI) - depth / 2, depth / _WINITZKI
    square = 2 * b / (jnp.sqrt(a * a + b) + a)
    total = jnp.sqrt(square) + jnp.sqrt(square + 2 * k)
    return jnp.where(centred > 0, total, 2 * k / total)


def _first_guess(c: Batch, gap: Batch, k: Batch) -> Batch:
    """The bound is up to 36% short. A fitted correction brings it within 6% of σ√t."""
    s = _lower_bound(c, gap, k)
    z = k / s
    return s + k / (s + z * (1.7 + 0.27 * z * z + 0.77 * s * s))


def _black_deviation(time_value: Batch, forward: Batch, strike: Batch) -> tuple[Batch, Batch]:
    """σ√t after the last step and before it. Past half its cap, what the price lacks is matched."""
    least = jnp.minimum(forward, strike)
    c, gap = time_value / least, jnp.abs(forward - strike) / least
    k, high = log_positive(1 + gap), c > 0.5
    sign, target = jnp.where(high, -1.0, 1.0), jnp.where(high, 1 - c, c)
    s = _first_guess(c, gap, k)
    for _ in range(2):
        before, inverse = s, 1 / s
        d1 = s / 2 - k * inverse
        side, distance = side_and_distance(d1)
        density = sign * normal_pdf(distance)
        q = (1 + sign * side) / 2 - density * mills_difference(d1, d1 - s)
        h2 = d1 * (d1 - s) * inverse
        s = _householder(s, q, target, density, h2, h2**2 - 3 * (k * inverse**2) ** 2 - 0.25)
    return s, before


def _normal_deviation(time_value: Batch, forward: Batch, strike: Batch) -> tuple[Batch, Batch]:
    gap, least = jnp.abs(forward - strike), time_value * _ROOT_TWO_PI
    farthest = jnp.sqrt(jnp.maximum(2 * log_positive(jnp.maximum(gap / least, 1.0)), 1.0))
    s = jnp.maximum(least, gap / farthest)
    for _ in range(4):
        before, d = s, side_and_distance(gap / s)[1]
        density, h2 = normal_pdf(d), d * d / s
        q = s * density * (1 - d * mills_ratio(d))
        s = _householder(s, q, time_value, density, h2, h2 * (h2 - 3 / s))
    return s, before


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _invert(
    model: Callable[..., Batch],
    price: Batch,
    forward: Batch,
    strike: Batch,
    expiry: Batch,
    sign: Batch,
) -> Batch:
    """The vol, or minus the status where there is none. With one result, the work fuses."""
    intrinsic = positive_part(sign * (forward - strike))
    time_value, limits = price - intrinsic, jnp.finfo(price.dtype)
    size = jnp.maximum(jnp.abs(forward), jnp.abs(strike))
    rounding = jnp.where(intrinsic > 0, 2 * limits.eps, limits.tiny / limits.eps) * size
    valid = jnp.isfinite(price + forward + strike + expiry) & (expiry > 0)
    if model is black:
        valid &= (forward > 0) & (strike > 0)
        too_high = time_value >= jnp.minimum(forward, strike)
        s, before = _black_deviation(time_value, forward, strike)
    else:
        too_high = jnp.zeros_like(valid)
        s, before = _normal_deviation(time_value, forward, strike)
    # XLA turns a division by a root into a reciprocal root, which it does not vectorise.
    result = jnp.where(
        jnp.abs(s - before) <= _LAST_STEP * s,
        s * jnp.sqrt(expiry) / expiry,
        -float(QuoteStatus.NOT_CONVERGED),
    )
    for condition, status in (
        (too_high, QuoteStatus.ABOVE_MAXIMUM),
        (time_value <= rounding, QuoteStatus.NOT_IDENTIFIABLE),
        (time_value < -rounding, QuoteStatus.BELOW_INTRINSIC),
        (~valid, QuoteStatus.INVALID),
    ):
        result = jnp.where(condition, -float(status), result)
    return result


@_invert.defjvp
def _invert_jvp(
    model: Callable[..., Batch], at: tuple[Batch, ...], step: tuple[Batch, ...]
) -> tuple[Batch, Batch]:
    """The change in vol that keeps the model on the price. An unsolved quote has none."""
    result = _invert(model, *at)
    solved = result > 0
    vol, *terms = (jnp.where(solved, x, 1.0) for x in (result, *at[1:4]))

    def price(vol: Batch, forward: Batch, strike: Batch, expiry: Batch) -> Batch:
        return model(forward, strike, vol, expiry, call=at[4] > 0)

    vega = jax.jvp(lambda vol: price(vol, *terms), (vol,), (jnp.ones_like(vol),))[1]
    explained = jax.jvp(functools.partial(price, vol), terms, list(step[1:4]))[1]
    return result, jnp.where(solved, (step[0] - explained) / vega, 0.0)


def _implied(model: Callable[..., Batch], call: Flags, *terms: Floats) -> ImpliedVol:
    price, forward, strike, expiry, shift, discount, sign = as_floats(
        *terms, jnp.where(call, 1.0, -1.0)
    )
    result = _invert(model, price / discount, forward + shift, strike + shift, expiry, sign)
    status = jnp.where(result > 0, 0, -result).astype(jnp.int8)
    failed = jnp.where(result == -float(QuoteStatus.NOT_IDENTIFIABLE), 0.0, jnp.nan)
    return ImpliedVol(jnp.where(result > 0, result, failed), status)


_black_vol, _normal_vol = (
    elementwise(functools.partial(_implied, model)) for model in (black, bachelier)
)


def black_implied_vol(
    price: Floats,
    forward: Floats,
    strike: Floats,
    expiry: Floats,
    *,
    call: Flags = True,
    shift: Floats = 0.0,
    discount: Floats = 1.0,
) -> ImpliedVol:
    """The vol at which ``discount`` times ``black`` gives ``price``, with a status for each quote.

    >>> round(float(black_implied_vol(7.965567, 100.0, 100.0, 1.0).vol), 6)
    0.2
    """
    return _black_vol(call, price, forward, strike, expiry, shift, discount)


def bachelier_implied_vol(
    price: Floats,
    forward: Floats,
    strike: Floats,
    expiry: Floats,
    *,
    call: Flags = True,
    discount: Floats = 1.0,
) -> ImpliedVol:
    """As ``black_implied_vol``, for the normal vol of ``bachelier``."""
    return _normal_vol(call, price, forward, strike, expiry, 0.0, discount)
