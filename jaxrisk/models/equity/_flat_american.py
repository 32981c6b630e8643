"""American options under a flat rate and yield, after Andersen, Lake and Offengenden.

The boundary is then smooth, so one polynomial follows it, at a fraction of the cost of stepping.
Options lie along the last axes, where XLA vectorises.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxrisk.models._black import black
from jaxrisk.models.equity._american import LEAST_DEVIATION, best, has_one_boundary
from jaxrisk.numerics._elementary import as_floats, log_positive, positive_part, sqrt_or_zero
from jaxrisk.numerics._normal import normal_cdf, rough_normal_cdf
from jaxrisk.numerics._quadrature import chebyshev, gauss_legendre
from jaxrisk.numerics._shapes import Batch, Flags, Floats
from jaxrisk.runtime._devices import elementwise
from jaxrisk.runtime._kernels import is_traced

_NODES, _PRICE_POINTS = 8, 64
# Quadrature points, steps and their stretch. A rough rule does as well until the boundary is close,
# and each plain step falls short.
_ROUNDS = ((5, 6, 1.2), (6, 2, 1.3), (10, 2, 1.1))
_TINY = 1e-100
_ROOT_LIVES = (chebyshev(_NODES + 1)[0][1:] + 1) / 2


class _Rule(NamedTuple):
    """By node and point: ``elapsed`` fractions of the life, and how to interpolate the boundary there."""

    elapsed: np.ndarray
    weights: np.ndarray
    interpolation: np.ndarray


@functools.cache
def _rule(points: int, every_node: bool) -> _Rule:
    """Substituting sin²θ for the elapsed fraction smooths the square roots at both ends."""
    nodes, weights = gauss_legendre(points)
    if not every_node:
        # Near the boundary, gamma comes from the first moments, so the points crowd there.
        nodes, weights = nodes**2, 2 * nodes * weights
    angle, roots = np.pi / 2 * nodes, _ROOT_LIVES if every_node else np.ones(1)
    basis = np.polynomial.chebyshev.chebvander(2 * np.outer(roots, np.cos(angle)) - 1, _NODES)
    by_node = np.eye(len(roots))[:, :, None] * np.outer(
        roots**2, weights * np.pi / 2 * np.sin(2 * angle)
    )
    return _Rule(
        np.outer(roots, np.sin(angle)).ravel() ** 2,
        by_node.reshape(len(roots), -1),
        (basis @ chebyshev(_NODES + 1)[1])[..., 1:].reshape(-1, _NODES),
    )


class _Put(NamedTuple):
    """On a unit strike, in units of its life: ``rate`` is rT and ``deviation`` is σ√T.

    It is exercised once ln S falls to ``limit`` less a depth, which is zero at expiry.
    """

    rate: Batch
    carry: Batch
    deviation: Batch
    limit: Batch

    def _first(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *[1] * self.rate.ndim)

    def _tails(
        self, elapsed: np.ndarray, sign: int, cdf: Callable[[Array], Array]
    ) -> Callable[[Array], tuple[Array, Array]]:
        """From a log ratio to ``e^(-rt) N(±d2)`` and ``e^(-qt) N(±d1)``."""
        time = self._first(elapsed)
        spread = sign * self.deviation * np.sqrt(time)
        gain, cash, share = 1 / spread, jnp.exp(-self.rate * time), jnp.exp(-self.carry * time)
        offset = (self.rate - self.carry) * time * gain - spread / 2

        def tails(log_ratio: Array) -> tuple[Array, Array]:
            d2 = log_ratio * gain + offset
            return cash * cdf(d2), share * cdf(d2 + spread)

        return tails

    def _improved(self, depth: Array, points: int, steps: int, stretch: float) -> Array:
        """Steps of ``B = N(B)/D(B)``, which says that on the boundary the put is intrinsic."""
        rule = _rule(points, every_node=True)
        ending, along = (
            self._tails(x, 1, rough_normal_cdf) for x in (_ROOT_LIVES**2, rule.elapsed)
        )

        def step(_: int, depth: Array) -> Array:
            gaps = _along(rule, depth) - jnp.repeat(depth, points, axis=0)
            top, bottom = (
                jnp.maximum(end + flow * jnp.tensordot(rule.weights, path, 1), _TINY)
                for end, path, flow in zip(
                    ending(self.limit - depth), along(gaps), self[:2], strict=True
                )
            )
            return positive_part(
                depth + stretch * (self.limit - log_positive(top / bottom) - depth)
            )

        return lax.fori_loop(0, steps, step, depth)

    def depths(self) -> Float[Array, "nodes ..."]:
        # The boundary leaves its limit like σ√t, until the drift holds it back.
        spread = self.deviation * self._first(_ROOT_LIVES)
        depth = spread / (1 + 2 * spread * jnp.abs(self.rate - self.carry) / self.deviation**2)
        for settings in _ROUNDS:
            depth = self._improved(depth, *settings)
        return depth

    def premium(self, depth: Array, moneyness: Batch) -> Batch:
        """The interest earned, less the dividends lost, while the spot is past the boundary."""
        rule = _rule(_PRICE_POINTS, every_node=False)
        distance = log_positive(moneyness) - self.limit + _along(rule, depth)
        cash, share = self._tails(rule.elapsed, -1, normal_cdf)(distance)
        return jnp.tensordot(rule.weights[0], self.rate * cash - self.carry * moneyness * share, 1)


def _along(rule: _Rule, depth: Array) -> Array:
    return sqrt_or_zero(jnp.tensordot(rule.interpolation, depth**2, 1))


def _certain_put(spot: Batch, strike: Batch, rate: Batch, carry: Batch) -> Batch:
    """With no vol: the best of ``K e^(-rt) - S e^(-qt)`` over the life."""
    turns = (rate > 0) & (carry > rate) & (spot > 0) & (strike > 0)
    ratio = jnp.where(turns, carry * spot, 1.0) / jnp.where(turns, rate * strike, 1.0)
    when = jnp.clip(log_positive(ratio) / jnp.where(turns, carry - rate, 1.0), 0, 1)
    return strike * jnp.exp(-rate * when) - spot * jnp.exp(-carry * when)


@functools.partial(elementwise, cost=32)
def _price(
    spot: Floats,
    strike: Floats,
    vol: Floats,
    expiry: Floats,
    r: Floats,
    q: Floats,
    call: Bool[Array, "*#batch"],
) -> Batch:
    # The spot and strike are broadcast apart from the rest, so that many can share one boundary.
    rank = max(map(jnp.ndim, (spot, strike, vol, expiry, r, q, call)))
    spot, strike = as_floats(spot, strike)
    vol, expiry, r, q, sign = (
        lax.broadcast_to_rank(x, rank) for x in as_floats(vol, expiry, r, q, call)
    )
    life, call = positive_part(expiry), sign > 0
    spot, strike = jnp.where(call, strike, spot), jnp.where(call, spot, strike)
    rate, carry = life * jnp.where(call, q, r), life * jnp.where(call, r, q)
    deviation = vol * sqrt_or_zero(life)
    european = black(spot * jnp.exp(-carry), strike * jnp.exp(-rate), deviation, 1.0, call=False)

    exists = ((rate > 0) | (carry < rate)) & (deviation > LEAST_DEVIATION)
    terms = [jnp.where(exists, x, 0.1) for x in (rate, carry, deviation)]
    top, bottom = (jnp.where(terms[1] > terms[0], x, 1.0) for x in terms[:2])
    put = _Put(terms[0], terms[1], terms[2], jnp.log(top / bottom))
    depth, exists = put.depths(), exists & (spot > 0) & (strike > 0)
    moneyness = jnp.where(exists, spot, 1.0) / jnp.where(exists, strike, 1.0)
    waits = exists & (log_positive(moneyness) > put.limit - depth[-1])
    held = european + jnp.where(waits, positive_part(strike * put.premium(depth, moneyness)), 0.0)
    price = best(held, _certain_put(spot, strike, rate, carry))
    return jnp.where(has_one_boundary(r, q, call), price, jnp.nan)


def american(
    spot: Floats,
    strike: Floats,
    vol: Floats,
    expiry: Floats,
    rate: Floats = 0.0,
    dividend_yield: Floats = 0.0,
    *,
    call: Flags = True,
) -> Batch:
    """An American option under Black-Scholes, with a flat continuous rate and yield.

    A call is the put with spot and strike, and rate and yield, exchanged. The result is NaN for a
    put with ``q < r < 0`` or a call with ``r < q < 0``, which have two exercise boundaries.

    >>> round(float(american(36.0, 40.0, 0.2, 1.0, 0.06, call=False)), 4)
    4.4867
    """
    terms = spot, strike, vol, expiry, rate, dividend_yield, call
    return _price(
        *(
            x if isinstance(x, Array | float) else (jnp if is_traced(x) else np).asarray(x)
            for x in terms
        )
    )
