"""The modified Bessel function of the second kind, which JAX lacks."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrisk.numerics._elementary import as_floats, horner, log_positive
from jaxrisk.numerics._quadrature import chebyshev, clenshaw

_NODES = 128
_E_FOLDS = 38.0
_SERIES_TERMS, _CHEBYSHEV_TERMS = 13, 24


def scaled_log_bessel_k(order: Array, x: Array) -> Array:
    """``ln K(x) + x``, from ``K = ∫ exp(-x cosh t) cosh(νt) dt`` over t > 0.

    The integrand is analytic and dies fast, so the midpoint rule converges geometrically once the
    nodes span its peak. Autodiff under the integral then gives both derivatives.
    """
    order = jnp.where(order < 0, -order, order)
    nu, z = lax.stop_gradient(order), lax.stop_gradient(x)
    radius, peak = jnp.hypot(nu, z), jnp.arcsinh(nu / z)
    slow = _E_FOLDS / jnp.maximum(nu, 1e-10)
    before = jnp.minimum(
        2 * jnp.arcsinh(jnp.sqrt(_E_FOLDS / 2 * (radius + nu)) / z),
        slow / 2 + jnp.sqrt(slow * (slow / 4 + 2)),
    )
    start = jnp.maximum(peak - before, 0.0)
    step = (peak + 2 * jnp.arcsinh(jnp.sqrt(_E_FOLDS / 2 / radius)) - start) / _NODES
    height = nu * peak - nu**2 / (radius + z)

    t = start[..., None] + jnp.tensordot(step, np.arange(_NODES) + 0.5, axes=0)
    grown = jnp.expm1(t)
    exponent = -x[..., None] * (grown * grown / (2 + 2 * grown)) - height[..., None]
    tilt = order[..., None] * t
    return height + jnp.log(
        (jnp.exp(exponent + tilt) + jnp.exp(exponent - tilt)).sum(-1) * step / 2
    )


def log_bessel_k(order: ArrayLike, x: ArrayLike) -> Array:
    """``ln K_ν(x)`` for real ν and x ≥ 1e-14, differentiable in both.

    >>> round(float(log_bessel_k(0.5, 2.0)), 10)  # ln √(π/4) - 2
    -2.1207822376
    """
    order, x = as_floats(order, x)
    return scaled_log_bessel_k(order, x) - x


@functools.cache
def _tail_coefficients(order: int) -> np.ndarray:
    """``√x eˣ K(x)`` for x ≥ 2, as a Chebyshev series in 4/x - 1."""
    from scipy.special import k0e, k1e

    nodes, to_coefficients = chebyshev(_CHEBYSHEV_TERMS)
    x = 4 / (nodes[1:] + 1)
    return to_coefficients @ np.append(math.sqrt(math.pi / 2), np.sqrt(x) * (k0e, k1e)[order](x))


def _near_zero(x: Array) -> tuple[Array, Array]:
    """The ascending series of K0 and K1."""
    k = np.arange(_SERIES_TERMS)
    factorial = np.cumprod(np.maximum(k, 1), dtype=float)
    digamma = np.cumsum(np.append(-np.euler_gamma, 1 / (k + 1)))
    even, odd = 1 / factorial**2, 1 / (factorial**2 * (k + 1))
    square, log_half = x * x / 4, log_positive(x / 2)
    k0 = horner((even * digamma[:-1]).tolist(), square) - log_half * horner(even.tolist(), square)
    mixed = horner((odd * (digamma[:-1] + digamma[1:]) / 2).tolist(), square)
    return k0, 1 / x + x / 2 * (log_half * horner(odd.tolist(), square) - mixed)


@jax.custom_jvp
def scaled_bessel_k01(x: Array) -> tuple[Array, Array]:
    """``eˣ K0(x)`` and ``eˣ K1(x)``: the fast path for the NIG density."""
    small = x < 2
    near, far = jnp.where(small, x, 2.0), jnp.where(small, 2.0, x)
    k0, k1 = (
        jnp.where(
            small,
            jnp.exp(near) * series,
            clenshaw(_tail_coefficients(order), 4 / far - 1) / jnp.sqrt(far),
        )
        for order, series in enumerate(_near_zero(near))
    )
    return k0, k1


@scaled_bessel_k01.defjvp
def _scaled_bessel_k01_jvp(
    at: tuple[Array], step: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    k0, k1 = scaled_bessel_k01(*at)
    return (k0, k1), ((k0 - k1) * step[0], (k1 - k0 - k1 / at[0]) * step[0])
