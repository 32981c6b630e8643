"""American options by the exercise boundary's integral equation.

The method is Andersen, Lake and Offengenden's: the boundary is a fixed point at Chebyshev nodes in
the square root of time, and the early-exercise premium is an integral along it. No grid in the spot
is involved, so the Greeks are smooth.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrisk.models._black import black_scholes
from jaxrisk.numerics._elementary import as_floats, log_positive, positive_part, sqrt_or_zero
from jaxrisk.numerics._normal import normal_cdf
from jaxrisk.numerics._quadrature import chebyshev, clenshaw, gauss_legendre

_NODES, _ITERATIONS, _BOUNDARY_POINTS, _PRICE_POINTS = 8, 12, 12, 64
_CURVE_NODES = 24
_LEAST_DEVIATION = 1e-5
_TINY = 1e-100

COST = 2 * _NODES * _ITERATIONS * _BOUNDARY_POINTS
"""The work in one price, in European prices."""


class _Rule(NamedTuple):
    """Points at ``elapsed`` fractions of a life, and the boundary's weights at what is then left."""

    elapsed: np.ndarray
    weights: np.ndarray
    interpolation: np.ndarray


def _root_lives() -> np.ndarray:
    return (chebyshev(_NODES + 1)[0][1:] + 1) / 2


@functools.cache
def _rule(points: int, every_node: bool) -> _Rule:
    """Substituting sin²θ for the elapsed fraction smooths the square roots at both ends."""
    nodes, weights = gauss_legendre(points)
    if not every_node:
        # Near the boundary, gamma comes from the first moments, so the points crowd there.
        nodes, weights = nodes**2, 2 * nodes * weights
    angle = np.pi / 2 * nodes
    roots = _root_lives() if every_node else np.ones(1)
    basis = np.polynomial.chebyshev.chebvander(2 * np.outer(roots, np.cos(angle)) - 1, _NODES)
    return _Rule(
        np.outer(roots, np.sin(angle)) ** 2,
        np.outer(roots**2, weights * np.pi / 2 * np.sin(2 * angle)),
        (basis @ chebyshev(_NODES + 1)[1])[..., 1:],
    )


class PutBoundary(NamedTuple):
    """A put on a unit strike, in units of its life: ``rate`` is rT and ``deviation`` is σ√T.

    It is exercised once ln S falls to ``limit - depth``. ``limit`` is that level at expiry.
    """

    rate: Array
    carry: Array
    deviation: Array
    limit: Array
    depth: Array

    def _normal_tails(
        self, log_ratio: Array, elapsed: np.ndarray, sign: int
    ) -> tuple[Array, Array]:
        """``e^(-rt) N(±d2)`` and ``e^(-qt) N(±d1)``."""
        deviation = self.deviation * np.sqrt(elapsed)
        d2 = (log_ratio + (self.rate - self.carry) * elapsed) / deviation - deviation / 2
        return (
            jnp.exp(-self.rate * elapsed) * normal_cdf(sign * d2),
            jnp.exp(-self.carry * elapsed) * normal_cdf(sign * (d2 + deviation)),
        )

    def _depth_along(self, rule: _Rule) -> Array:
        return sqrt_or_zero(rule.interpolation @ self.depth**2)

    def improved(self) -> "PutBoundary":
        """One step of ``B = N(B)/D(B)``, which says that on the boundary the put is intrinsic."""
        rule = _rule(_BOUNDARY_POINTS, every_node=True)
        at_end = self._normal_tails(self.limit - self.depth, _root_lives() ** 2, 1)
        along = self._normal_tails(self._depth_along(rule) - self.depth[:, None], rule.elapsed, 1)
        top, bottom = (
            jnp.maximum(end + flow * (rule.weights * path).sum(axis=1), _TINY)
            for end, path, flow in zip(at_end, along, (self.rate, self.carry), strict=True)
        )
        return self._replace(depth=positive_part(self.limit - log_positive(top / bottom)))

    def premium(self, moneyness: Array) -> Array:
        """The interest earned, less the dividends lost, while the spot is past the boundary."""
        rule = _rule(_PRICE_POINTS, every_node=False)
        distance = log_positive(moneyness) - self.limit + self._depth_along(rule)
        cash, share = self._normal_tails(distance, rule.elapsed, -1)
        return (rule.weights * (self.rate * cash - self.carry * moneyness * share)).sum()

    def level(self) -> Array:
        """ln(S/K) at which to exercise now."""
        return self.limit - self.depth[-1]


