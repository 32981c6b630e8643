"""Caplet vols from flat cap vols.

The caplets that a tenor adds to the one before share one smile, linear between that tenor's own
strikes. From short to long, each quote sets the vol at its strike, so every quote reprices.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxrisk.models._black import bachelier, black
from jaxrisk.models.rates._curve import Curve
from jaxrisk.numerics._elementary import log_positive
from jaxrisk.numerics._roots import falling_root_of
from jaxrisk.numerics._shapes import Scalar
from jaxrisk.runtime._kernels import pytree, static

_ByCaplet = Float[np.ndarray, " caplets"]
Grid = Float[Array, "tenors strikes"]
_LARGEST_VOL = {True: 0.2, False: 20.0}
# Of the notional. A cap with less time value says nothing about its vol.
_NO_TIME_VALUE = 1e-30
_UNQUOTED = 1e3


def smile_at(strikes: Array, vols: Array, strike: Array) -> Array:
    """Linear between rising ``strikes``, and flat outside. Leading axes go with those of ``strike``."""
    low, high = strikes[..., :-1], strikes[..., 1:]
    # Two strikes can meet, as when the money is on one of them.
    passed = (strike[..., None] - low) / jnp.maximum(high - low, 1e-12)
    weights = jnp.where(passed <= 0, 0.0, jnp.where(passed >= 1, 1.0, passed))
    return vols[..., 0] + (jnp.where(high < _UNQUOTED, weights, 0.0) * jnp.diff(vols)).sum(-1)


@pytree
class QuotedCaps:
    """One day's caps. Times are in years, and ``lives`` are those over which each rate varies.

    ``tenor`` is the first that holds each caplet. ``added`` has each tenor's own caplets, padded
    with -1. A strike of NaN is at the money.
    """

    starts: _ByCaplet
    ends: _ByCaplet
    pays: _ByCaplet
    lives: _ByCaplet
    accruals: _ByCaplet
    tenor: Int[np.ndarray, " caplets"]
    added: Int[np.ndarray, "tenors most"]
    strikes: Float[np.ndarray, "tenors strikes"]
    is_quoted: Bool[np.ndarray, "tenors strikes"]
    shift: float
    is_normal: bool = static()

    def _time_values(self, forwards: Array, strike: Scalar, vols: Array, lives: Array) -> Array:
        """By parity they are the same for a cap and a floor."""
        terms, call = (forwards, strike, vols, lives), strike >= forwards
        return (
            bachelier(*terms, call=call)
            if self.is_normal
            else black(*terms, call=call, shift=self.shift)
        )

    def strip(self, flat: Grid, projection: Curve, discounting: Curve) -> tuple[Grid, Grid, Grid]:
        """Each tenor's rising strikes and caplet vols, and each quote's relative miss.

        A quote that no vol fits gets the nearest. It is cheap if its miss is negative.
        """
        forwards = (
            projection.discount(self.starts) / projection.discount(self.ends) - 1
        ) / self.accruals
        annuities, lives = self.accruals * discounting.discount(self.pays), jnp.asarray(self.lives)
        tenor, top = jnp.asarray(self.tenor), jnp.array(_LARGEST_VOL[self.is_normal])

        def add_tenor(known: tuple[Grid, Grid], own: Any) -> tuple[tuple[Grid, Grid], Array]:
            number, added, strikes, is_quoted, flat = own
            held, earlier = (
                jnp.where(mask, annuities, 0.0) for mask in (tenor <= number, tenor < number)
            )
            money = held @ forwards / jnp.maximum(held.sum(), 1e-300)
            strikes = jnp.where(jnp.isnan(strikes), money, strikes)
            weights, rates, years = (
                jnp.where(added < 0, 0.0, annuities[added]),
                forwards[added],
                lives[added],
            )

            def solve(strike: Scalar, vol: Scalar, is_quoted: Array) -> tuple[Scalar, Scalar]:
                so_far = smile_at(*known, strike[None])[tenor]
                whole = held @ self._time_values(forwards, strike, vol, lives)
                target = whole - earlier @ self._time_values(forwards, strike, so_far, lives)

                def price(own: Scalar) -> Scalar:
                    return weights @ self._time_values(rates, strike, own, years)

                tells = is_quoted & (price(vol) > _NO_TIME_VALUE)
                goal = jnp.where(tells, jnp.maximum(target, 1e-9 * price(vol)), 1.0)

                def shortfall(own: Scalar) -> Scalar:
                    ratio = jnp.where(tells, price(own) / goal + 1e-100, 1.0)
                    return jnp.where(tells, -log_positive(ratio), vol - own)

                found = falling_root_of(shortfall, 0 * top, top, vol)
                return found, jnp.where(tells, target / price(found) - 1, 0.0)

            vols, misses = jax.vmap(solve)(strikes, jnp.where(flat > 1e-9, flat, 1e-9), is_quoted)
            strikes = jnp.where(is_quoted, strikes, _UNQUOTED)
            order = jnp.argsort(lax.stop_gradient(strikes))
            known = known[0].at[number].set(strikes[order]), known[1].at[number].set(vols[order])
            return known, misses

        blank = jnp.full(flat.shape, _UNQUOTED), jnp.zeros(flat.shape)
        rows = jnp.arange(len(flat)), self.added, self.strikes, self.is_quoted, flat
        (strikes, vols), misses = lax.scan(add_tenor, blank, rows)
        return strikes, vols, misses
