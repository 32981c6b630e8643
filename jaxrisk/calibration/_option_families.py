"""The models that can be fitted to option prices, in coordinates of order one.

Every point of a family's box is a valid model. Vols in its starts are multiples of the chain's own.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrisk.models.levy._cos_options import martingale
from jaxrisk.models.levy._cos_smile import Model
from jaxrisk.models.levy._heston import Heston
from jaxrisk.models.levy._levy import CGMY, NIG, Brownian, Levy, VarianceGamma
from jaxrisk.numerics._least_squares import Point


class Family(NamedTuple):
    """The first ``vols`` coordinates are the logarithms of vols."""

    model: Callable[[Point], Model]
    names: tuple[str, ...]
    box: np.ndarray
    starts: np.ndarray
    vols: int = 1


def _with_vol(process: Levy, point: Point) -> Levy:
    """At the speed that gives the square root of the share the mean that it has under that vol."""
    variance = -8 * martingale(process.exponent)(jnp.asarray(-0.5j)).real
    return process.scaled(jnp.exp(2 * point[0]) / variance)


def _tails(point: Point) -> tuple[Point, Point]:
    """How fast the density dies out on the left and on the right."""
    return jnp.exp(point[1]), 1 + jnp.exp(point[2])


def _brownian(point: Point) -> Model:
    return Brownian(sigma=jnp.exp(point[0]))


def _nig(point: Point) -> Model:
    left, right = _tails(point)
    return _with_vol(NIG(alpha=(left + right) / 2, beta=(left - right) / 2, delta=1.0), point)


def _variance_gamma(point: Point) -> Model:
    left, right = _tails(point)
    return _with_vol(
        VarianceGamma(sigma=jnp.sqrt(2 / (left * right)), theta=1 / right - 1 / left, nu=1.0), point
    )


def _cgmy(point: Point) -> Model:
    left, right = _tails(point)
    return _with_vol(CGMY(C=1.0, G=left, M=right, Y=point[3]), point)


def _heston(point: Point) -> Model:
    v0, theta, kappa, sigma = jnp.exp(point[:4] * np.array([2, 2, 1, 1]))
    return Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=point[4] / 2)


def _grid(*axes: object) -> np.ndarray:
    return np.array([*itertools.product(*axes)], float)  # type: ignore[call-overload]


_VOL, _TAIL = np.log([0.002, 10]), np.log([0.05, 1e3])
_TAILS = np.log([3, 15]), np.log([8, 40])
FAMILIES = {
    "bs": Family(_brownian, ("sigma",), np.array([_VOL]).T, _grid([0])),
    "nig": Family(
        _nig, ("alpha", "beta", "delta"), np.array([_VOL, _TAIL, _TAIL]).T, _grid([0], *_TAILS)
    ),
    "vg": Family(
        _variance_gamma,
        ("sigma", "theta", "nu"),
        np.array([_VOL, _TAIL, _TAIL]).T,
        _grid([0], *_TAILS),
    ),
    "cgmy": Family(
        _cgmy,
        ("C", "G", "M", "Y"),
        np.array([_VOL, _TAIL, _TAIL, [0.01, 1.95]]).T,
        _grid([0], *_TAILS, [0.45, 1.35]),
    ),
    "heston": Family(
        _heston,
        ("v0", "kappa", "theta", "sigma", "rho"),
        np.array([_VOL, _VOL, np.log([1e-3, 200]), np.log([1e-3, 20]), [-1.998, 1.998]]).T,
        _grid([0], [0], np.log([0.7, 4]), np.log([0.3, 1]), [-1.3, 0]),
        vols=2,
    ),
}
