"""Heston's stochastic variance."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrisk._errors import require
from jaxrisk.models._arguments import Parameter
from jaxrisk.numerics._shapes import Floats


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Heston:
    """``dv = κ(θ - v) dt + σ √v dW`` from ``v0``, where W has correlation ``rho`` with the share.

    Parameters are per year. The variance may reach zero: Feller's ``2κθ ≥ σ²`` is not needed.
    """

    v0: Parameter
    kappa: Parameter
    theta: Parameter
    sigma: Parameter
    rho: Parameter

    def check(self) -> "Heston":
        """Raise ``InputError`` unless the parameters are valid."""
        *positive, rho = map(float, vars(self).values())
        require(
            all(0 < x < math.inf for x in positive) and abs(rho) <= 1,
            f"{self} needs rho from -1 to 1, and the rest above zero.",
        )
        return self

    def log_characteristic(self, u: ArrayLike, time: Floats) -> Array:
        """``ln E exp(iu ln(S/F))``, in the form whose logarithm never crosses its branch cut."""
        u, square = jnp.asarray(u), self.sigma**2
        product, pull = u * (u + 1j), self.kappa - 1j * self.rho * self.sigma * u
        root = jnp.sqrt(pull**2 + square * product)
        # (pull - root)/σ², written so that nothing cancels as σ goes to zero.
        limit, spent = -product / (pull + root), 1 - jnp.exp(-root * time)
        excess = square * limit * spent / (2 * root)
        series = excess * (1 - excess * (1 / 2 - excess * (1 / 3 - excess / 4)))
        logarithm = jnp.where(excess.real**2 + excess.imag**2 < 1e-6, series, jnp.log(1 + excess))
        mean = self.kappa * self.theta * (limit * time - 2 * logarithm / square)
        return mean - self.v0 * product * spent / (2 * root * (1 + excess))
