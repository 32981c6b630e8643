"""The ISDA standard model's discount curve, from deposit and swap quotes."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk._errors import require
from jaxrisk.dates._calendar import WEEKENDS, move
from jaxrisk.dates._day_count import THIRTY_360, year_fraction
from jaxrisk.dates._days import DAYS_PER_YEAR, add_months
from jaxrisk.market._curve import interpolate, tenor_years
from jaxrisk.numerics._roots import solve_system

_LONGEST_DEPOSIT_MONTHS, _FIXED_LEG_MONTHS, _SPOT_DAYS = 12, 6, 2


def _instruments(today: int, months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Days from today to each one's start and payments, and the accruals. Padding accrues nothing."""
    spot = move(np.array([today]), WEEKENDS, "preceding", _SPOT_DAYS)
    deposit = months[:, None] <= _LONGEST_DEPOSIT_MONTHS
    steps = np.arange(max(months.max() // _FIXED_LEG_MONTHS, 1) + 1) * np.where(
        deposit, months[:, None], _FIXED_LEG_MONTHS
    )
    unrolled = add_months(spot, np.minimum(steps, months[:, None]))
    days = move(unrolled.ravel(), WEEKENDS, "modified_following").reshape(unrolled.shape)
    accruals = np.where(
        deposit, np.diff(days) / 360, year_fraction(days[:, :-1], days[:, 1:], THIRTY_360)
    )
    return days - today, accruals


def _months(tenors: Sequence[str]) -> np.ndarray:
    months = np.round(12 * tenor_years(tenors), 9)
    require(
        (months % np.where(months > _LONGEST_DEPOSIT_MONTHS, _FIXED_LEG_MONTHS, 1) == 0).all(),
        f"Deposits need whole months and swaps whole half years, unlike some of {', '.join(tenors)}.",
    )
    return months.astype(int)


def pillar_tenors(today: int, tenors: Sequence[str]) -> tuple[str, ...]:
    """The instruments' maturities, in days."""
    return tuple(f"{days}D" for days in _instruments(today, _months(tenors))[0][:, -1])


@jax.jit
def _zero_rates(times: Array, accruals: Array, quotes: Array) -> Array:
    def errors(rates: Array) -> Array:
        discounts = jnp.exp(
            -jnp.interp(times, jnp.append(0.0, times[:, -1]), jnp.append(0.0, rates * times[:, -1]))
        )
        return (discounts[:, 0] - discounts[:, -1]) / (accruals * discounts[:, 1:]).sum(
            axis=1
        ) - quotes

    return solve_system(errors, quotes)


def swap_zero_rates(
    today: int, tenors: Sequence[str], quotes: np.ndarray, pillars: np.ndarray
) -> np.ndarray:
    """Zero rates at ``pillars`` on the log-linear curve that reprices the quotes which are not NaN."""
    quoted = ~np.isnan(quotes)
    days, accruals = _instruments(today, _months(tenors)[quoted])
    rates = np.asarray(_zero_rates(days / DAYS_PER_YEAR, accruals, quotes[quoted]))
    return interpolate(days[:, -1] / DAYS_PER_YEAR, rates, pillars, "log-linear")
