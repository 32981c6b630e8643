"""An option whose strike moves to the spot on one date, if that favours the holder."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from jaxrisk.models._black import black
from jaxrisk.numerics._elementary import as_floats, log_positive, positive_part
from jaxrisk.numerics._normal import bivariate_normal_cdf, normal_cdf
from jaxrisk.numerics._shapes import Batch, Flags, Floats


def reset_value(
    spot: Batch,
    strike: Batch,
    vol: Batch,
    times: tuple[Batch, Batch],
    discounts: tuple[Batch, Batch],
    dividend_yield: Batch,
    call: Bool[Array, "*#batch"],
) -> Batch:
    """``times`` and ``discounts`` are those of the reset date and of expiry."""
    (reset, expiry), (near, far) = times, discounts
    sign = jnp.where(call, 1.0, -1.0)
    reset = positive_part(reset)
    at_reset, at_expiry = (
        spot * jnp.exp(-dividend_yield * t) / p for t, p in ((reset, near), (expiry, far))
    )
    # A reset at expiry changes nothing: it can only bring a worthless option to the money.
    moves = (sign * (strike - at_reset) > 0) & (expiry > reset)
    known = black(at_expiry, jnp.where(moves, at_reset, strike), vol, expiry, call=call)

    open_ = (reset > 0) & (expiry > reset) & (vol > 0) & (strike > 0) & (spot > 0)
    s, t, u, k = (
        jnp.where(open_, x, y) for x, y in ((vol, 1.0), (reset, 1.0), (expiry, 2.0), (strike, 1.0))
    )
    early, late = s * jnp.sqrt(t), s * jnp.sqrt(u)
    a = sign * (log_positive(jnp.where(open_, at_reset, 1.0) / k) / early + early / 2)
    b = sign * (log_positive(jnp.where(open_, at_expiry, 1.0) / k) / late + late / 2)
    a, b, early, late, rho = jnp.broadcast_arrays(a, b, sign * early, sign * late, jnp.sqrt(t / u))
    share, cash = bivariate_normal_cdf(
        jnp.stack([a, a - early]), jnp.stack([b, b - late]), rho[None]
    )
    growth = jnp.exp(-dividend_yield * (expiry - reset)) * near / far
    restruck = at_reset * normal_cdf(-a) * black(growth, 1.0, s, u - t, call=call)
    return far * jnp.where(open_, sign * (at_expiry * share - k * cash) + restruck, known)


def reset_option(
    spot: Floats,
    strike: Floats,
    vol: Floats,
    expiry: Floats,
    rate: Floats = 0.0,
    dividend_yield: Floats = 0.0,
    *,
    reset: Floats,
    call: Flags = True,
) -> Batch:
    """A European option whose strike moves to the spot after ``reset`` years, if that helps.

    Where it moves, the option is a forward-start one; elsewhere it is the old option, given that
    it was in the money at the reset, which takes the bivariate normal with ``ρ = √(t/T)``.

    >>> round(float(reset_option(100.0, 100.0, 0.3, 1.0, 0.1, 0.05, reset=0.5, call=False)), 4)
    11.5096
    """
    spot, strike, vol, expiry, rate, carry, reset, flag = as_floats(
        spot, strike, vol, expiry, rate, dividend_yield, reset, jnp.where(call, 1.0, 0.0)
    )
    discounts = jnp.exp(-rate * positive_part(reset)), jnp.exp(-rate * expiry)
    return reset_value(spot, strike, vol, (reset, expiry), discounts, carry, flag > 0)
