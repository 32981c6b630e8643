"""One stage's derivatives in the quotes. A step, or a gradient, is one vector of ``size`` numbers."""

import dataclasses
import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrisk.engine._levels import Stage
from jaxrisk.market.kinds._kind import Quotes
from jaxrisk.runtime._kernels import Static, brief_kernel, large_kernel

Inputs = tuple[Quotes, ...]
"""A stage's own quotes, and then those that it needs."""
Entries = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]
_STEPS_AT_ONCE, _ROWS_IN_A_PRODUCT = 16, 16


def _inputs_of(stage: Stage) -> Inputs:
    return stage.quotes, *stage.needed


def _on(stage: Stage, inputs: Inputs) -> Stage:
    return stage._replace(quotes=inputs[0], needed=inputs[1:])


def _with_slopes(stage: Stage) -> tuple[Float[Array, " slots"], Float[Array, "slots inputs"]]:
    ends = np.cumsum([np.shape(quotes)[1] for quotes in _inputs_of(stage)])

    def moved(step: Array) -> tuple[Array, Array]:
        *parts, days = jnp.split(step, ends)
        inputs = tuple(x + part[None] for x, part in zip(_inputs_of(stage), parts, strict=True))
        clock = stage.clock._replace(time=stage.clock.time + days[0])
        table = _on(stage, inputs)._replace(clock=clock).levels()
        return table, table

    slopes, table = jax.jacfwd(moved, has_aux=True)(jnp.zeros(ends[-1] + 1))
    return table, slopes


with_slopes = brief_kernel(_with_slopes)


@brief_kernel
def with_bend(stage: Stage, step: Inputs) -> tuple[Array, Array, Array]:
    """Also the change in the slopes along a step."""
    (table, slopes), (_, bend) = jax.jvp(
        lambda inputs: _with_slopes(_on(stage, inputs)), (_inputs_of(stage),), (step,)
    )
    return table, slopes, bend


@dataclasses.dataclass(frozen=True)
class Tabulated:
    """For a level that rests on few quotes, so that the chain rule is plain NumPy.

    ``slopes`` are in the columns of a level's own row of quotes, then in the quotes that it needs,
    then in time. ``own`` has the places of inputs that differ from level to level, and ``shared``
    those of the rest.
    """

    stage: Stage
    places: tuple[np.ndarray, ...]
    size: int
    slopes: Float[np.ndarray, "slots inputs"]
    own: Int[np.ndarray, "slots own"]
    shared: Int[np.ndarray, " shared"]

    @classmethod
    def of(
        cls, stage: Stage, places: tuple[np.ndarray, ...], size: int, slopes: Array
    ) -> "Tabulated":
        rows, is_lone = np.asarray(stage.slots.row), len(places[0]) == 1
        shared = np.concatenate([*map(np.ravel, places[not is_lone :]), [size - 1]])
        own = np.zeros((len(rows), 0), int) if is_lone else places[0][rows]
        return cls(stage, places, size, np.asarray(slopes), own, shared)

    def push(self, steps: np.ndarray) -> np.ndarray:
        """The change in the table along a step, or along each column of several."""
        count = self.own.shape[1]
        by_own = np.einsum("si,si...->s...", self.slopes[:, :count], steps[self.own])
        # One large product would wake BLAS's threads, which then spin on the kernels' cores.
        rows = math.gcd(len(by_own), _ROWS_IN_A_PRODUCT)
        blocks = self.slopes[:, count:].reshape(-1, rows, len(self.shared))
        return by_own + (blocks @ steps[self.shared]).reshape(by_own.shape)

    def pull(self, weights: np.ndarray) -> np.ndarray:
        """The gradient of a weighted sum of the table."""
        parts = weights[:, None] * self.slopes[:, : self.own.shape[1]]
        gradient = np.bincount(self.own.ravel(), parts.ravel(), self.size).astype(float)
        gradient[self.shared] += np.einsum("s,si->i", weights, self.slopes[:, self.own.shape[1] :])
        return gradient

    def bent(self, step: np.ndarray) -> "Tabulated":
        """The change in the slopes along a step in which no time passes."""
        parts = tuple(step[own] for own in self.places)
        if not any(part.any() for part in parts):
            return dataclasses.replace(self, slopes=np.zeros_like(self.slopes))
        return dataclasses.replace(self, slopes=np.asarray(with_bend(self.stage, parts)[2]))

    def curvature(self, weights: np.ndarray, moving: Bool[np.ndarray, " size"]) -> Entries:
        """The Hessian of a weighted sum of the table, as rows, columns and entries."""
        by_row, every = self.places[0][: None if self.own.shape[1] else 0], np.arange(self.size)

        def along(at: np.ndarray) -> np.ndarray:
            return self.bent((np.isin(every, at) & moving).astype(float)).pull(weights)

        for place in self.shared[:-1]:
            entries = along(place)
            yield place, every, entries
            yield by_row, place, entries[by_row]
        # No level rests on two rows, so one step serves a whole column.
        for column in by_row.T if len(by_row) else ():
            yield column[:, None], by_row, along(column)[by_row]


@large_kernel
def _product(
    stage: Stage, vector: Inputs | Array, along: Inputs | None, is_pull: Static[bool]
) -> Inputs | Array:
    def table(inputs: Inputs) -> Array:
        return _on(stage, inputs).levels()

    def product(inputs: Inputs) -> Inputs | Array:
        if is_pull.value:
            return jax.vjp(table, inputs)[1](vector)[0]
        return jax.vmap(lambda step: jax.jvp(table, (inputs,), (step,))[1], -1, -1)(vector)

    inputs = _inputs_of(stage)
    return product(inputs) if along is None else jax.jvp(product, (inputs,), (along,))[1]


@dataclasses.dataclass(frozen=True)
class OnDemand:
    """The same for levels that rest on hundreds of quotes, whose slopes would not fit in memory."""

    stage: Stage
    places: tuple[np.ndarray, ...]
    size: int
    along: Inputs | None = None

    @property
    def _is_nil(self) -> bool:
        return self.along is not None and not any(np.any(part) for part in self.along)

    def push(self, steps: np.ndarray) -> np.ndarray:
        parts = [steps[own].reshape(*own.shape, -1) for own in self.places]
        moving = np.flatnonzero(sum(part.any(axis=(0, 1)) for part in parts) * (not self._is_nil))
        changes = np.zeros((np.size(self.stage.slots.row), parts[0].shape[-1]))
        for start in range(0, len(moving), _STEPS_AT_ONCE):
            at = moving[start : start + _STEPS_AT_ONCE]
            block = tuple(part[..., np.resize(at, _STEPS_AT_ONCE)] for part in parts)
            pushed = _product(self.stage, block, self.along, Static(False))
            changes[:, at] = np.asarray(pushed)[:, : len(at)]
        return changes.reshape(-1, *steps.shape[1:])

    def pull(self, weights: np.ndarray) -> np.ndarray:
        gradient = np.zeros(self.size)
        if weights.any() and not self._is_nil:
            parts = _product(self.stage, weights, self.along, Static(True))
            for own, part in zip(self.places, parts, strict=True):
                gradient[own] = part
        return gradient

    def bent(self, step: np.ndarray) -> "OnDemand":
        return dataclasses.replace(self, along=tuple(step[own] for own in self.places))

    def curvature(self, weights: np.ndarray, moving: Bool[np.ndarray, " size"]) -> Entries:
        every, inputs = np.arange(self.size), np.concatenate([*map(np.ravel, self.places)])
        for place in inputs[moving[inputs]]:
            yield place, every, self.bent((every == place).astype(float)).pull(weights)
