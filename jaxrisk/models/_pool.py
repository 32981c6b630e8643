"""A pool of names under a one-factor copula: its losses, tranches and nth-to-default swaps.

Given the factor, names default independently, so the loss distribution is built by adding one name
at a time on a lattice. A loss between two lattice points is shared between them, keeping its mean.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrisk._errors import require
from jaxrisk.models._copulas import Copula
from jaxrisk.numerics._elementary import as_floats
from jaxrisk.numerics._normal import normal_cdf, normal_quantile
from jaxrisk.numerics._roots import falling_root
from jaxrisk.numerics._sampling import BATCHES, standard_error
from jaxrisk.numerics._student import student_cdf

FACTOR_NODES = 96
_MOST_STEPS_A_NAME = 8
_LEAST_CHANCE = 1e-14
_SIMULATED_ENTRIES = 1 << 22
_static = functools.partial(dataclasses.field, metadata={"static": True})


class BasketLegs(NamedTuple):
    """Per unit of notional: the value of the protection, and of a premium of one a year."""

    protection: Any
    annuity: Any

    @property
    def par_spread(self) -> Any:
        return self.protection / self.annuity


class Schedule(NamedTuple):
    """By period. Default is taken to fall in the middle of what is left of it, having earned
    ``on_default``.
    """

    accruals: Any
    on_default: Any
    discounts: Any
    middle_discounts: Any

    @classmethod
    def regular(cls, times: ArrayLike, discounts: ArrayLike) -> "Schedule":
        times, discounts = as_floats(times, discounts)
        accruals = jnp.diff(times, prepend=0.0)
        return cls(
            accruals, accruals / 2, discounts, jnp.sqrt(discounts * jnp.append(1.0, discounts[:-1]))
        )

    def legs(self, gone: Array, paid: Array | None = None) -> BasketLegs:
        """``gone`` is the notional lost by each date; ``paid`` is each period's payout if that
        differs.
        """
        lost = jnp.diff(gone, prepend=0.0)
        annuity = (1 - gone) @ (self.accruals * self.discounts) + lost @ (
            self.on_default * self.middle_discounts
        )
        return BasketLegs((lost if paid is None else paid) @ self.middle_discounts, annuity)


def lattice_steps(losses: np.ndarray) -> float:
    """Lattice steps in the mean loss: the fewest that make every loss whole, if few enough do."""
    for parts in range(1, _MOST_STEPS_A_NAME + 1):
        ratios = losses / losses[losses > 0].min() * parts
        if ratios.mean() <= _MOST_STEPS_A_NAME and np.abs(ratios - np.rint(ratios)).max() < 1e-9:
            return round(float(ratios.mean()), 12)
    return float(_MOST_STEPS_A_NAME)


def _factor_rule(dof: int) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule for a factor of unit variance: normal if ``dof`` is 0, else Student's t."""
    grid = np.linspace(-1, 1, FACTOR_NODES)
    nodes = np.sinh(4.5 * grid) if dof else 6.5 * grid
    weights = (
        np.cosh(4.5 * grid) * (1 + nodes**2 / (dof - 2)) ** (-(dof + 1) / 2)
        if dof
        else np.exp(-(nodes**2) / 2)
    )
    return nodes, weights / weights.sum()


