"""The curve between today and expiry, as an option that may be exercised early sees it."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.dates._days import DAYS_PER_YEAR, FIRST_YEAR, day_number
from jaxrisk.engine import Lookups
from jaxrisk.market._records import records_of
from jaxrisk.market.kinds._kind import Clock
from jaxrisk.models.rates._curve import interpolate
from jaxrisk.numerics._elementary import log_positive
from jaxrisk.runtime._tiles import bucket

# Back from expiry, in days: 8 at a time, and then no more than a 32nd of the way so far.
_STRIDES = np.repeat(8 << np.array([0, 0, 1, 2, 3, 4, 5, 6]), 32)[:-1]
_LEAST_DAYS = 128
_ROUNDING = 1e-12


def curve_days(expiry: np.ndarray, first_day: int) -> np.ndarray:
    """For each option, rising days that end at its expiry. Those before ``first_day`` are padding.

    They depend on the expiry alone, so a day's price is the same in a backtest or under ``jit``.
    Each is a multiple of its stride, so options share their discount factors.
    """
    first_day = max(first_day, day_number(f"{FIRST_YEAR}-01-01"))
    back = np.cumsum(_STRIDES)
    size = bucket(int((back < int(expiry.max()) - first_day).sum()) + 1, _LEAST_DAYS)
    days = (expiry[:, None] - back[: size - 1]) // _STRIDES[: size - 1] * _STRIDES[: size - 1]
    return np.column_stack([np.maximum(days[:, ::-1], first_day), expiry]).astype(np.int32)


def interest_between(years: Array, days: Array, discounts: Array, clock: Clock) -> Array:
    """``∫r dt`` from the first of ``years`` to each, with zero rates linear between ``days``."""
    last, times = len(days) - 1, clock.years_to(days)
    # The discount factor to a day that has come says nothing of its rate.
    first = jnp.minimum((days <= jnp.maximum(clock.as_of, clock.time + 0.5)).sum(), last)
    upper = jnp.clip((times < years[:, None]).sum(axis=1), first, last)
    lower = jnp.maximum(upper - 1, first)
    ends = jnp.stack([lower, upper])
    to_ends = clock.years_to(days[ends])
    near, far = -log_positive(discounts[ends]) / jnp.where(to_ends > 0, to_ends, 1.0)
    stride = jnp.maximum(days[upper] - days[lower], 1).astype(years.dtype) / DAYS_PER_YEAR
    weight = jnp.where(upper > lower, (years - to_ends[0]) / stride, 0.0)
    interest = (near + weight * (far - near)) * years
    return interest - interest[0]


def days_of_positive_rates(curve: str, lookups: Lookups) -> float:
    """How far ahead no forward rate is below zero, on any day on which the book will be valued."""
    records, span = records_of(lookups.market), lookups.span
    if curve not in records.curves:
        flat = records.flat_curves.get(curve)
        return math.inf if flat and np.asarray(flat.rates).min() >= 0 else 0.0
    series = records.curves[curve]
    start, stop = np.searchsorted(series.days, [span.first, span.last], side="right")
    rates = series.solved(np.arange(max(start - 1, 0), stop))[0].T
    # Between two pillars, a forward rate that turns negative is lowest at the end.
    late, at = (
        years[:, None] * interpolate(series.times, rates, years, series.interpolation)
        for years in (series.times * (1 - 1e-4), series.times)
    )
    negative = (at - late < -_ROUNDING).any(axis=1)
    starts = np.append(0.0, series.times[:-1]) * DAYS_PER_YEAR
    return float(starts[negative].min(initial=math.inf))
