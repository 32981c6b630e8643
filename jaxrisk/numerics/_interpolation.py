"""Linear interpolation as indices and weights, for NumPy and JAX alike."""

from typing import Any

import jax.numpy as jnp
import numpy as np


def namespace(*arrays: Any) -> Any:
    """NumPy if all the arrays are NumPy's, which spares host-side work a compilation."""
    return np if all(isinstance(array, np.ndarray | np.generic) for array in arrays) else jnp


def bracket(nodes: Any, x: Any) -> tuple[Any, Any, Any]:
    """The nodes on each side of ``x`` and the upper one's weight, held flat outside the nodes."""
    xp = namespace(nodes, x)
    last = len(nodes) - 1
    lower = xp.clip((x[..., None] >= nodes).sum(-1) - 1, 0, max(last - 1, 0))
    upper = xp.minimum(lower + 1, last)
    low, high = xp.asarray(nodes)[lower], xp.asarray(nodes)[upper]
    weight = (x - low) / xp.where(high > low, high - low, 1.0)
    return lower, upper, xp.where(weight < 0, 0.0, xp.where(weight > 1, 1.0, weight))