def _add_names(chances: Array, steps: Array, size: int) -> Array:
    """The first ``size`` probabilities of the total, by [step, ...], from chances by [name, ...]."""
    # The margin keeps the value smooth where losses are whole steps, as they usually are.
    whole = jnp.floor(lax.stop_gradient(steps) + 1e-4)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def add(total: Array, name: tuple[Array, Array, Array]) -> tuple[Array, None]:
        chance, further, shift = name
        padded = jnp.concatenate([jnp.zeros((size + 1, *total.shape[1:])), total])
        moved = lax.dynamic_slice_in_dim(padded, size - jnp.minimum(shift, size), size + 1)
        return total + chance[None] * (moved[1:] - total) + further[None] * (
            moved[:-1] - moved[1:]
        ), None

    start = jnp.zeros((size, *chances.shape[1:])).at[0].set(1.0)
    further = chances * jnp.expand_dims(steps - whole, range(1, chances.ndim))
    # Names go in groups, padded with some that never default, so that reverse mode stores little.
    group = math.isqrt(len(chances))
    groups = tuple(
        jnp.concatenate([x, jnp.zeros_like(x[: -len(x) % group])]).reshape(-1, group, *x.shape[1:])
        for x in (chances, further, whole.astype(int))
    )
    add_group = jax.checkpoint(lambda total, names: lax.scan(add, total, names), prevent_cse=False)
    return lax.scan(add_group, start, groups)[0]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Pool:
    """Build one with ``Pool.of``. Name i defaults when ``a M + √(1 - a²) Z`` is low, with a its loading.

    Losses and tranche points are shares of the pool's notional. ``defaults`` is by name and date.
    """

    schedule: Schedule
    defaults: Array
    notionals: Array
    recoveries: Array
    loadings: Array
    factor_dof: int = _static(default=0)
    name_dof: int = _static(default=0)
    steps: float = _static(default=1.0)

    @classmethod
    def of(
        cls,
        times: ArrayLike,
        discounts: ArrayLike,
        default_probabilities: ArrayLike,
        *,
        recoveries: ArrayLike,
        loadings: ArrayLike = 0.0,
        notionals: ArrayLike = 1.0,
        factor_dof: int | None = None,
        name_dof: int | None = None,
    ) -> "Pool":
        """Premiums fall due at ``times``, and ``default_probabilities`` is cumulative, by name and time.

        A whole ``factor_dof`` or ``name_dof`` from 3 makes M or Z Student's t with unit variance.
        To differentiate in the notionals or recoveries, take the gradient with respect to the pool.
        """
        defaults = jnp.asarray(default_probabilities, float)
        notionals, recoveries = (
            np.broadcast_to(np.asarray(x, float), len(defaults)) for x in (notionals, recoveries)
        )
        require(
            ((recoveries >= 0) & (recoveries < 1)).all(),
            "A recovery must be at least 0 and below 1.",
        )
        require((notionals > 0).all(), "Every notional in a pool must be positive.")
        for dof in (factor_dof, name_dof):
            require(
                dof is None or dof in range(3, 51),
                f"Degrees of freedom must be whole, from 3 to 50, not {dof}.",
            )
        return cls(
            schedule=Schedule.regular(times, discounts),
            defaults=defaults,
            notionals=jnp.asarray(notionals),
            recoveries=jnp.asarray(recoveries),
            loadings=jnp.broadcast_to(jnp.asarray(loadings, float), len(defaults)),
            factor_dof=int(factor_dof or 0),
            name_dof=int(name_dof or 0),
            steps=lattice_steps(notionals * (1 - recoveries)),
        )

    @property
    def losses(self) -> Array:
        """What each name's default costs the pool."""
        return self.notionals * (1 - self.recoveries) / self.notionals.sum()

    def _given_factor(self) -> Array:
        """Default probabilities by name, date and factor node."""
        nodes, weights = _factor_rule(self.factor_dof)
        own = self.name_dof

        def given(threshold: Array, loading: Array) -> Array:
            score = (threshold - loading * nodes) / jnp.sqrt(1 - loading**2)
            return (
                student_cdf(score * math.sqrt(own / (own - 2)), own) if own else normal_cdf(score)
            )

        def one(chance: Array, loading: Array) -> Array:
            bounded = jnp.clip(
                chance, 100 * _LEAST_CHANCE if own else _LEAST_CHANCE, 1 - _LEAST_CHANCE
            )
            threshold = normal_quantile(bounded)
            if own or self.factor_dof:

                def shortfall(y: Array) -> Array:
                    return jnp.log(
                        bounded / jnp.maximum(given(jnp.sinh(y), loading) @ weights, 1e-300)
                    )

                limit = jnp.array(12.0)
                threshold = jnp.sinh(
                    falling_root(
                        lambda y: jax.jvp(shortfall, (y,), (jnp.ones(()),)),
                        -limit,
                        limit,
                        jnp.arcsinh(threshold),
                    )
                )
            return given(threshold, loading)

        return jax.vmap(jax.vmap(one, (0, None)))(self.defaults, self.loadings)

    def lattice_size(self, level: float = 1.0) -> int:
        """How many lattice points reach a loss of ``level``."""
        losses = np.asarray(self.losses)
        return (
            int(
                min(
                    level / losses.mean() * self.steps,
                    np.ceil(losses / losses.mean() * self.steps).sum(),
                )
            )
            + 2
        )

    def loss_distribution(self, size: int | None = None) -> tuple[Array, Array]:
        """The lattice of losses, and their probabilities by date and lattice point."""
        size, unit = size or self.lattice_size(2.0), self.losses.mean() / self.steps
        return unit * np.arange(size), (
            _add_names(self._given_factor(), self.losses / unit, size)
            @ _factor_rule(self.factor_dof)[1]
        ).T

    def capped_losses(self, levels: Array, size: int | None = None) -> Array:
        """``E min(loss, level)`` by level and date. ``size`` must reach every level below 1."""
        lattice, chances = self.loss_distribution(size)
        capped = levels[:, None] - jnp.maximum(levels[:, None] - lattice[None], 0) @ chances.T
        return jnp.where(levels[:, None] >= 1, self.losses @ self.defaults, capped)

    def tranche(
        self, attachment: ArrayLike, detachment: ArrayLike, size: int | None = None
    ) -> BasketLegs:
        """Under ``jit`` or ``grad`` pass ``size``, from ``lattice_size`` of the highest point below
        1.
        """
        low, high = as_floats(attachment, detachment)
        below, above = jnp.split(
            self.capped_losses(jnp.concatenate([low.ravel(), high.ravel()]), size), 2
        )
        gone = ((above - below) / (high - low).reshape(-1, 1)).reshape(*low.shape, -1)
        return self.schedule.legs(gone)

    def nth_to_default(self, n: ArrayLike, size: int | None = None) -> BasketLegs:
        """Pays one less the recovery of the n-th name to default. Notionals play no part."""
        chances, (_, weights) = self._given_factor(), _factor_rule(self.factor_dof)
        size, ones = size or len(chances), (self.notionals > 0).astype(float)
        fewer = (np.arange(size) < jnp.asarray(n)[..., None]).astype(float)

        def triggered(chances: Array) -> Array:
            return 1 - jnp.tensordot(fewer, _add_names(chances, ones, size), 1)

        # In each period, a name is the n-th in proportion to how much its own default adds.
        rises = jnp.diff(chances, axis=1, prepend=0.0)
        by_all, by_loss = (
            jax.jvp(triggered, (chances - rises / 2,), (rises * share,))[1]
            for share in (1.0, (1 - self.recoveries)[:, None, None])
        )
        gone, matters = triggered(chances), by_all > 1e-100
        payout = jnp.where(matters, by_loss / jnp.where(matters, by_all, 1.0), 0.0)
        return self.schedule.legs(
            gone @ weights, (payout * jnp.diff(gone, axis=-2, prepend=0.0)) @ weights
        )

    def simulate(self, copula: Copula, *, paths: int = 65_536, seed: int = 0) -> "SimulatedPool":
        """Default times under any copula, in place of the factor model."""
        names, per_batch = len(self.defaults), -(-paths // BATCHES)
        require(
            BATCHES <= paths <= _SIMULATED_ENTRIES * 64 // names,
            f"paths is {paths}. Give {BATCHES} to {_SIMULATED_ENTRIES * 64 // names:,}.",
        )
        copula.sample(jax.random.key(seed), 1, names)  # Raises if its parameters are not valid.
        periods = [
            np.asarray(_default_periods(self.defaults, copula, key, per_batch))
            for key in jax.random.split(jax.random.key(seed), BATCHES)
        ]
        return SimulatedPool(self, np.stack(periods))


@functools.partial(jax.jit, static_argnames="paths")
def _default_periods(defaults: Array, copula: Copula, key: Array, paths: int) -> Array:
    uniforms = copula.sample(key, paths, len(defaults))
    return jax.vmap(jnp.searchsorted, (0, 1), 1)(defaults, uniforms).astype(jnp.int16)


class SimulatedSpread(NamedTuple):
    par_spread: float
    standard_error: float


class SimulatedPool(NamedTuple):
    """``periods`` is by batch, path and name: when it defaults, or the number of periods if never."""

    pool: Pool
    periods: np.ndarray

    def losses(self) -> np.ndarray:
        """By batch, path and date."""
        each = np.asarray(self.pool.losses)
        return np.stack(
            [(self.periods <= date) @ each for date in range(self.pool.defaults.shape[1])], axis=-1
        )

    def _spread(self, gone: np.ndarray, paid: np.ndarray | None = None) -> SimulatedSpread:
        legs = self.pool.schedule.legs(
            jnp.asarray(gone.mean(axis=1)), None if paid is None else jnp.asarray(paid.mean(axis=1))
        )
        protection, annuity = map(np.asarray, legs)
        spread = protection.mean() / annuity.mean()
        return SimulatedSpread(
            float(spread), float(standard_error(protection - spread * annuity) / annuity.mean())
        )

    def tranche(self, attachment: float, detachment: float) -> SimulatedSpread:
        return self._spread(np.clip((self.losses() - attachment) / (detachment - attachment), 0, 1))

    def nth_to_default(self, n: int) -> SimulatedSpread:
        """Names that default in the same period as the n-th share its payout equally."""
        trigger = np.partition(self.periods, n - 1, axis=-1)[..., n - 1 : n]
        together, dates = self.periods == trigger, np.arange(self.pool.defaults.shape[1])
        payout = together @ (1 - np.asarray(self.pool.recoveries)) / together.sum(axis=-1)
        return self._spread(trigger <= dates, (trigger == dates) * payout[..., None])
