"""Past moves rescaled from the vol of their own day to today's."""

import numpy as np
from jaxtyping import Float

DEFAULT_DECAY = 0.94
LEAD_IN = 250
"""The most changes before the window that its vols are built up from."""
_SEED_DAYS = 30
_LARGEST_SHOCK = 10.0


def scales(
    daily: Float[np.ndarray, "days factors"], decay: float
) -> Float[np.ndarray, "days factors"]:
    """Today's EWMA vol over that known on the eve of each move.

    A move of over ten such vols, as when a peg breaks, shows that the vol was no guide. Its scale
    then falls with the square of the excess, to no less than one.
    """
    squares, variances = daily**2, np.empty((len(daily) + 1, daily.shape[1]))
    variances[0] = squares[:_SEED_DAYS].mean(axis=0)
    for day, square in enumerate(squares):
        variances[day + 1] = decay * variances[day] + (1 - decay) * square
    today, then = np.sqrt(variances[-1]), np.sqrt(variances[:-1])
    is_known = then > 0
    ratio = np.divide(today, then, out=np.ones_like(then), where=is_known)
    is_shock = is_known & (squares > (_LARGEST_SHOCK * then) ** 2)
    fading = np.divide(
        (_LARGEST_SHOCK * then) ** 2, squares, out=np.ones_like(then), where=is_shock
    )
    return np.maximum(ratio * fading, np.minimum(ratio, 1))
