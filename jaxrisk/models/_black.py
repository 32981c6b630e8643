"""European option prices on a lognormal or a normal forward."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxrisk.numerics._elementary import (
    as_floats,
    exp_negative,
    log_positive,
    positive_part,
    sqrt_or_zero,
)
from jaxrisk.numerics._normal import (
    mills_difference,
    mills_ratio,
    normal_cdf,
    normal_pdf,
    side_and_distance,
)
from jaxrisk.numerics._shapes import Batch, Flags, Floats

# Below this the time value is lost in rounding, while its derivatives would overflow.
_LEAST_DEVIATION = 1e-18


def _d1(forward: Array, strike: Array, deviation: Array) -> Array:
    return log_positive(forward / strike) / deviation + deviation / 2


@jax.custom_jvp
@jax.jit
def _uncertain(f: Array, k: Array, s: Array, sign: Array) -> Array:
    """F φ(d1) = K φ(d2), so both normal tails share one exponential."""
    d1 = _d1(f, k, s)
    side1, distance1 = side_and_distance(d1)
    side2, _ = side_and_distance(d1 - s)
    tails = mills_difference(d1, d1 - s)
    density = exp_negative(-0.5 * distance1 * distance1) * (1 / math.sqrt(2 * math.pi))
    return (f * (side1 + sign) - k * (side2 + sign)) / 2 - f * density * tails


@_uncertain.defjvp
@jax.jit
def _uncertain_jvp(at: tuple[Array, ...], step: tuple[Array, ...]) -> tuple[Array, Array]:
    """Exercise is optimal, so the price is stationary in d1, and a slope need not go through it."""
    d1, sign = _d1(*at[:3]), at[3]

    def price(f: Array, k: Array, s: Array) -> Array:
        return sign * (f * normal_cdf(sign * d1) - k * normal_cdf(sign * (d1 - s)))

    return _uncertain(*at), jax.jvp(price, at[:3], step[:3])[1]


def black(
    forward: Floats,
    strike: Floats,
    vol: Floats,
    expiry: Floats,
    *,
    call: Flags = True,
    shift: Floats = 0.0,
) -> Batch:
    """Black's undiscounted price, ``ω (F N(ω d1) - K N(ω d2))`` with ω = 1 for a call and -1 for a put.

    ``d1 = ln(F/K)/(σ√t) + σ√t/2`` and ``d2 = d1 - σ√t``, where ``shift`` is added to both forward
    and strike. ``vol`` is a decimal per √year and ``expiry`` is in years. Where the vol, the
    expiry, F or K is not positive, the price is the intrinsic value.

    >>> round(float(black(100.0, 100.0, 0.2, 1.0)), 6)
    7.965567
    """
    forward, strike, vol, expiry, shift, sign = as_floats(
        forward, strike, vol, expiry, shift, jnp.where(call, 1.0, -1.0)
    )
    deviation = vol * sqrt_or_zero(expiry)
    # The forward is masked apart from the rest, which often stays the same across scenarios.
    certain, below_zero = (
        (deviation <= _LEAST_DEVIATION) | (strike + shift <= 0),
        forward + shift <= 0,
    )
    k, s = (jnp.where(certain, 1.0, x) for x in (strike + shift, deviation))
    f = jnp.where(below_zero, 1.0, forward + shift)

    price = _uncertain(f, k, s, sign)
    return jnp.where(certain | below_zero, positive_part(sign * (forward - strike)), price)


def bachelier(
    forward: Floats,
    strike: Floats,
    vol: Floats,
    expiry: Floats,
    *,
    call: Flags = True,
) -> Batch:
    """Bachelier's undiscounted price, ``σ√t (d N(d) + φ(d))`` with ``d = ω (F - K)/(σ√t)``.

    ``vol`` is in the forward's own units per √year: 0.01 is 100 bp for a rate.

    >>> round(float(bachelier(-0.005, -0.005, 0.01, 1.0)), 8)
    0.00398942
    """
    forward, strike, vol, expiry, sign = as_floats(
        forward, strike, vol, expiry, jnp.where(call, 1.0, -1.0)
    )
    deviation = vol * sqrt_or_zero(expiry)
    spent = deviation <= _LEAST_DEVIATION
    s = jnp.where(spent, 1.0, deviation)
    moneyness = sign * (forward - strike)
    _, distance = side_and_distance(moneyness / s)
    time_value = s * normal_pdf(distance) * (1 - distance * mills_ratio(distance))
    return positive_part(moneyness) + jnp.where(spent, 0.0, time_value)


def black_scholes(
    spot: Floats,
    strike: Floats,
    vol: Floats,
    expiry: Floats,
    rate: Floats = 0.0,
    dividend_yield: Floats = 0.0,
    *,
    call: Flags = True,
) -> Batch:
    """A European option on a share: Black's price on ``S e^(-qt)`` and ``K e^(-rt)``.

    The rate and the yield are continuous.

    >>> round(float(black_scholes(42.0, 40.0, 0.2, 0.5, 0.1)), 2)
    4.76
    """
    spot, strike, expiry, rate, carry = as_floats(spot, strike, expiry, rate, dividend_yield)
    prepaid, strike_now = spot * jnp.exp(-carry * expiry), strike * jnp.exp(-rate * expiry)
    return black(prepaid, strike_now, vol, expiry, call=call)
