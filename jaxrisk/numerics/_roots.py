"""Root finders whose results are differentiated implicitly."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_NEWTON_STEPS = 40


def solve_system(residual: Callable[[Array], Array], guess: Array) -> Array:
    """Solve a small square system by Newton's method. The result is NaN if it does not settle."""
    # Convergence is quadratic, so a step this small leaves an error below rounding.
    tolerance = float(jnp.finfo(guess.dtype).eps) ** 0.625

    def newton(function: Callable[[Array], Array], start: Array) -> Array:
        def step(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
            x, _, steps = state
            slope, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
            change = jnp.linalg.solve(slope, value)
            return x - change, jnp.abs(change).max(), steps + 1

        root, last_change, _ = lax.while_loop(
            lambda state: (state[1] > tolerance) & (state[2] < _MOST_NEWTON_STEPS),
            step,
            (start, jnp.asarray(jnp.inf, start.dtype), 0),
        )
        return jnp.where(last_change <= tolerance, root, jnp.nan)

    def solve_linear(linear: Callable[[Array], Array], target: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(target)), target)

    return lax.custom_root(residual, guess, newton, solve_linear)
