"""Fang and Oosterlee's COS method: optimal stopping of a process known by its characteristic function.

A function on [a, b] is held as its cosine coefficients. Taking an expectation multiplies them by
the characteristic function, and cutting the function off at a point is a product with a Hankel and
a Toeplitz matrix, which the FFT does.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrisk._errors import ConvergenceError
from jaxrisk.numerics._elementary import cos_sin_pi
from jaxrisk.numerics._roots import falling_root
from jaxrisk.runtime._devices import map_on_cores

Exponent = Callable[[Any], Array]
"""ψ, where ``E exp(iuX_t) = exp(t ψ(u))``."""

WIDTH = 10.0
LEAST_TERMS, MOST_TERMS = 64, 1 << 20
_WIDER = 1.25
_BLOCKS = 8


class Basis(NamedTuple):
    """``terms`` cosines on [low, high]. A ``coarse`` run uses half, and needs no new compilation."""

    low: Array
    high: Array
    terms: int
    coarse: Array | bool = False

    @classmethod
    def around(
        cls,
        exponent: Exponent,
        years: Array,
        points: Array,
        width: Any,
        terms: int,
        coarse: Any = False,
    ) -> "Basis":
        """Reach ``width × √(c2 + √c4)`` beyond where the process starts and tends."""
        c1, c2, c4 = (years * c for c in cumulants(exponent))
        reach = width * jnp.sqrt(c2 + jnp.sqrt(jnp.abs(c4)))
        ends = points.min() + jnp.minimum(c1, 0) - reach, points.max() + jnp.maximum(c1, 0) + reach
        return cls(*lax.stop_gradient(ends), terms, coarse)

    @property
    def frequencies(self) -> Array:
        return np.pi * np.arange(self.terms) / (self.high - self.low)

    def _waves(self, x: Array, numbers: np.ndarray | None = None) -> tuple[Array, Array]:
        """The cosine and sine of each frequency times ``x - low``."""
        numbers = np.arange(self.terms) if numbers is None else numbers
        return cos_sin_pi((x - self.low) / (self.high - self.low) * numbers)

    def expect(self, coefficients: Array, characteristic: Array) -> Array:
        """The series of ``x ↦ E f(x + X)``, to be read by ``at`` and ``above``."""
        index = np.arange(self.terms)
        weights = jnp.where(self.coarse & (2 * index >= self.terms), 0.0, np.where(index, 1.0, 0.5))
        return characteristic * (coefficients * weights)

    def at(self, series: Array, x: Array) -> tuple[Array, Array]:
        """A series' value and slope.

        Horner's rule folds the series onto its first block, so only that block's waves are needed.
        """
        size, length = self.terms // math.gcd(self.terms, _BLOCKS), self.high - self.low
        cos, sin = self._waves(x, np.arange(size))
        turn = jnp.exp(1j * np.pi * size * (x - self.low) / length)

        def total(series: Array) -> Array:
            *blocks, folded = series.reshape(-1, size)
            for block in blocks[::-1]:
                folded = folded * turn + block
            # XLA fuses a product with a vector only if that is the same for the whole batch.
            return (folded.real * cos - folded.imag * sin) @ np.ones(size)

        return total(series), total(series * (1j * np.pi * np.arange(self.terms))) / length

    def above(self, series: Array, x: Array) -> Array:
        """The coefficients of a series from ``x`` up, and of zero below.

        They are ``Re Σ_j u_j (m(j + k) + m(j - k))``, where m(n) integrates the n-th wave. Extending
        u to negative j by conjugation makes that one convolution, of sequences with real transforms.
        One complex transform gives both of those, as its real and imaginary parts.
        """
        size, n = self.terms, np.fft.ifftshift(np.arange(-2 * self.terms, 2 * self.terms))
        cos, sin = self._waves(x, n)
        scale = 1 / np.pi / np.where(n % (2 * size), n, np.inf)
        real = jnp.where(n == 0, (self.high - x) / (self.high - self.low), -scale * sin)
        parts = series[:1].real * 2 + 0j, series[1:], jnp.zeros(2 * size + 1), series[:0:-1].conj()
        integrals_times_i = lax.complex(scale * (cos - (-1.0) ** n), real)
        both = jnp.fft.fft(jnp.concatenate(parts) + integrals_times_i)
        return jnp.fft.rfft(both.real * both.imag)[:size].real / (4 * size)

    def exponentials_below(self, weights: Array, x: Array) -> Array:
        """The coefficients of ``Σ weights[n] e^(ny)`` for y up to ``x``, and of zero above."""
        power, u = np.arange(len(weights))[:, None], self.frequencies[None]
        cos, sin = self._waves(x)
        constant = (power == 0) & (np.arange(self.terms) == 0)[None]
        at_low = power * jnp.exp(power * self.low)
        rise = jnp.exp(power * x) * (power * cos[None] + u * sin[None]) - at_low
        integrals = jnp.where(
            constant, x - self.low, rise * (1 / jnp.where(constant, 1.0, power**2 + u**2))
        )
        return (
            2 / (self.high - self.low) * sum(weights[n] * integrals[n] for n in range(len(weights)))
        )

    def step_back(self, continuation: Array, payoff: Array, guess: Array) -> tuple[Array, Array]:
        """One exercise date: the coefficients of the value there, and the boundary.

        The payoff ``Σ payoff[n] e^(nx)`` is taken below the boundary, which is at most zero.
        """
        powers = np.arange(len(payoff))

        def gain(x: Array) -> tuple[Array, Any]:
            terms, (value, slope) = payoff * jnp.exp(powers * x), self.at(continuation, x)
            return terms.sum() - value, powers @ terms - slope

        boundary = falling_root(gain, self.low, jnp.clip(0.0, self.low, self.high), guess, order=1)
        values = self.exponentials_below(payoff, boundary) + self.above(continuation, boundary)
        return values, boundary

    def stopping_chances(self, start: Array, characteristics: Array, boundaries: Array) -> Array:
        """The chance of first being below the boundary on each date, from the steps between them."""

        def step(density: Array, date: tuple[Array, Array]) -> tuple[Array, Array]:
            surviving = self.above(self.expect(density, date[0].conj()), date[1])
            return surviving, (density[0] - surviving[0]) * (self.high - self.low) / 2

        point_mass = 2 / (self.high - self.low) * self._waves(start)[0]
        return lax.scan(step, point_mass, (characteristics, boundaries))[1]


def cumulants(exponent: Exponent) -> tuple[Array, Array, Array]:
    """The first, second and fourth, per unit of time, by differentiating ψ at zero."""

    def with_derivative(function: Callable[[Array], list[Array]]) -> Callable[[Array], list[Array]]:
        def more(u: Array) -> list[Array]:
            values, slopes = jax.jvp(function, (u,), (jnp.ones_like(u),))
            return [*values, slopes[-1]]

        return more

    def derivatives(u: Array) -> list[Array]:
        return [exponent(u + 0j)]

    function: Callable[[Array], list[Array]] = derivatives
    for _ in range(4):
        function = with_derivative(function)
    _, first, second, _, fourth = function(jnp.zeros(()))
    return first.imag, -second.real, fourth.real


class Converged(NamedTuple):
    """``error`` is the change from a coarser run with a narrower range, so it errs on the safe side."""

    result: np.ndarray
    error: np.ndarray
    terms: int
    width: float


def converge(
    run: Callable[[int, float, bool], np.ndarray],
    tolerance: float | np.ndarray,
    terms: int,
    most_terms: int = MOST_TERMS,
) -> Converged:
    """Widen the range and double the terms, until ``run(terms, width, coarse)`` stops changing."""
    width, terms = WIDTH, min(terms, most_terms // 2)
    terms, width, first = 2 * terms, _WIDER * width, (2 * terms, width, True)
    coarse, result = map(
        np.asarray, map_on_cores(lambda case: run(*case), [first, (terms, width, False)])
    )
    while True:
        error = np.abs(result - coarse)
        if (error <= tolerance).all():
            return Converged(result, error, terms, width)
        if terms >= most_terms or not np.isfinite(result).all():
            raise ConvergenceError(
                f"The COS series has not settled at {terms:,} terms: it still moves by "
                f"{np.max(error):.2g}. The distribution over the shortest step is too sharp for "
                "this tolerance, so allow a larger one."
            )
        terms, width, coarse = 2 * terms, _WIDER * width, result
        result = np.asarray(run(terms, width, False))


def terms_for(decay: np.ndarray, tolerance: float) -> int:
    """The fewest terms whose first omitted one is negligible.

    ``decay[n]`` is |φ| at term 2ⁿ. The coefficients of a kinked payoff fall like 1/k² besides.
    """
    sizes = 2.0 ** np.arange(len(decay))
    small = (decay / sizes**2 < tolerance) & (sizes >= LEAST_TERMS)
    return int(sizes[small.argmax()]) if small.any() else MOST_TERMS


def decay_of(exponent: Exponent, basis: Basis, years: Array) -> Array:
    powers = 2.0 ** np.arange(int(math.log2(MOST_TERMS)) + 1)
    return jnp.exp(years * exponent(np.pi * powers / (basis.high - basis.low) + 0j).real)
