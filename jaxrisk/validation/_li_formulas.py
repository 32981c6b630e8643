"""Li's hand-derived Tables 1 and 2, in NumPy and SciPy. This shares no code with the pricers.

The paper's misprints are put right: σ²t/2 lies outside the logarithm in d1, the discount rate is
r_T, and the rate inside theta's bracket is r_t.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, ndtr


class CapletPoint(NamedTuple):
    """A caplet on a unit notional that fixes at t and pays at T, with zero-coupon prices to each."""

    t: np.ndarray
    T: np.ndarray
    near_price: np.ndarray
    far_price: np.ndarray
    strike: np.ndarray
    vol: np.ndarray


class CapletRisk(NamedTuple):
    """``theta`` is the paper's: ∂V/∂t a year, with the payment date and both zero rates still."""

    value: np.ndarray
    reset_flow: np.ndarray
    payment_flow: np.ndarray
    theta: np.ndarray


def hand_formulas(point: CapletPoint, is_cap: bool) -> CapletRisk:
    t, T, near_price, far_price, K, vol = point
    tau, r_t = T - t, -np.log(near_price) / t
    F = np.log(near_price / far_price) / tau
    d1 = (np.log(F / K) + vol**2 * t / 2) / (vol * np.sqrt(t))
    d2 = d1 - vol * np.sqrt(t)
    scale = tau * far_price
    density = K * np.exp(-(d2**2) / 2)
    decay = vol / (2 * np.sqrt(t)) * density / np.sqrt(2 * np.pi)

    # Far out of the money the price's two terms cancel, so their common factor is taken out first.
    sign = 1 if is_cap else -1
    tail1, tail2 = (erfcx(np.abs(d) / np.sqrt(2)) / 2 for d in (d1, d2))
    far_out = (sign * d1 < 0) & (sign * d2 < 0)
    terms = np.where(far_out, density * (tail1 - tail2), F * ndtr(sign * d1) - K * ndtr(sign * d2))
    value = scale * sign * terms
    if is_cap:
        return CapletRisk(
            value,
            scale * ndtr(d1) / tau,
            scale * ((F - 1 / tau) * ndtr(d1) - K * ndtr(d2)),
            scale * ((K * ndtr(d2) - r_t * ndtr(d1)) / tau + decay),
        )
    return CapletRisk(
        value,
        scale * -ndtr(-d1) / tau,
        scale * (K * ndtr(-d2) - (F - 1 / tau) * ndtr(-d1)),
        scale * ((r_t * ndtr(-d1) - K * ndtr(-d2)) / tau + decay),
    )
