"""One-factor affine models of the short rate. Times are years, and rates continuous decimals."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrisk.market._curve import Curve
from jaxrisk.models import _gaussian_bonds
from jaxrisk.models._black import black
from jaxrisk.models._gaussian_bonds import duration, rate_variance
from jaxrisk.models._levy import Parameter
from jaxrisk.numerics import _pde
from jaxrisk.numerics._chi_square import (
    noncentral_chi_square_cdf,
    noncentral_chi_square_log_density,
)
from jaxrisk.numerics._elementary import as_floats, positive_part, series_near_zero, sqrt_or_zero
from jaxrisk.numerics._roots import falling_root

_SQUARED_DURATION_SERIES = tuple(
    (-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in range(18)
)
_LOG_SERIES = tuple(1 / (k + 1) for k in range(9))
_TYPICAL_RATE = 0.03
_LEAST_VOL = 1e-10
_LARGEST_POISSON_MEAN = 1e8


def _squared_duration(speed: Parameter, years: Array) -> Array:
    """∫ B² over the years."""

    def formula(x: Array) -> Array:
        return (x + 2 * jnp.expm1(-x) - jnp.expm1(-2 * x) / 2) / x**3

    return years**3 * series_near_zero(
        jnp.asarray(speed * years, float), _SQUARED_DURATION_SERIES, formula, 0.5
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class ShortRateModel:
    """What the three models share. Each is a pytree of its parameters."""

    speed: Parameter
    vol: Parameter

    def affine(self, time: ArrayLike, maturity: ArrayLike) -> tuple[Array, Array]:
        """``ln A`` and ``B``, where the bond is worth ``A exp(-B r)`` at ``time``."""
        raise NotImplementedError

    def _mean_rate(self, time: Array) -> Array:
        raise NotImplementedError

    def bond(self, time: ArrayLike, maturity: ArrayLike, rate: ArrayLike) -> Array:
        """The price of a unit zero-coupon bond at ``time``, if the short rate is then ``rate``."""
        log_a, b = self.affine(time, maturity)
        return jnp.exp(log_a - b * rate)

    def discount(self, maturity: ArrayLike) -> Array:
        return self.bond(0.0, maturity, self._mean_rate(jnp.zeros(())))

    def survival(self, maturity: ArrayLike) -> Array:
        """The chance of no default, if the modelled rate is a default intensity."""
        return self.discount(maturity)

    def zero_rate(self, maturity: ArrayLike) -> Array:
        (maturity,), rate = as_floats(maturity), self._mean_rate(jnp.zeros(()))
        log_a, b = self.affine(0.0, maturity)
        return jnp.where(
            maturity > 0, (b * rate - log_a) / jnp.where(maturity > 0, maturity, 1.0), rate
        )

    def bond_option(
        self, expiry: ArrayLike, maturity: ArrayLike, strike: ArrayLike, *, call: ArrayLike = True
    ) -> Array:
        """A European option on a unit zero-coupon bond."""
        expiry, maturity, strike = as_floats(expiry, maturity, strike)
        deviation = duration(self.speed, maturity - expiry) * sqrt_or_zero(
            rate_variance(self.speed, self.vol, expiry)
        )
        return black(
            self.discount(maturity), strike * self.discount(expiry), deviation, 1.0, call=call
        )

    def coupon_bond_option(
        self,
        expiry: ArrayLike,
        times: ArrayLike,
        amounts: ArrayLike,
        strike: ArrayLike,
        *,
        call: ArrayLike = True,
    ) -> Array:
        """A European option on positive ``amounts`` paid at ``times``, all after expiry."""
        (expiry, strike), (times, amounts) = as_floats(expiry, strike), as_floats(times, amounts)
        values, strike_value = amounts * self.discount(times), strike * self.discount(expiry)
        return _gaussian_bonds.coupon_bond_option(
            self.speed, self.vol, expiry, strike_value, times, values, call
        )

    def caplets(self, times: ArrayLike, strike: ArrayLike, *, call: ArrayLike = True) -> Array:
        """Caplets, or floorlets, on a unit notional over each period between ``times``."""
        (times,) = as_floats(times)
        growth = 1 + strike * jnp.diff(times)
        return growth * self.bond_option(
            times[:-1], times[1:], 1 / growth, call=jnp.logical_not(call)
        )

    def _advance(self, key: Array, rate: Array, start: Array, end: Array) -> Array:
        pulled = (rate - self._mean_rate(start)) * jnp.exp(-self.speed * (end - start))
        noise = sqrt_or_zero(rate_variance(self.speed, self.vol, end - start)) * jax.random.normal(
            key, rate.shape
        )
        return self._mean_rate(end) + pulled + noise

    def simulate(self, key: Array, times: ArrayLike, paths: int) -> Array:
        """The short rate by path and time, drawn from its exact law however long the steps."""
        (times,) = as_floats(times)

        def step(rate: Array, period: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            return (self._advance(period[0], rate, *period[1:]),) * 2

        periods = jax.random.split(key, len(times)), jnp.append(0.0, times[:-1]), times
        return lax.scan(step, jnp.full(paths, self._mean_rate(jnp.zeros(())), float), periods)[1].T

    def _diffusion(self, expiry: Array, points: int) -> tuple[Array, Array, Array]:
        """The PDE's grid, drift and variance. A Gaussian rate is measured from its mean."""
        reach = 7 * jnp.sqrt(rate_variance(self.speed, self.vol, expiry)) + 1e-6
        reach += rate_variance(self.speed, self.vol, expiry) * expiry
        grid = lax.stop_gradient(reach) * np.linspace(-1, 1, points)
        return grid, -self.speed * grid, jnp.full(points, self.vol**2)

    def _state(self, x: Array) -> Array:
        """What a point of the grid stands for."""
        return x

    def _start(self) -> Array:
        return jnp.zeros(())

    def _shift(self, time: Array) -> tuple[Array, Array]:
        """The rate less the PDE's state, and its integral from zero."""
        return self._mean_rate(time), self.vol**2 / 2 * _squared_duration(
            self.speed, time
        ) - jnp.log(self.discount(time))

    def pde_price(
        self,
        payoff: Callable[[Array], Array],
        expiry: ArrayLike,
        *,
        exercise: Callable[[Array, Array], Array] | None = None,
        points: int = 401,
        steps: int = 200,
    ) -> Array:
        """Solve the pricing equation by finite differences, to second order in points and steps.

        Args:
            payoff: The amount at ``expiry``, for an array of short rates.
            exercise: What the holder may take instead at a time and those rates. It is asked at
                every step; return ``-inf`` where exercise is not allowed.
        """
        (expiry,) = as_floats(expiry)
        grid, drift, variance = self._diffusion(expiry, points)

        def after(values: Array, left: Array) -> Array:
            time = expiry * left / steps
            shift, integral = self._shift(time)
            values *= jnp.exp(integral - self._shift(time + expiry / steps)[1])
            return (
                values
                if exercise is None
                else jnp.maximum(values, exercise(time, self._state(grid) + shift))
            )

        final = _pde.cell_averages(
            lambda x: payoff(self._state(x) + self._shift(expiry)[0]) + 0 * x, grid
        )
        values = _pde.march_back(
            _pde.generator(grid, drift, variance, self._state(grid)),
            final,
            expiry / steps,
            steps,
            after,
        )
        return _pde.read_off(grid, values, self._start())


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Reverting(ShortRateModel):
    rate: Parameter
    mean: Parameter

    def _mean_rate(self, time: Array) -> Array:
        return self.rate + (self.mean - self.rate) * -jnp.expm1(-self.speed * time)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Vasicek(_Reverting):
    """``dr = speed (mean - r) dt + vol dW``, from today's ``rate``.

    >>> round(float(Vasicek(rate=0.03, speed=0.0, mean=0.05, vol=0.0).zero_rate(10.0)), 12)
    0.03
    """

    def affine(self, time: ArrayLike, maturity: ArrayLike) -> tuple[Array, Array]:
        years = jnp.subtract(maturity, time).astype(float)
        b = duration(self.speed, years)
        return self.mean * (b - years) + self.vol**2 / 2 * _squared_duration(self.speed, years), b

    def log_density(self, later: ArrayLike, years: ArrayLike) -> Array:
        """Of the rate after ``years``."""
        variance = rate_variance(self.speed, self.vol, years)
        return (
            -(
                (later - self._mean_rate(jnp.asarray(years))) ** 2 / variance
                + jnp.log(2 * math.pi * variance)
            )
            / 2
        )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class HullWhite(ShortRateModel):
    """``dr = (θ(t) - speed r) dt + vol dW``, with θ such that today's bonds are the ``curve``'s."""

    curve: Curve

    def _forward(self, time: Array) -> Array:
        return jax.jvp(lambda t: t * self.curve.zero_rate(t), (time,), (jnp.ones_like(time),))[1]

    def _mean_rate(self, time: Array) -> Array:
        return self._forward(time) + (self.vol * duration(self.speed, time)) ** 2 / 2

    def affine(self, time: ArrayLike, maturity: ArrayLike) -> tuple[Array, Array]:
        time, maturity = as_floats(time, maturity)
        b = duration(self.speed, maturity - time)
        log_forward_price = time * self.curve.zero_rate(time) - maturity * self.curve.zero_rate(
            maturity
        )
        return log_forward_price + b * self._forward(time) - b * b * rate_variance(
            self.speed, self.vol, time
        ) / 2, b


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class CIR(_Reverting):
    """``dr = speed (mean - r) dt + vol √r dW``, from today's ``rate``. Feller's condition may fail.

    >>> round(float(CIR(rate=0.03, speed=0.1, mean=0.05, vol=1e-10).discount(10.0)), 10)
    0.6882687528
    """

    @property
    def _variance(self) -> Array:
        return jnp.maximum(self.vol, _LEAST_VOL) ** 2

    @property
    def _dof(self) -> Array:
        return 4 * self.speed * self.mean / self._variance

    def _growth(self) -> Array:
        return jnp.sqrt(self.speed**2 + 2 * self._variance)

    def affine(self, time: ArrayLike, maturity: ArrayLike) -> tuple[Array, Array]:
        # The usual formula divides by σ² a difference that vanishes with it. This one does not.
        years, total = jnp.subtract(maturity, time).astype(float), self._growth() + self.speed
        length = duration(self._growth(), years)
        excess = self._variance / total * length
        log_ratio = series_near_zero(excess, _LOG_SERIES, lambda y: -jnp.log1p(-y) / y, 0.01)
        return 2 * self.speed * self.mean / total * (length * log_ratio - years), length / (
            1 - excess
        )

    def _transition(self, rate: Any, years: Array) -> tuple[Array, Array]:
        """The later rate is a scale times a chi-square with this noncentrality."""
        scale = self._variance * duration(self.speed, years) / 4
        return scale, rate * jnp.exp(-self.speed * years) / scale

    def log_density(self, later: ArrayLike, years: ArrayLike) -> Array:
        """Of the rate after ``years``. Both rates must be positive."""
        scale, noncentrality = self._transition(self.rate, jnp.asarray(years))
        return noncentral_chi_square_log_density(
            *as_floats(later / scale, self._dof, noncentrality)
        ) - jnp.log(scale)

    def _advance(self, key: Array, rate: Array, start: Array, end: Array) -> Array:
        moves, keys = end > start, jax.random.split(key, 3)
        scale, noncentrality = self._transition(rate, jnp.where(moves, end - start, 1.0))
        # Above one degree of freedom a normal can carry the noncentrality, however large.
        by_normal = (self._dof > 1) | (noncentrality > _LARGEST_POISSON_MEAN)
        count = jax.random.poisson(keys[0], jnp.where(by_normal, 0.0, noncentrality / 2))
        shape = jnp.where(by_normal, positive_part(self._dof - 1) / 2, self._dof / 2 + count)
        shifted = (jax.random.normal(keys[1], rate.shape) + sqrt_or_zero(noncentrality)) ** 2
        gamma = jnp.where(
            shape > 0, jax.random.gamma(keys[2], jnp.where(shape > 0, shape, 1.0)), 0.0
        )
        return jnp.where(moves, scale * (2 * gamma + jnp.where(by_normal, shifted, 0.0)), rate)

    def _option_below(
        self,
        expiry: Array,
        times: Array,
        values: Array,
        strike_value: Array,
        edge: Array,
        call: Any,
    ) -> Array:
        """The option on bonds whose value at expiry passes the strike's at the rate ``edge``."""
        life, growth = jnp.where(expiry > 0, expiry, 1.0), self._growth()
        rho = 2 * jnp.exp(-growth * life) / (self._variance * duration(growth, life))

        def chance(b: Array) -> Array:
            total = rho + (self.speed + growth) / self._variance + b
            noncentrality = 4 * rho * self.rate / (self._variance * duration(growth, life) * total)
            below = noncentral_chi_square_cdf(
                *as_floats(2 * edge * total, self._dof, noncentrality)
            )
            below = jnp.where(expiry > 0, below, self.rate < edge)
            return jnp.where(call, below, below - 1)

        return values * chance(self.affine(expiry, times)[1]) - strike_value * chance(jnp.zeros(()))

    def bond_option(
        self, expiry: ArrayLike, maturity: ArrayLike, strike: ArrayLike, *, call: ArrayLike = True
    ) -> Array:
        expiry, maturity, strike = as_floats(expiry, maturity, strike)
        log_a, b = self.affine(expiry, maturity)
        edge = (log_a - jnp.log(jnp.maximum(strike, 1e-300))) / jnp.maximum(b, 1e-100)
        return self._option_below(
            expiry, maturity, self.discount(maturity), strike * self.discount(expiry), edge, call
        )

    def coupon_bond_option(
        self,
        expiry: ArrayLike,
        times: ArrayLike,
        amounts: ArrayLike,
        strike: ArrayLike,
        *,
        call: ArrayLike = True,
    ) -> Array:
        (expiry, strike), (times, amounts) = as_floats(expiry, strike), as_floats(times, amounts)
        log_a, b = self.affine(expiry, times)

        def log_moneyness(rate: Array) -> tuple[Array, Array]:
            parts = amounts * jnp.exp(log_a - b * rate)
            return jnp.log(parts.sum() / strike), -(parts @ b) / parts.sum()

        edge = falling_root(
            log_moneyness, jnp.zeros(()), jnp.array(10.0), jnp.asarray(self.rate, float)
        )
        strike_share = strike * self.discount(expiry) / len(times)
        return self._option_below(
            expiry, times, amounts * self.discount(times), strike_share, edge, call
        ).sum()

    def _diffusion(self, expiry: Array, points: int) -> tuple[Array, Array, Array]:
        level, scale = (
            jnp.maximum(self.rate, self.mean),
            self._variance * duration(self.speed, expiry) / 4,
        )
        top = jnp.arcsinh(((jnp.sqrt(level) + 6 * jnp.sqrt(scale)) ** 2 + 1e-3) / _TYPICAL_RATE)
        grid = lax.stop_gradient(top) * np.linspace(0, 1, points)
        rates, stretch = self._state(grid), _TYPICAL_RATE * jnp.cosh(grid)
        variance = self._variance * rates / stretch**2
        drift = self.speed * (self.mean - rates) - variance.at[-1].set(0.0) * rates / 2
        return grid, drift / stretch, variance

    def _state(self, x: Array) -> Array:
        """The grid is fine at usual rates, and coarse along the long upper tail."""
        return _TYPICAL_RATE * jnp.sinh(x)

    def _start(self) -> Array:
        return jnp.arcsinh(self.rate / _TYPICAL_RATE)

    def _shift(self, time: Array) -> tuple[Array, Array]:
        return 0 * time, 0 * time
