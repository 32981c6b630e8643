"""The worst expected shortfall from a zero-coupon bond being called and reinvested.

A call at time t, at yield r, multiplies the final wealth by ``((1 + r)/(1 + locked))^(T - t)``, and
the new bond may be called in turn. So the state is the locked yield and the current one. For each
locked yield it is a Bermudan put in ``x = ln(r/locked)``. Its payoff holds the risk of the next
bond, which is smooth in that bond's yield: a short polynomial in it, whose powers are exponentials
of x and so have cosine coefficients in closed form.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk.models.levy._cos_options import martingale
from jaxrisk.models.levy._levy import Levy
from jaxrisk.numerics import _cos
from jaxrisk.numerics._cos import Basis
from jaxrisk.numerics._elementary import recomputed
from jaxrisk.numerics._quadrature import chebyshev
from jaxrisk.runtime._kernels import kernel, kernel_with

_NODES = 13
LOCKED_SHARES = (chebyshev(_NODES)[0] + 1) / 2
"""The locked yields, as shares of the first bond's, at which later bonds are solved."""
_EXPIRED = 1e-9


class CallableZero(NamedTuple):
    """A bond that yields ``locked`` while new ones yield ``current``. Times are years from now."""

    locked: Any
    current: Any
    horizon: Any
    first_call: Any
    call_interval: Any
    non_call: Any
    """Of each bond that is bought after a call."""


class Solution(NamedTuple):
    """``boundaries`` are in ``ln(r/locked)``, by date; ``later`` are by bond, locked share and date."""

    risk: Any
    boundaries: Any
    chances: Any
    later: Any


@functools.cache
def _to_powers() -> np.ndarray:
    """From Chebyshev coefficients on [0, 1] to those of the powers."""
    series = (
        np.polynomial.Chebyshev.basis(n, [0, 1]).convert(kind=np.polynomial.Polynomial)
        for n in range(_NODES)
    )
    return np.array([np.pad(one.coef, (0, _NODES - len(one.coef))) for one in series])


def _basis(process: Levy, bond: CallableZero, width: Any, terms: int, coarse: Any = False) -> Basis:
    points = jnp.stack([jnp.log(bond.current / bond.locked), jnp.zeros(())])
    return Basis.around(martingale(process.exponent), bond.horizon, points, width, terms, coarse)


@kernel_with("dates", "calls", "terms")
def solve(
    process: Levy,
    bond: CallableZero,
    width: Any,
    coarse: Any,
    *,
    dates: int,
    calls: int,
    terms: int,
) -> Solution:
    """``dates`` is at least the number of call dates before the horizon. The yield is a martingale."""
    basis = _basis(process, bond, width, terms, coarse)
    exponent = martingale(process.exponent)(basis.frequencies + 0j)
    between, first, lockout = (
        jnp.exp(t * exponent) for t in (bond.call_interval, bond.first_call, bond.non_call)
    )
    powers = np.arange(_NODES)

    def sweep(
        number: Any, next_risk: Array, share: Any, wait: Array, start: Any
    ) -> tuple[Array, Array]:
        """The risk of the bond bought at call ``number``, ``wait`` before each of its dates."""
        left = (
            bond.horizon
            - bond.first_call
            - number * bond.non_call
            - bond.call_interval * np.arange(dates)
        )
        left = jnp.where(left > _EXPIRED, left, 0.0)
        wealth = (1 + bond.locked * LOCKED_SHARES[None]) ** left[:, None] * (1 - next_risk)
        polynomial = wealth @ chebyshev(_NODES)[1].T @ _to_powers()
        promised = (1 + bond.locked * share) ** left
        payoffs = (powers == 0) - polynomial * share**powers / promised[:, None]

        @recomputed
        def back(state: tuple[Array, Array], date: tuple[Array, Array]) -> tuple[Any, Any]:
            # A date past the horizon is solved as a plain put, which is quick, and then discarded.
            payoff, live = date
            stand_in = 1.0 * (powers == 0) - (powers == 1)
            values, boundary = basis.step_back(
                basis.expect(state[0], between), jnp.where(live, payoff, stand_in), state[1]
            )
            values = jnp.where(live, values, 0.0)
            risk = basis.at(basis.expect(values, wait), start)[0]
            return (values, boundary), (risk, jnp.where(live, boundary, basis.low))

        at_horizon = jnp.zeros(terms), jnp.zeros(())
        return lax.scan(back, at_horizon, (payoffs, left > 0), reverse=True)[1]

    start, shares = jnp.log(bond.current / bond.locked), _NODES - 1

    def one_bond(risks: tuple[Array, Array], task: tuple[Array, Array]) -> tuple[Any, Any]:
        """``risks`` are those of the next bond, and those of this one so far."""
        (next_risk, so_far), (number, node) = risks, task
        is_first = number == 0
        risk, boundaries = sweep(
            number,
            next_risk,
            jnp.asarray(LOCKED_SHARES)[node],
            jnp.where(is_first, first, lockout),
            jnp.where(is_first, start, 0.0),
        )
        so_far = jnp.where((powers == node)[None], risk[:, None], so_far)
        return (jnp.where(node == 1, so_far, next_risk), so_far), (risk[0], boundaries)

    # One loop for all, so that a sweep is compiled once. The first bond has the whole share alone.
    numbers, nodes = jnp.divmod(jnp.arange(shares - 1, calls * shares), shares)
    nothing = jnp.zeros((dates, _NODES))
    _, (risks, every) = lax.scan(one_bond, (nothing, nothing), (numbers, nodes + 1), reverse=True)
    boundaries, later = every[0], every[1:].reshape(calls - 1, shares, dates)
    steps = jnp.where((np.arange(dates) == 0)[:, None], first[None], between[None])
    return Solution(risks[0], boundaries, basis.stopping_chances(start, steps, boundaries), later)


@kernel
def decay(process: Levy, bond: CallableZero) -> Array:
    step = jnp.minimum(bond.call_interval, jnp.minimum(bond.first_call, bond.non_call))
    return _cos.decay_of(process.exponent, _basis(process, bond, _cos.WIDTH, 1), step)
