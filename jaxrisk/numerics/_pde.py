"""Crank-Nicolson finite differences for a one-dimensional diffusion."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_DAMPED_STEPS = 2
_CELL_POINTS = 32


def generator(grid: Array, drift: Array, variance: Array, killing: Array) -> Array:
    """``drift ∂ + variance ∂²/2 - killing`` on an even grid, to second order.

    The ends need no boundary condition: the drift points inward there, and diffusion is nil or is
    dropped.
    """
    size, step = len(grid), grid[1] - grid[0]
    first = (np.eye(size, k=1) - np.eye(size, k=-1)) / 2
    first[0, :3], first[-1, -3:] = (-1.5, 2, -0.5), (0.5, -2, 1.5)
    second = np.eye(size, k=1) - 2 * np.eye(size) + np.eye(size, k=-1)
    second[[0, -1]] = 0
    return (
        drift[:, None] / step * first
        + variance[:, None] / (2 * step**2) * second
        - jnp.diag(killing)
    )


def cell_averages(function: Callable[[Array], Array], grid: Array) -> Array:
    """Averaging a payoff over each cell keeps second order wherever its kinks fall."""
    offsets = ((np.arange(_CELL_POINTS) + 0.5) / _CELL_POINTS - 0.5) * (grid[1] - grid[0])
    return function((grid[:, None] + offsets[None]).ravel()).reshape(len(grid), -1).mean(axis=1)


def march_back(
    operator: Array, values: Array, step: Array, steps: int, after: Callable[[Array, Array], Array]
) -> Array:
    """Take the steps, applying ``after(values, steps_left)`` to each one's result.

    The first are pairs of implicit half steps (Rannacher's start), which damp what a kink sets off.
    """
    half = jnp.linalg.inv(jnp.eye(len(values)) - step / 2 * operator)

    def advance(values: Array, left: Array) -> tuple[Array, None]:
        middle = half @ values
        values = lax.cond(
            left >= steps - _DAMPED_STEPS, lambda: half @ middle, lambda: 2 * middle - values
        )
        return after(values, left), None

    return lax.scan(advance, values, jnp.arange(steps), reverse=True)[0]


def read_off(grid: Array, values: Array, x: Array) -> Array:
    """Cubic interpolation."""
    place = (x - grid[0]) / (grid[1] - grid[0])
    first = jnp.clip(jnp.floor(place).astype(int) - 1, 0, len(grid) - 4)
    s = place - first
    weights = [
        -(s - 1) * (s - 2) * (s - 3) / 6,
        s * (s - 2) * (s - 3) / 2,
        -s * (s - 1) * (s - 3) / 2,
        s * (s - 1) * (s - 2) / 6,
    ]
    return jnp.stack(weights) @ lax.dynamic_slice(values, (first,), (4,))
