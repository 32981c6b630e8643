"""Hull and White's vol, fitted to the swaptions that end with a trade.

A swaption's price depends on the model only through the variance of the short rate at its expiry.
So each one gives that variance on its own, and a vol that steps on the exercise dates meets them all.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxrisk.models._black import black
from jaxrisk.models.rates._gaussian_bonds import LEAST_VOL, LEAST_YEARS, duration
from jaxrisk.numerics._normal import normal_cdf, normal_pdf
from jaxrisk.numerics._shapes import Scalar

LEAST_STEP_VOL = 0.5
"""Between two dates the vol is at least this share of its mean so far, which a solver can resolve."""
UNEVENNESS = 2.0
"""By how much more than under a constant vol the variance so far may exceed that of a step."""
_NEWTON_STEPS = 4
_ByDate = Float[Array, " dates"]
_ByFlow = Float[Array, "dates flows"]


def fitted_vols(
    speed: Scalar,
    expiries: _ByDate,
    is_live: Bool[Array, " dates"],
    times: _ByFlow,
    floating: _ByFlow,
    annuities: _ByFlow,
    quoted: _ByDate,
    shift: Scalar | None,
) -> _ByDate:
    """For each date, the constant vol that gives the fitted variance of the short rate there.

    ``floating`` and ``annuities`` are today's values of each swap's flows, per unit of fixed rate
    for the latter. The ``quoted`` vols are at the money, and normal unless there is a ``shift``.
    """
    years, annuity = jnp.maximum(expiries, LEAST_YEARS), annuities.sum(axis=1)
    is_live &= annuity > 0
    annuity, quoted = (
        jnp.where(is_live, annuity, 1.0),
        jnp.where(quoted < LEAST_VOL, LEAST_VOL, quoted),
    )
    forward = floating.sum(axis=1) / annuity
    if shift is None:
        price = annuity * quoted * jnp.sqrt(years / (2 * np.pi))
    else:
        price = annuity * black(forward, forward, quoted, years, shift=shift)
    flows, lengths = (
        forward[:, None] * annuities - floating,
        duration(speed, times - years[:, None]),
    )
    exposure = jnp.where(is_live, (flows * lengths).sum(axis=1), 1.0)

    def improve(state: tuple[_ByDate, _ByDate], _: None) -> tuple[tuple[_ByDate, _ByDate], None]:
        """On Jamshidian's price, and on the score at which the swap is worth nothing."""
        deviation, edge = state
        moves = deviation[:, None] * lengths
        values = flows * jnp.expm1(-moves * (edge[:, None] + moves / 2))
        slope = jnp.where(is_live, ((flows + values) * lengths).sum(axis=1), 1.0)
        edge += values.sum(axis=1) / (slope * deviation)
        scores = edge[:, None] + moves
        model = (flows * (normal_cdf(scores) - normal_cdf(edge)[:, None])).sum(axis=1)
        vega = jnp.where(is_live, (flows * lengths * normal_pdf(scores)).sum(axis=1), 1.0)
        return (deviation + jnp.where(is_live, (price - model) / vega, 0.0), edge), None

    first = jnp.maximum(price * np.sqrt(2 * np.pi) / exposure, 1e-12)
    (deviation, _), _ = lax.scan(improve, (first, 0 * first), length=_NEWTON_STEPS)
    spans = duration(2 * speed, years)

    def hold_up(
        before: tuple[Scalar, Scalar], date: tuple[Scalar, ...]
    ) -> tuple[tuple[Scalar, Scalar], Scalar]:
        (then, earlier), (now, span, square, live) = before, date
        step = duration(2 * speed, now - then) / span
        least = earlier * (1 - step) / (1 - LEAST_STEP_VOL**2 * step)
        square = jnp.where(square < least, least, square)
        return (jnp.where(live, now, then), jnp.where(live, square, earlier)), square

    squares = jnp.where(is_live, deviation**2 / spans, 1e-4)
    nothing = jnp.zeros(()), jnp.zeros(())
    return jnp.sqrt(lax.scan(hold_up, nothing, (years, spans, squares, is_live))[1])
