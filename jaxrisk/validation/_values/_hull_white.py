"""Hull and White's model by finite differences.

The short rate is ``x`` plus a function of time, where ``dx = -a x dt + σ dW``. Values are rolled back
at the rate ``x`` alone, and the curve enters as a factor on each date's amounts.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs
from scipy.special import exprel, roots_legendre

_NODES, _REACH = 2401, 7.0
_LEAST_STEPS, _STEPS_A_YEAR = 16, 32
_LEAST_VOL = 1e-9
_GAMMA = 2 - np.sqrt(2)


def step_vols(speed: float, years: np.ndarray, dates: np.ndarray, vols: np.ndarray) -> np.ndarray:
    """The vol on the way to each of ``years``, from constant ones that give the variances on some dates."""
    if not (dates > 0).any():
        return np.full(len(years), vols[-1])
    dates, vols = dates[dates > 0], vols[dates > 0]
    spans = dates * exprel(2 * speed * dates)
    own = np.sqrt(np.diff(vols**2 * spans, prepend=0) / np.diff(spans, prepend=0))
    return own[np.minimum(np.searchsorted(dates, years), len(dates) - 1)]


def _integral_variance(speed: float, vols: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Of ``∫ x dt``."""
    nodes, weights = roots_legendre(32)
    gaps = np.diff(years, prepend=0.0)
    left = np.maximum((years[:, None] - years)[..., None] + gaps[:, None] * (1 + nodes) / 2, 0)
    return np.tril((left * exprel(-speed * left)) ** 2 @ weights) @ (vols**2 * gaps / 2)


def _generator(speed: float, vol: float, most: float, years: np.ndarray) -> np.ndarray:
    """Its three diagonals, on nodes that crowd where rates can be by the first date."""
    life = years[-1]
    near, far = (most * np.sqrt(t * exprel(-2 * speed * t)) for t in (years[years > 0][0], life))
    # Discounting gives low rates more weight, by the covariance of x with its integral.
    reach = _REACH * far + (most * life * exprel(-speed * life)) ** 2
    x = near * np.sinh(np.arcsinh(reach / near) * np.linspace(-1, 1, _NODES))
    down, up, drift = np.diff(x)[:-1], np.diff(x)[1:], -speed * x[1:-1]
    below = np.pad((vol**2 - drift * up) / (down * (down + up)), 1)
    above = np.pad((vol**2 + drift * down) / (up * (down + up)), 1)
    return np.array([below, -below - above - x, above])


def _roll(generator: np.ndarray, value: np.ndarray, years: float) -> np.ndarray:
    """By TR-BDF2, which damps what a kink excites."""
    steps = max(_LEAST_STEPS, int(_STEPS_A_YEAR * years))
    below, middle, above = -_GAMMA / 2 * years / steps * generator
    factors = dgttrf(below[1:], 1 + middle, above[:-1])[:5]
    for _ in range(steps):
        part = 2 * dgttrs(*factors, value)[0] - value
        value = dgttrs(*factors, (part - (1 - _GAMMA) ** 2 * value) / (_GAMMA * (2 - _GAMMA)))[0]
    return value


def roll_back(
    speed: float,
    vol: float | np.ndarray,
    years: np.ndarray,
    discounts: np.ndarray,
    settle: Callable[[int, np.ndarray], np.ndarray],
    claims: int = 1,
) -> float:
    """Today's value of the last of some claims, which are the columns of ``later``.

    ``settle(i, later)`` is their worth on date i, given that of all that follows it. ``vol`` may be
    one for the way to each date.
    """
    vols, value = (
        np.broadcast_to(np.maximum(vol, _LEAST_VOL), years.shape),
        np.zeros((_NODES, claims)),
    )
    factors = discounts * np.exp(-_integral_variance(speed, vols, years) / 2)
    for i, gap in reversed(list(enumerate(np.diff(years, prepend=0.0)))):
        generator = _generator(speed, vols[i], vols.max(), years)
        value = _roll(generator, factors[i] * settle(i, value / factors[i]), gap)
    return float(value[_NODES // 2, -1])
