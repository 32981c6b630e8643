"""The noncentral chi-square distribution, as a Poisson mixture of gamma distributions.

The mixture's terms are smooth in their index, so where there are many, every so-many will do.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammainc, gammaln, logsumexp

from jaxrisk.numerics._normal import FAR_TAIL, normal_cdf, normal_pdf

_CDF_TERMS, _DENSITY_TERMS = 160, 48
_REACH = 8.5
# From here the mixture loses digits and the Edgeworth series has gained them.
_NEARLY_NORMAL = 1e5


def _window(centre: Array, width: Array, terms: int, reach: float) -> tuple[Array, Array]:
    """Indices that span a peak, along a new last axis, and the stride between them."""
    centre, stride = lax.stop_gradient((centre, jnp.maximum(2 * reach * width / terms, 1.0)))
    start = jnp.maximum(jnp.floor(centre - terms / 2 * stride), 0.0)
    return start[..., None] + jnp.tensordot(stride, np.arange(terms), axes=0), stride


def _edgeworth_cdf(x: Array, dof: Array, noncentrality: Array) -> Array:
    variance = 2 * (dof + 2 * noncentrality)
    z = jnp.clip((x - dof - noncentrality) / jnp.sqrt(variance), -FAR_TAIL, FAR_TAIL)
    k3, k4, k5 = (
        2 ** (n - 1) * (dof + n * noncentrality) / n / variance ** (n / 2) for n in (3, 4, 5)
    )
    hermite = [jnp.ones_like(z), z]
    for n in range(1, 8):
        hermite.append(z * hermite[n] - n * hermite[n - 1])
    terms = {2: k3, 3: k4, 5: k3**2 / 2, 4: k5, 6: k3 * k4, 8: k3**3 / 6}
    return normal_cdf(z) - normal_pdf(z) * sum(weight * hermite[n] for n, weight in terms.items())


def noncentral_chi_square_cdf(x: Array, dof: Array, noncentrality: Array) -> Array:
    large, positive = dof + noncentrality > _NEARLY_NORMAL, x > 0
    y, shape, mean = (jnp.where(large | ~positive, 1.0, v / 2) for v in (x, dof, noncentrality))
    index, _ = _window(mean, jnp.sqrt(mean), _CDF_TERMS, 10.0)
    log_weights = index * jnp.log(jnp.maximum(mean, 1e-300))[..., None] - gammaln(index + 1)
    weights = jnp.exp(log_weights - logsumexp(log_weights, axis=-1, keepdims=True))
    mixture = (weights * gammainc(shape[..., None] + index, y[..., None])).sum(axis=-1)
    return jnp.where(
        positive, jnp.where(large, _edgeworth_cdf(x, dof, noncentrality), mixture), 0.0
    )


def noncentral_chi_square_log_density(x: Array, dof: Array, noncentrality: Array) -> Array:
    """For positive ``x`` and ``noncentrality``."""
    order, product = dof / 2 - 1, x * noncentrality / 4
    peak = jnp.maximum((jnp.sqrt(order**2 + 4 * product) - order) / 2, 1e-3)
    width = jnp.sqrt(1 / (1 / peak + 1 / jnp.maximum(peak + order, 1e-3)))
    index, stride = _window(peak, width, _DENSITY_TERMS, _REACH)
    terms = (
        index * jnp.log(product)[..., None]
        - gammaln(index + 1)
        - gammaln(index + order[..., None] + 1)
    )
    return (
        logsumexp(terms, axis=-1)
        + jnp.log(stride)
        + order * jnp.log(x / 2)
        - (x + noncentrality) / 2
        - math.log(2)
    )
