"""Minimisation with optax's L-BFGS, compiled from start to finish."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_SCOUTING_TOLERANCE, _FINAL_TOLERANCE = 3e-2, 1e-6
_MOST_STEPS = 300


class Minimum(NamedTuple):
    point: Any
    value: Any
    gradient: Any
    hessian: Any


def _descend(loss: Callable[[Array], Array], start: Array, tolerance: Array) -> tuple[Array, Array]:
    import optax  # Slow to import, and most commands fit nothing.

    search = optax.scale_by_zoom_linesearch(max_linesearch_steps=20, initial_guess_strategy="one")
    solver = optax.lbfgs(memory_size=max(len(start), 4) + 1, linesearch=search)
    value_and_grad = optax.value_and_grad_from_state(loss)

    def step(carry: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
        point, state, _ = carry
        value, gradient = value_and_grad(point, state=state)
        change, state = solver.update(
            gradient, state, point, value=value, grad=gradient, value_fn=loss
        )
        steep = jnp.abs(optax.tree.get(state, "grad")).max() > tolerance
        falling = optax.tree.get(state, "value") < value
        return (
            point + change,
            state,
            steep & falling & (optax.tree.get(state, "count") < _MOST_STEPS),
        )

    point, state, _ = lax.while_loop(
        lambda carry: carry[2], step, (start, solver.init(start), jnp.array(True))
    )
    return point, optax.tree.get(state, "value")


def minimise(loss: Callable[[Array], Array], starts: Array) -> Minimum:
    """Scout from each start, go on from the best, and finish with Newton's method.

    ``loss`` should be of order one, as a mean is. A line search cannot see the last digits of a
    minimum, which is why Newton finishes; the Hessian is wanted for standard errors anyway.
    """

    def run(
        best: tuple[Array, Array], job: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        start, final = job
        tolerance = jnp.where(final, _FINAL_TOLERANCE, _SCOUTING_TOLERANCE)
        point, value = _descend(loss, jnp.where(final, best[0], start), tolerance)
        better = value < best[1]
        return (jnp.where(better, point, best[0]), jnp.where(better, value, best[1])), None

    jobs = jnp.concatenate([starts, starts[:1]]), np.arange(len(starts) + 1) == len(starts)
    (point, _), _ = lax.scan(run, (starts[0], jnp.array(jnp.inf)), jobs)

    def slope(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(loss)(point)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(point)
    return Minimum(point, value, gradient, hessian)


def newton_step(minimum: Minimum, free: np.ndarray) -> tuple[np.ndarray, float, np.ndarray | None]:
    """The step to the quadratic's minimum, the fall that it promises, and the Hessian's inverse.

    If the free parameters do not lie in a bowl there is no inverse, and the fall is infinite.
    """
    block = np.ix_(free, free)
    if (
        not np.isfinite(minimum.hessian[block]).all()
        or np.linalg.eigvalsh(minimum.hessian[block])[0] <= 0
    ):
        return np.zeros(len(free)), np.inf, None
    inverse = np.zeros_like(minimum.hessian)
    inverse[block] = np.linalg.inv(minimum.hessian[block])
    step = -inverse @ np.where(free, minimum.gradient, 0.0)
    return step, float(-step[free] @ minimum.gradient[free] / 2), inverse
