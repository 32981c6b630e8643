"""Elementary functions that stay vectorised and keep finite derivatives."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS, _BIAS = 52, 1023
_SERIES_RADIUS = 0.25
# Moshier's fit to (ln(1 + t) - t + t²/2)/t³, for 1 + t within a factor √2 of one.
_LOG_NUMERATOR = (
    7.708387337558854,
    17.936867850781983,
    14.498922534161093,
    4.705791198788817,
    0.497494994976747,
    0.00010187566380458093,
)
_LOG_DENOMINATOR = (
    23.125162012676533,
    71.15447506185639,
    82.98752669127767,
    45.227914583753225,
    11.287358718916746,
    1.0,
)
# The first part of ln 2 is short, so that its multiples are exact.
_LN2_PARTS = 0.693145751953125, 1.4286068203094173e-06
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_HALF_TURN_SERIES = tuple(
    (-1) ** (k // 2) * (math.pi / 2) ** k / math.factorial(k) for k in range(22)
)


def as_floats(*values: ArrayLike) -> list[Array]:
    """Broadcast to one shape and one floating-point type."""
    arrays = [jnp.asarray(value) for value in values]
    dtype = jnp.result_type(float, *arrays)
    return jnp.broadcast_arrays(*(array.astype(dtype) for array in arrays))


def horner(coefficients: Sequence[float], x: Array) -> Array:
    """A polynomial, lowest power first, written out so that it fuses into one loop."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def split_horner(coefficients: Sequence[float], x: Array) -> Array:
    """The even and odd powers apart, so that a processor waits on chains of half the length."""
    square = x * x
    return horner(coefficients[::2], square) + x * horner(coefficients[1::2], square)


@jax.custom_jvp
@jax.jit
def log_positive(x: Array) -> Array:
    """The logarithm of a number from 1e-307 to 1e307, to three units in the last place.

    XLA's float64 logarithm is a scalar library call on a CPU, which stops the loop around it
    from being vectorised.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    # A product, not more bit twiddling: inside a loop, second derivatives bypass the rule below.
    mantissa = x * lax.bitcast_convert_type((_BIAS - exponent) << _MANTISSA_BITS, jnp.float64)
    t = mantissa - 1
    start = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + (t - t * t / 2)
    below = horner(_LOG_DENOMINATOR, t)
    # With the division last, XLA does not copy all this into every loop that uses the result.
    return (start * below + t * t * t * horner(_LOG_NUMERATOR, t)) / below


log_positive.defjvps(lambda tangent, _, x: tangent / x)


def exp_negative(x: Array) -> Array:
    """``e^x`` for x from -1e9 to zero, to three units in the last place.

    XLA's own has a division and guards against overflow, which slow a long loop.
    """
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    exponent = jnp.rint(x * (1 / math.log(2)))
    rest = x - exponent * _LN2_PARTS[0] - exponent * _LN2_PARTS[1]
    biased = jnp.maximum(exponent + _BIAS, 0).astype(jnp.int32).astype(jnp.int64)
    scale = lax.bitcast_convert_type(biased << _MANTISSA_BITS, jnp.float64)
    return split_horner(_EXP_SERIES, rest) * scale


def sqrt_or_zero(x: Array) -> Array:
    """The square root where ``x`` is positive, else zero with zero derivatives."""
    spent = x <= 0
    return jnp.where(spent, 0.0, jnp.sqrt(jnp.where(spent, 1.0, x)))


def positive_part(x: Array) -> Array:
    """``max(x, 0)``, whose slope at zero is zero and not a half."""
    return jnp.where(x <= 0, 0.0, x)


def cos_sin_pi(x: Array) -> tuple[Array, Array]:
    """``cos πx`` and ``sin πx`` by their series, as XLA's own are scalar library calls on a CPU."""
    half = x - 2 * lax.stop_gradient(jnp.floor(x / 2 + 0.5))
    cos, sin = (
        horner(_HALF_TURN_SERIES[::2], half * half),
        half * horner(_HALF_TURN_SERIES[1::2], half * half),
    )
    return (cos - sin) * (cos + sin), 2 * sin * cos


def series_near_zero(
    x: Array, series: Sequence[float], formula: Callable[[Array], Array], radius: float
) -> Array:
    """A formula with 0/0 at zero, replaced there by its Taylor series."""
    near = jnp.abs(x) < radius
    return jnp.where(
        near, horner(series, jnp.where(near, x, 0.0)), formula(jnp.where(near, radius, x))
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def decay_moment(power: int, x: Array) -> Array:
    """``∫ t^power e^(-xt) dt`` over [0, 1]. Its slope is the next one, which keeps graphs small."""

    near = jnp.abs(x) < _SERIES_RADIUS
    far = jnp.where(near, 1.0, x)
    decay = jnp.exp(-far)
    by_parts = 1 - decay
    for n in range(1, power + 1):
        by_parts = n * by_parts / far - decay
    series = [(-1) ** k / (math.factorial(k) * (k + power + 1)) for k in range(12)]
    # XLA copies cheap steps into every loop that uses their result, but stops at a division.
    return jnp.where(near, horner(series, jnp.where(near, x, 0.0)), by_parts) / far


@decay_moment.defjvp
def _decay_moment_jvp(power: int, at: tuple[Array], step: tuple[Array]) -> tuple[Array, Array]:
    return decay_moment(power, *at), -decay_moment(power + 1, *at) * step[0]


def mean_decay(x: ArrayLike) -> Array:
    """``(1 - e^(-x))/x``, which is 1 at zero."""
    return decay_moment(0, jnp.asarray(x, float))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest(x: Array, axis: int) -> Array:
    """``max``, whose own derivative is 0/0 if XLA rounds two copies of the operand differently."""
    return x.max(axis)


@largest.defjvp
def _largest_jvp(axis: int, at: tuple[Array], step: tuple[Array]) -> tuple[Array, Array]:
    places = lax.broadcasted_iota(int, at[0].shape, axis)
    chosen = places == at[0].argmax(axis, keepdims=True)
    return largest(*at, axis), jnp.where(chosen, step[0], 0.0).sum(axis)


def smallest(x: Array, axis: int) -> Array:
    return -largest(-x, axis)


recomputed = functools.partial(jax.checkpoint, prevent_cse=False)
"""For a loop's step. Reverse mode redoes it, which compiles far less than storing its temporaries."""
