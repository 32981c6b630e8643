"""A ten-year cap in a 40-rate, three-factor LIBOR market model, at equal standard error."""

import math

import jax.numpy as jnp
import numba
import numpy as np

import jaxrisk as jr
from benchmarks.harness import compare, first_call, medians
from jaxrisk.models import LiborMarketModel, humped_vol

NOW, GOAL = 3, 10
STRIKE, PAIRS = 0.045, 20_000


def cap(path):
    return (path.accruals * jnp.maximum(path.fixings - STRIKE, 0)) @ path.deflators


@numba.njit(parallel=True, fastmath=True)
def peer_pairs(forwards, deviations, loadings, accrual, pairs):
    """The same scheme on antithetic pairs, with the drift summed by factor and dead rates skipped."""
    size, factors = loadings.shape
    values = np.zeros(pairs)
    for pair in numba.prange(pairs):
        normals = np.random.standard_normal((size, factors))  # noqa: NPY002  Numba's own generator.
        before, after = np.zeros(factors), np.zeros(factors)
        for sign in (-1.0, 1.0):
            rates, deflator = forwards.copy(), 1.0
            for step in range(size):
                deflator /= 1 + accrual * rates[step]
                values[pair] += deflator * accrual * max(rates[step] - STRIKE, 0) / 2
                before[:], after[:] = 0, 0
                for i in range(step + 1, size):
                    deviation, noise, first, second = deviations[step, i], 0.0, 0.0, 0.0
                    weight = deviation * accrual * rates[i] / (1 + accrual * rates[i])
                    for f in range(factors):
                        before[f] += weight * loadings[i, f]
                        first += before[f] * loadings[i, f]
                        noise += sign * normals[step, f] * loadings[i, f]
                    guess = rates[i] * math.exp(deviation * (first + noise - deviation / 2))
                    weight = deviation * accrual * guess / (1 + accrual * guess)
                    for f in range(factors):
                        after[f] += weight * loadings[i, f]
                        second += after[f] * loadings[i, f]
                    rates[i] = guess * math.exp(deviation * (second - first) / 2)
    return values


def run(scale):
    curve = jr.Curve.from_zero_rates({"1Y": 0.04, "10Y": 0.046})
    model = LiborMarketModel.from_curve(
        curve, np.arange(41) / 4, humped_vol(0.05, 0.15, 0.7, 0.15), factors=3
    )
    loadings = np.array(model.loadings) / np.linalg.norm(model.loadings, axis=1, keepdims=True)
    paths = round(16_384 * scale)

    def ours():
        return model.simulate(cap, paths=paths)

    def peer():
        return peer_pairs(np.array(model.forwards), np.array(model.vols) / 2, loadings, 0.25, PAIRS)

    cold = first_call(ours)
    exact, sample = float(model.caplets(STRIKE).sum()), peer()
    error = math.sqrt(
        np.mean(
            [model.simulate(cap, paths=paths, seed=seed).standard_error ** 2 for seed in range(4)]
        )
    )
    assert abs(ours().price - exact) < 4 * error
    assert abs(sample.mean() - exact) < 4 * sample.std() / math.sqrt(PAIRS)
    times = medians(ours, peer)
    per_path = times[0] / paths, times[1] / (2 * PAIRS)
    return {
        **compare(*times, PAIRS / (sample.std() / error) ** 2),
        **cold,
        "work": f"a ten-year cap on 40 rates and 3 factors to {error / exact:.3%}, against a Numba loop "
        f"of antithetic paths on all cores. The gain is from Sobol points on principal components: a "
        f"path takes {1e6 * per_path[0]:.0f} µs here and {1e6 * per_path[1]:.0f} µs there.",
    }