def put_boundary(rate: Array, carry: Array, deviation: Array) -> tuple[PutBoundary, Array]:
    """The boundary and whether there is one. If not, it is that of a harmless stand-in."""
    exists = ((rate > 0) | (carry < rate)) & (deviation > _LEAST_DEVIATION)
    rate, carry, deviation = (jnp.where(exists, x, 0.1) for x in (rate, carry, deviation))
    below_strike = carry > rate
    limit = jnp.log(jnp.where(below_strike, rate, 1.0) / jnp.where(below_strike, carry, 1.0))
    # The boundary leaves its limit like σ√t, until the drift holds it back.
    spread = deviation * _root_lives()
    guess = spread / (1 + 2 * spread * jnp.abs(rate - carry) / deviation**2)
    boundary = PutBoundary(rate, carry, deviation, limit, guess)
    depth, _ = lax.scan(
        lambda depth, _: (boundary._replace(depth=depth).improved().depth, None),
        guess,
        length=_ITERATIONS,
    )
    return boundary._replace(depth=depth), exists


def has_one_boundary(rate: Array, dividend_yield: Array, call: Array) -> Array:
    """Two negative yields can make exercise best only inside a band, which is not modelled."""
    earned, lost = jnp.where(call, dividend_yield, rate), jnp.where(call, rate, dividend_yield)
    return (earned >= 0) | (lost >= earned)


def _certain_put(spot: Array, strike: Array, rate: Array, carry: Array) -> Array:
    """With no vol: the best of ``K e^(-rt) - S e^(-qt)`` over the life."""
    turns = (rate > 0) & (carry > rate) & (spot > 0) & (strike > 0)
    ratio = jnp.where(turns, carry * spot, 1.0) / jnp.where(turns, rate * strike, 1.0)
    best = jnp.clip(jnp.log(ratio) / jnp.where(turns, carry - rate, 1.0), 0, 1)
    return strike * jnp.exp(-rate * best) - spot * jnp.exp(-carry * best)


def _put(spot: Array, strike: Array, vol: Array, expiry: Array, rate: Array, carry: Array) -> Array:
    life = positive_part(expiry)
    european = black_scholes(spot, strike, vol, life, rate, carry, call=False)
    boundary, exists = put_boundary(rate * life, carry * life, vol * sqrt_or_zero(life))
    exists &= (spot > 0) & (strike > 0)
    moneyness = jnp.where(exists, spot, 1.0) / jnp.where(exists, strike, 1.0)
    held = european + strike * boundary.premium(moneyness)
    price = jnp.where(log_positive(moneyness) > boundary.level(), held, strike - spot)
    certain = _certain_put(spot, strike, rate * life, carry * life)
    return jnp.where(exists, price, jnp.where(certain > european, certain, european))


def american(
    spot: ArrayLike,
    strike: ArrayLike,
    vol: ArrayLike,
    expiry: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend_yield: ArrayLike = 0.0,
    *,
    call: ArrayLike = True,
) -> Array:
    """An American option under Black-Scholes, with a flat continuous rate and yield.

    A call is the put with spot and strike, and rate and yield, exchanged. The result is NaN for a
    put with ``q < r < 0`` or a call with ``r < q < 0``, which have two exercise boundaries.

    >>> round(float(american(36.0, 40.0, 0.2, 1.0, 0.06, call=False)), 4)
    4.4867
    """

    @jnp.vectorize
    def price(
        s: Array, k: Array, vol: Array, expiry: Array, r: Array, q: Array, call: Array
    ) -> Array:
        s, k, earned, lost = (jnp.where(call, a, b) for a, b in ((k, s), (s, k), (q, r), (r, q)))
        return jnp.where(
            has_one_boundary(r, q, call), _put(s, k, vol, expiry, earned, lost), jnp.nan
        )

    # Arguments are not broadcast first, so that many spots can share one boundary.
    floats = (as_floats(x)[0] for x in (spot, strike, vol, expiry, rate, dividend_yield))
    return price(*floats, jnp.asarray(call, bool))


def tabulated_call(
    vol: Array, expiry: Array, rate: Array, dividend_yield: Array
) -> Callable[[Array, Array], Array]:
    """An American call as a cheap function of spot and strike, for use on many paths."""
    deviation = vol * sqrt_or_zero(expiry)
    boundary, exists = put_boundary(dividend_yield * expiry, rate * expiry, deviation)
    # In ln(K/S), from the boundary to where the premium has died out.
    near = boundary.level()
    half_width = (
        boundary.depth[-1] + 6 * boundary.deviation + positive_part(boundary.carry - boundary.rate)
    ) / 2
    nodes, to_coefficients = chebyshev(_CURVE_NODES)
    premiums = jax.vmap(boundary.premium)(jnp.exp(near + half_width * (nodes + 1)))
    coefficients = to_coefficients @ premiums

    def call(spot: Array, strike: Array) -> Array:
        european = black_scholes(spot, strike, vol, expiry, rate, dividend_yield)
        place = (log_positive(jnp.maximum(strike / spot, _TINY)) - near) / half_width - 1
        held = european + spot * clenshaw(coefficients, jnp.clip(place, -1, 1))
        return jnp.where(exists, jnp.where(place > -1, held, spot - strike), european)

    return call
