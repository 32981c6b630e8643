"""Quadrature rules and Chebyshev interpolation."""

import functools
from typing import Any

import numpy as np


@functools.cache
def gauss_legendre(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def chebyshev(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Rising nodes on [-1, 1], ends included, and the matrix from values there to coefficients."""
    nodes = -np.cos(np.pi * np.arange(size) / (size - 1))
    return nodes, np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, size - 1))


def clenshaw(coefficients: Any, x: Any) -> Any:
    """A Chebyshev series whose first axis is the degree, written out so that it fuses."""
    twice, latest, before = 2 * x, 0.0, 0.0
    for degree in range(len(coefficients) - 1, 0, -1):
        latest, before = twice * latest + (coefficients[degree] - before), latest
    return x * latest + (coefficients[0] - before)
