"""Whether a series' changes look stationary and independent, as the models assume."""

import math
import warnings

import numpy as np

_PERMUTATIONS, _BINS = 499, 128


def change_point_statistic(values: np.ndarray) -> float:
    """Rémillard's Kolmogorov-Smirnov statistic: ``max |Σ_{i≤k} (1[X_i ≤ x] - F(x))| / √n``."""
    levels, largest = np.unique(values), 0.0
    for block in np.array_split(levels, -(-len(levels) // 256)):
        below = values <= block[:, None]
        largest = max(
            largest, np.abs(np.cumsum(below - below.mean(axis=1, keepdims=True), axis=1)).max()
        )
    return largest / math.sqrt(len(values))


def _change_point_p(values: np.ndarray) -> float:
    """By permutation, with the statistic taken on a grid of times and ranks to keep it quick."""
    size = len(values)
    times = np.arange(size) * _BINS // size
    ranks = np.searchsorted(np.sort(values), values) * _BINS // size

    def statistic(ranks: np.ndarray) -> float:
        counts = np.bincount(times * _BINS + ranks, minlength=_BINS**2).reshape(_BINS, _BINS)
        counts = counts.cumsum(axis=0).cumsum(axis=1)
        return np.abs(counts - np.outer(counts[:, -1], counts[-1]) / size).max()

    random, seen = np.random.default_rng(0), statistic(ranks)
    beyond = sum(statistic(random.permutation(ranks)) >= seen for _ in range(_PERMUTATIONS))
    return (1 + beyond) / (1 + _PERMUTATIONS)


def diagnose(levels: np.ndarray, changes: np.ndarray) -> dict[str, dict[str, float]]:
    """The ADF test has a constant, and lags chosen by AIC."""
    from statsmodels.tsa.stattools import adfuller

    tests = {}
    for name, values in (("level", levels), ("change", changes)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            adf, adf_p, *_ = adfuller(values)
        tests[name] = {
            "adf": float(adf),
            "adf_p": float(adf_p),
            "change_point": float(change_point_statistic(values)),
            "change_point_p": float(_change_point_p(values)),
            "autocorrelation": float(np.corrcoef(values[1:], values[:-1])[0, 1]),
        }
    return tests
