"""Quoted vols as they were read, and what was fitted to a share's options."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrisk.dates._days import NEVER
from jaxrisk.market.series._series import Series
from jaxrisk.models.equity._svi import Slice
from jaxrisk.models.levy._cos_smile import Model


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class QuoteSheet:
    """Caps' flat vols, or swaptions' vols at the money. A series without dates has the day ``NEVER``.

    By quote, ``years`` is a cap's tenor or a swaption's expiry. ``across`` is a cap's strike, NaN at
    the money, or a swap's tenor in years. ``months`` is the length of a caplet.
    """

    source: str
    series: dict[str, Series]
    years: Float[np.ndarray, " quotes"]
    across: Float[np.ndarray, " quotes"]
    vol_type: str
    shift: float
    convention: str
    months: int

    @functools.cached_property
    def days(self) -> Series:
        """The days that have any quote."""
        days = np.unique(np.concatenate([one.days for one in self.series.values()]))
        return Series(self.source, days, np.zeros(len(days)))

    @property
    def is_dated(self) -> bool:
        return bool(self.days.days[0] != NEVER)

    def on(self, day: int) -> dict[str, float]:
        """The quotes of the last day within a week that has any."""
        if (at := self.days.latest(day) if self.is_dated else 0) < 0:
            return {}
        places = (
            (label, one, one.latest(self.days.days[at], 0)) for label, one in self.series.items()
        )
        return {label: float(one.values[place]) for label, one, place in places if place >= 0}


class Smile(NamedTuple):
    """One expiry of a surface. ``carry`` is the yield, times the life, that gives its forward."""

    day: float
    forward: float
    carry: float
    vols: dict[str, float]
    quotes: Slice
    params: Float[np.ndarray, " 5"]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Surface:
    """A share's smiles, from the nearest expiry to the furthest, as they were quoted on ``day``."""

    source: str
    day: int
    spot: float
    smiles: tuple[Smile, ...]
    description: str

    def _lives(self, expiry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.maximum(expiry - self.day, 1e-6), np.array(
            [one.day for one in self.smiles]
        ) - self.day

    def _rate(self, expiry: np.ndarray, totals: list[float]) -> np.ndarray:
        """Per day, of a total that is linear between the expiries and grows evenly outside them."""
        life, lives = self._lives(expiry)
        inside = np.clip(life, lives[0], lives[-1])
        return np.interp(inside, lives, totals) / inside

    def daily_yield(self, expiry: np.ndarray) -> np.ndarray:
        return self._rate(expiry, [one.carry for one in self.smiles])

    def log_strike(self, expiry: np.ndarray, strike: np.ndarray) -> np.ndarray:
        growth = self._rate(expiry, [np.log(one.forward / self.spot) for one in self.smiles])
        return np.log(np.maximum(strike / self.spot, 1e-9)) - growth * self._lives(expiry)[0]

    def neighbours(
        self, expiry: np.ndarray
    ) -> tuple[Int[np.ndarray, "2 options"], Float[np.ndarray, "2 options"]]:
        """The smiles on each side, and the weights on their total variances that give a day's."""
        life, lives = self._lives(expiry)
        inside = np.clip(life, lives[0], lives[-1])
        place = np.interp(inside, lives, np.arange(len(lives)))
        early, late = np.floor(place), np.ceil(place)
        return np.array([early, late], int), np.array([1 - place + early, place - early]) / inside


class PricingModel(NamedTuple):
    """A model that was fitted to option prices on ``day``, when these were the forwards by years."""

    source: str
    name: str
    model: Model
    day: int | None
    forwards: dict[float, float]
