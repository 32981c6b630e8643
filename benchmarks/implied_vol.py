"""Black vols from a million prices."""

import math

import jax
import numba
import numpy as np
import QuantLib as ql

from benchmarks.harness import compare, first_call, medians
from jaxrisk.models import black, black_implied_vol

NOW, GOAL = 3, 10
FORWARD, QUANTLIB_SAMPLE = 100.0, 20_000


@numba.njit(parallel=True, fastmath=True)
def numba_vols(prices, strikes, expiries):
    """Halley's method on the log price, from Corrado and Miller's guess or else the inflection."""
    vols = np.empty_like(prices)
    for i in numba.prange(len(prices)):
        low, high = min(FORWARD, strikes[i]), max(FORWARD, strikes[i])
        k, price = math.log(high / low), prices[i]
        middle = price + (high - low) / 2
        root = middle * middle - (high - low) ** 2 / math.pi
        if root > 0:
            s = math.sqrt(2 * math.pi) * (middle + math.sqrt(root)) / (low + high)
        else:
            s = min(math.sqrt(2 * k), k / math.sqrt(-math.log(price / low)))
        for _ in range(50):
            d1 = s / 2 - k / s
            d2 = d1 - s
            value = (low * math.erfc(-d1 / math.sqrt(2)) - high * math.erfc(-d2 / math.sqrt(2))) / 2
            slope = low * math.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi) / value
            newton = math.log(price / value) / slope
            step = newton / max(1 + newton * (d1 * d2 / s - slope) / 2, 0.5)
            s = max(s + step, s / 4)
            if abs(step) < 3e-5 * s:
                break
        vols[i] = s / math.sqrt(expiries[i])
    return vols


def run(scale):
    size, random = round(1_000_000 * scale), np.random.default_rng(0)
    vols, expiries = random.uniform(0.05, 0.8, size), random.uniform(0.02, 5, size)
    strikes = FORWARD * np.exp(random.uniform(-4, 4, size) * vols * np.sqrt(expiries))
    calls = strikes > FORWARD
    prices = np.asarray(black(FORWARD, strikes, vols, expiries, call=calls))
    price, strike, expiry, call = jax.device_put((prices, strikes, expiries, calls))
    sample = list(
        zip(
            *(x[:QUANTLIB_SAMPLE].tolist() for x in (calls, strikes, prices, expiries)), strict=True
        )
    )

    def ours():
        return black_implied_vol(price, FORWARD, strike, expiry, call=call).vol

    def with_numba():
        return numba_vols(prices, strikes, expiries)

    def with_quantlib():
        solve, guess = ql.blackFormulaImpliedStdDev, ql.nullDouble()
        return [
            solve(ql.Option.Call if c else ql.Option.Put, k, FORWARD, p, 1.0, 0.0, guess, 1e-12)
            / math.sqrt(t)
            for c, k, p, t in sample
        ]

    cold = first_call(ours)
    for solver in (ours, with_numba):
        np.testing.assert_allclose(solver(), vols, rtol=0, atol=1e-12)
    np.testing.assert_allclose(with_quantlib(), vols[: len(sample)], rtol=0, atol=1e-9)
    own, loop, quantlib = medians(ours, with_numba, with_quantlib, rounds=11)
    share = len(sample) / size
    return {
        **(compare(own, loop) if loop < quantlib / share else compare(own, quantlib, share)),
        **cold,
        "work": f"{size:,} Black vols to 1e-12, against the faster of Halley's method in Numba on all "
        f"cores ({loop:.2g} s) and QuantLib ({quantlib / share:.2g} s).",
    }
