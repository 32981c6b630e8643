"""One comparison of two ways to get the same numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Check(NamedTuple):
    name: str
    against: str
    points: int
    error: float
    tolerance: float
    passed: bool
    worst: str


def summarise(
    name: str, against: str, errors: np.ndarray, tolerance: float, describe: Callable[[int], str]
) -> Check:
    """``errors`` has one row per case, and NaN fails. ``describe`` names a case."""
    errors = np.where(np.isnan(errors), np.inf, errors).reshape(len(errors), -1)
    worst = int(errors.max(axis=1).argmax())
    error = float(errors.max())
    return Check(name, against, errors.size, error, tolerance, error <= tolerance, describe(worst))


def relative_error(
    computed: np.ndarray, expected: np.ndarray, floor: np.ndarray | float = 0.0
) -> np.ndarray:
    """Relative to at least ``floor``. Numbers too small for a full set of digits count as zero."""
    return np.abs(computed - expected) / np.maximum(np.abs(expected), floor + 1e-280)
