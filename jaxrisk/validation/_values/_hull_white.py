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


def _integral_variance(speed: float, vol: float, years: np.ndarray) -> np.ndarray:
    """Of ``∫ x dt``."""
    nodes, weights = roots_legendre(64)
    times = years[:, None] * (1 + nodes) / 2
    return years / 2 * ((vol * times * exprel(-speed * times)) ** 2 @ weights)


def _generator(speed: float, vol: float, years: np.ndarray) -> np.ndarray:
    """Its three diagonals, on nodes that crowd where rates can be by the first date."""
    life = years[-1]
    near, far = (vol * np.sqrt(t * exprel(-2 * speed * t)) for t in (years[years > 0][0], life))
    # Discounting gives low rates more weight, by the covariance of x with its integral.
    reach = _REACH * far + (vol * life * exprel(-speed * life)) ** 2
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
    vol: float,
    years: np.ndarray,
    discounts: np.ndarray,
    settle: Callable[[int, np.ndarray], np.ndarray],
    claims: int = 1,
) -> float:
    """Today's value of the last of some claims, which are the columns of ``later``.

    ``settle(i, later)`` is their worth on date i, given that of all that follows it.
    """
    vol = max(vol, _LEAST_VOL)
    generator, value = _generator(speed, vol, years), np.zeros((_NODES, claims))
    factors = discounts * np.exp(-_integral_variance(speed, vol, years) / 2)
    for i, gap in reversed(list(enumerate(np.diff(years, prepend=0.0)))):
        value = _roll(generator, factors[i] * settle(i, value / factors[i]), gap)
    return float(value[_NODES // 2, -1])
