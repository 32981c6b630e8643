"""The rate of one floating period: a forward, a fixing, or overnight rates compounded."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Shaped

from jaxrisk.engine import Row
from jaxrisk.numerics._elementary import log_positive
from jaxrisk.numerics._shapes import Days, Term


class TermFixing(NamedTuple):
    """``rate`` holds from the day ``known_from`` on. It is NaN if nothing supplies it."""

    rate: Term
    known_from: Term


class OvernightFixing(NamedTuple):
    """``series`` is a row of the shared ``Compounding``."""

    series: Term
    basis: Term
    end_day: Term


class Compounding(NamedTuple):
    """Overnight indices, one row each, by calendar day from ``first_day``."""

    first_day: Days
    log_growth: Shaped[Array | np.ndarray, "indices days"]
    unknown_nights: Shaped[Array | np.ndarray, "indices days"]


def realised_growth(row: Row, xp: Any = jnp) -> tuple[Any, Any]:
    """What one unit has grown to in an overnight period so far, and whether that is known."""
    period, shared, as_of = row.terms, row.shared, row.clock.as_of
    until = xp.clip(as_of.astype(xp.int32), period.reset_day, period.fixing.end_day)
    last = shared.log_growth.shape[1] - 1

    def over_period(table: Array) -> Array:
        opens, closes = (
            xp.clip(day - shared.first_day, 0, last) for day in (period.reset_day, until)
        )
        return table[period.fixing.series, closes] - table[period.fixing.series, opens]

    covered = (period.reset_day >= shared.first_day) & (until <= shared.first_day + last)
    known = (until == period.reset_day) | (covered & (over_period(shared.unknown_nights) == 0))
    stated = period.stated_from <= as_of
    stated_growth = 1 + period.stated * (until - period.reset_day) / period.fixing.basis
    return xp.where(stated, stated_growth, xp.exp(over_period(shared.log_growth))), known | stated


def period_rate(row: Row, compounding: str, xp: Any = jnp) -> Any:
    """NaN if it needs a fixing that is missing. The row first reads its start and its end.

    Its terms have the index's ``accrual``, a ``fixing``, and the ``reset_day`` on which a term rate
    fixes or an overnight one starts. The book's own fixing, ``stated``, holds from ``stated_from``.
    """
    period, as_of = row.terms, row.clock.as_of
    growth = row.seen.discount[0] / row.seen.discount[1]
    if compounding == "overnight":
        realised, known = realised_growth(row, xp)
        return xp.where(known, (realised * growth - 1) / period.accrual, xp.nan)
    interest = log_positive(growth) if compounding == "continuous" else growth - 1
    rate = xp.where(
        period.fixing.known_from <= as_of, period.fixing.rate, interest / period.accrual
    )
    return xp.where(period.stated_from <= as_of, period.stated, rate)
