"""The normal distribution, by way of Mills' ratio."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxrisk.numerics._elementary import horner

# From scripts/fit_mills_ratio.py. The relative error on [0, 40] is 6e-17.
_NUMERATOR = (
    1.2533141373155001,
    1.9419429514929725,
    1.4884696111754467,
    0.7248092167027274,
    0.24468767740059602,
    0.05914547972365107,
    0.010235287886514205,
    0.0012269705260334425,
    9.315601159725124e-05,
    3.4624655116733567e-06,
)
_DENOMINATOR = (
    1.0,
    2.347330859759047,
    2.560525974079279,
    1.7136143161717603,
    0.7815356230780341,
    0.25473664163407883,
    0.06036552573907814,
    0.010328443887119853,
    0.0012304329917394849,
    9.315601159518793e-05,
    3.462465511683215e-06,
)

# The density underflows beyond this, so clipping here changes no result.
FAR_TAIL = 40.0


@jax.custom_jvp
def mills_ratio(x: Array) -> Array:
    """``N(-x) / φ(x)`` for x in [0, FAR_TAIL]."""
    return horner(_NUMERATOR, x) / horner(_DENOMINATOR, x)


mills_ratio.defjvps(lambda tangent, ratio, x: (x * ratio - 1) * tangent)


def normal_pdf(x: Array) -> Array:
    return jnp.exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


def side_and_distance(x: Array) -> tuple[Array, Array]:
    """The sign of ``x``, never zero, and its size up to FAR_TAIL, smooth on each side of zero."""
    side = jnp.where(x > 0, 1.0, -1.0)
    distance = side * x
    return side, jnp.where(distance > FAR_TAIL, FAR_TAIL, distance)
