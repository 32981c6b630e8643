"""VaR and ES of a sample of losses."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np


def tail_size(count: int, confidence: float) -> int:
    """⌈n(1 - c)⌉ in exact arithmetic: in floating point 1 - 0.99 is above 0.01."""
    return math.ceil(count * (1 - Fraction(str(confidence))))


def var_and_es(losses: np.ndarray, confidence: float) -> tuple[float, float]:
    """The k-th worst loss, and the mean of the k worst."""
    worst = -np.partition(-losses, size := tail_size(len(losses), confidence) - 1)[: size + 1]
    return float(worst.min()), float(worst.mean())


def neighbours(count: int, confidence: float) -> int:
    """How many simulated scenarios on each side of the VaR share in its contributions."""
    size = tail_size(count, confidence)
    return min(size // 4, count - size)


class Tail(NamedTuple):
    """The worst scenarios, with a column of weights on them for the VaR and one for the ES."""

    scenarios: np.ndarray
    weights: np.ndarray


def tail_of(losses: np.ndarray, confidence: float, spread: int) -> Tail:
    """One simulated scenario splits its loss among trades by luck, so its neighbours count too.

    ``spread`` on each side are averaged, the sides weighted so that the mean loss is still the VaR.
    """
    size = tail_size(len(losses), confidence)
    scenarios = np.argsort(-losses, kind="stable")[: size + spread]
    weights = np.zeros((len(scenarios), 2))
    weights[:size, 1] = 1 / size
    worse, better = slice(size - 1 - spread, size), slice(size - 1, None)
    high, var, low = (losses[scenarios[part]].mean() for part in (worse, size - 1, better))
    share = np.clip((var - low) / (high - low), 0, 1) if high > low else 0.5
    weights[worse, 0] += share / (spread + 1)
    weights[better, 0] += (1 - share) / (spread + 1)
    return Tail(scenarios, weights)
