"""Credit default swaps under the ISDA standard model.

Between premium dates and curve pillars both the hazard and the forward rate are constant, so each
leg is a sum of exact integrals. Protection runs from the end of the trade date, and default earns
the premium accrued to half a day later.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrisk._errors import InputError, require
from jaxrisk.dates._days import DAYS_PER_YEAR, DateLike, day_number
from jaxrisk.dates._imm import (
    ACCRUAL_ENDS,
    accrued_days,
    next_weekday,
    period_of,
    settlement_day,
    standard_maturity,
)
from jaxrisk.market._curve import Curve, tenor_years
from jaxrisk.market._hazard import HazardCurve
from jaxrisk.numerics._elementary import as_floats, decay_moment, mean_decay
from jaxrisk.numerics._roots import falling_root
from jaxrisk.numerics._tiles import is_traced

PREMIUM_BASIS = 360.0
# A negative hazard is solved and then flagged, so that scenarios near one stay smooth.
_HAZARD_RANGE = (-1.0, 1e4)


class Dates(NamedTuple):
    """Whole days, but for ``time``. Premiums for periods that end after ``paid_until`` still count."""

    today: Any
    time: Any
    paid_until: Any

    def ageing(self, days: Array) -> Array:
        """The factor on a date's cumulative rate that holds its average rate still as time passes."""
        return jnp.where(
            days > self.today, (days - self.time) / jnp.maximum(days - self.today, 1), 0.0
        )

    def years(self, days: Array) -> Array:
        return jnp.maximum(days - self.today, 0) / DAYS_PER_YEAR

    def log_discount(self, curve: Curve, days: Array) -> Array:
        return -curve.zero_rate(self.years(days)) * self.years(days) * self.ageing(days)


class _Intervals(NamedTuple):
    """``accrued`` is the premium earned at the start, and ``premium`` today's value of that paid at
    the end.
    """

    start: Array
    end: Array
    log_discount_start: Array
    log_discount_end: Array
    accrued: Array
    premium: Array

    @classmethod
    def covering(cls, curve: Curve, dates: Dates, days: Array, quarters: int) -> "_Intervals":
        """Cut at the end of each of the next ``quarters`` periods, at the pillars, and at ``days``."""
        ends = lax.dynamic_slice(
            jnp.asarray(ACCRUAL_ENDS), (period_of(dates.paid_until) - 1,), (quarters + 1,)
        )
        pillars = dates.today + np.rint(
            curve.times[curve.times < quarters / 4] * DAYS_PER_YEAR
        ).astype(int)
        cuts = jnp.sort(
            jnp.maximum(jnp.concatenate([ends, pillars, days, dates.today[None]]), dates.paid_until)
        )
        start, end = cuts[:-1], cuts[1:]
        opened = jnp.where(ends[None] <= start[:, None], ends[None], ends[0]).max(axis=1)
        pays = (end > start) & (ends[None] == end[:, None]).any(axis=1)
        premium = jnp.where(
            pays, (end - opened) / PREMIUM_BASIS * jnp.exp(dates.log_discount(curve, end + 1)), 0.0
        )
        discounts = (dates.log_discount(curve, day) for day in (start, end))
        return cls(
            start,
            end,
            next(discounts),
            next(discounts),
            (start - opened + 0.5) / PREMIUM_BASIS,
            premium,
        )

    def legs(self, hazard_start: Array, hazard_end: Array) -> tuple[Array, Array]:
        """Each interval's part of a unit of protection and of premium, from the cumulative hazards."""
        hazard = hazard_end - hazard_start
        total = hazard + self.log_discount_start - self.log_discount_end
        density, mean = hazard * jnp.exp(self.log_discount_start - hazard_start), mean_decay(total)
        ramp = decay_moment(1, total)
        on_default = density * (
            self.accrued * mean + (self.end - self.start) / PREMIUM_BASIS * ramp
        )
        return density * mean, on_default + self.premium * jnp.exp(-hazard_end)


def _last_premium(curve: Curve, dates: Dates, maturities: Array) -> Array:
    """Today's value of the premium for the days from the last whole period to maturity."""
    opened = jnp.asarray(ACCRUAL_ENDS)[period_of(maturities) - 1]
    paid = (
        (maturities - opened)
        / PREMIUM_BASIS
        * jnp.exp(dates.log_discount(curve, next_weekday(maturities)))
    )
    return jnp.where(maturities > dates.paid_until, paid, 0.0)


class Legs(NamedTuple):
    """By name and maturity, per unit. ``annuity`` pays whole premiums; ``rebate`` is what a new
    buyer gets back.
    """

    survival: Array
    protection: Array
    annuity: Array
    rebate: Array
    settlement: Array


def _rebate(curve: Curve, dates: Dates, maturities: Array) -> tuple[Array, Array]:
    settlement = jnp.exp(dates.log_discount(curve, settlement_day(dates.today)))
    return accrued_days(dates.today, maturities) / PREMIUM_BASIS * settlement, settlement


def swap_legs(
    curve: Curve, dates: Dates, hazards: HazardCurve, maturities: Array, quarters: int
) -> Legs:
    """``protection`` pays one on default. ``quarters`` must reach the last maturity."""
    nodes = dates.today + jnp.rint(lax.stop_gradient(hazards.times) * DAYS_PER_YEAR).astype(
        maturities.dtype
    )
    grid = _Intervals.covering(curve, dates, jnp.concatenate([nodes, maturities]), quarters)

    def cumulative(days: Array) -> Array:
        return hazards.cumulative(dates.years(days)) * dates.ageing(days)

    within = (grid.end[:, None] <= maturities[None]).astype(float)
    protection, annuity = (
        part @ within for part in grid.legs(cumulative(grid.start), cumulative(grid.end))
    )
    survival = jnp.exp(-cumulative(maturities))
    annuity += survival * _last_premium(curve, dates, maturities)
    return Legs(survival, protection, annuity, *_rebate(curve, dates, maturities))


def tenor_months(tenors: Sequence[str]) -> tuple[int, ...]:
    months = np.round(12 * tenor_years(tenors), 9)
    require(
        ((months % 3 == 0) & (months >= 6) & (months <= 600)).all(),
        f"CDS tenors must be whole quarters from 6M to 50Y, unlike some of {', '.join(tenors)}.",
    )
    return tuple(int(month) for month in months)


def solve_hazards(
    curve: Curve,
    today: Array,
    maturities: Array,
    spans: np.ndarray,
    spreads: Array,
    recoveries: Array,
    upfronts: Any = 0.0,
) -> tuple[HazardCurve, Array]:
    """Hazards by name and maturity at which each contract is worth its upfront, and whether each is.

    ``spans`` gives each maturity in years, to within a few months.
    """
    dates = Dates(today, today, today)
    grid = _Intervals.covering(curve, dates, maturities, int(4 * spans[-1]) + 3)
    previous, near = jnp.append(today, maturities[:-1]), np.append(0, spans[:-1])
    pillars = ((curve.times[:, None] > near - 0.5) & (curve.times[:, None] < spans + 0.5)).sum(
        axis=0
    )
    width = int((4 * (spans - near) + pillars).max()) + 5
    index = (grid.end[None] <= previous[:, None]).sum(axis=1)[:, None] + np.arange(width)[None]
    inside = (index < len(grid.end)) & (grid.end.take(index, mode="clip") <= maturities[:, None])
    segments = _Intervals(*(jnp.where(inside, field.take(index, mode="clip"), 0) for field in grid))
    segments = segments._replace(
        **{
            name: jnp.where(inside, getattr(segments, name), previous[:, None])
            for name in ("start", "end")
        }
    )
    rebates, settlement = _rebate(curve, dates, maturities)
    shared = (segments, previous, maturities, _last_premium(curve, dates, maturities), rebates)

    def one_name(spreads: Array, upfronts: Array, recovery: Array) -> tuple[Array, Array]:
        def one_tenor(
            so_far: tuple[Array, Array, Array], tenor: Any
        ) -> tuple[Any, tuple[Array, Array]]:
            spread, upfront, (segment, opens, closes, last_premium, rebate) = tenor

            def extended(hazard: Array) -> tuple[Array, Array, Array]:
                start, end, total = (
                    so_far[0] + hazard * (day - opens) / DAYS_PER_YEAR
                    for day in (segment.start, segment.end, closes)
                )
                protection, annuity = (part @ np.ones(width) for part in segment.legs(start, end))
                return total, so_far[1] + protection, so_far[2] + annuity

            def seller_value(hazard: Array) -> Array:
                total, protection, annuity = extended(hazard)
                premium = spread * (annuity + last_premium * jnp.exp(-total) - rebate)
                return premium + upfront * settlement - (1 - recovery) * protection

            def with_slope(hazard: Array) -> tuple[Array, Array]:
                return jax.jvp(seller_value, (hazard,), (jnp.ones_like(hazard),))

            low, high, guess = as_floats(*_HAZARD_RANGE, spread / (1 - recovery))
            hazard = falling_root(with_slope, low, high, guess)
            return extended(hazard), (hazard, jnp.abs(seller_value(hazard)) < 1e-10)

        return lax.scan(one_tenor, tuple(jnp.zeros(3)), (spreads, upfronts, shared))[1]

    hazards, solved = jnp.vectorize(one_name, signature="(k),(k),()->(k),(k)")(
        *as_floats(spreads, upfronts), recoveries
    )
    return HazardCurve(dates.years(maturities), hazards), solved


def unfit_tenor(hazards: Array, solved: Array) -> Array:
    """By name: 0 if all is well, k if the k-th hazard is negative, and -k if none is high enough."""
    wrong = (hazards < -1e-12) | ~solved
    first = wrong.argmax(axis=-1)
    negative = jnp.take_along_axis(hazards, first[..., None], axis=-1)[..., 0] < 0
    return jnp.where(wrong.any(axis=-1), jnp.where(negative, 1.0, -1.0) * (first + 1), 0.0)


def explain_unfit(code: float, tenors: Sequence[str]) -> str:
    need = (
        "is so far below the shorter ones that it needs a negative hazard"
        if code > 0
        else "is too high for any hazard"
    )
    return f"the {tenors[abs(int(code)) - 1]} spread {need}. Check that quote and the recovery."


def standard_hazards(
    curve: Curve, today: Array, months: tuple[int, ...], spreads: Array, recoveries: Array
) -> tuple[HazardCurve, Array]:
    maturities = standard_maturity(today, np.array(months))
    hazards, solved = solve_hazards(
        curve, today, maturities, np.array(months) / 12, spreads, recoveries
    )
    return hazards, unfit_tenor(hazards.hazards, solved)


_standard_hazards = jax.jit(standard_hazards, static_argnames="months")


def _require_recovery(recovery: ArrayLike) -> None:
    if not is_traced(recovery):
        values = np.asarray(recovery)
        require(((values >= 0) & (values < 1)).all(), "A recovery must be at least 0 and below 1.")


def bootstrap_hazards(
    curve: Curve, date: DateLike, tenors: Sequence[str], spreads: ArrayLike, recovery: ArrayLike
) -> HazardCurve:
    """Hazards at which standard contracts have these par spreads, given along the last axis.

    Leading axes are names. It is differentiable, implicitly, in the spreads, recovery and curve.
    Quotes that no hazard of zero or more fits raise ``InputError``, or give NaN under a transformation.
    """
    _require_recovery(recovery)
    hazards, unfit = _standard_hazards(
        curve,
        np.asarray(day_number(date)),
        tenor_months(tenors),
        *(x if is_traced(x) else np.asarray(x, float) for x in (spreads, recovery)),
    )
    if is_traced(unfit):
        return HazardCurve(
            hazards.times, hazards.hazards * jnp.where(unfit == 0, 1.0, jnp.nan)[..., None]
        )
    if len(wrong := np.flatnonzero(codes := np.ravel(np.asarray(unfit)))):
        raise InputError(*(f"Curve {row}: {explain_unfit(codes[row], tenors)}" for row in wrong))
    return hazards


@functools.partial(jax.jit, static_argnames=("years", "to_upfront"))
def _convert(
    curve: Curve,
    today: Array,
    maturity: Array,
    terms: tuple[Any, ...],
    years: int,
    to_upfront: bool,
) -> Array:
    quote, coupon, recovery = as_floats(*terms)
    running, upfront = (quote, 0 * quote) if to_upfront else (coupon, quote)
    hazards, solved = solve_hazards(
        curve,
        today,
        maturity[None],
        np.array([years]),
        running[..., None],
        recovery,
        upfront[..., None],
    )
    legs = swap_legs(curve, Dates(today, today, today), hazards, maturity[None], 4 * years + 3)
    protection, annuity = (
        (1 - recovery) * legs.protection[..., 0],
        (legs.annuity - legs.rebate)[..., 0],
    )
    result = (
        (protection - coupon * annuity) / legs.settlement if to_upfront else protection / annuity
    )
    return jnp.where(unfit_tenor(hazards.hazards, solved) == 0, result, jnp.nan)


def _converted(
    curve: Curve, date: DateLike, maturity: DateLike, terms: tuple[Any, ...], to_upfront: bool
) -> Array:
    today, last = day_number(date), day_number(maturity)
    require(last > today, f"The maturity {maturity} is not after {date}.")
    _require_recovery(terms[2])
    years = 10 * -((today - last) // 3650)
    result = _convert(curve, np.asarray(today), np.asarray(last), terms, years, to_upfront)
    require(
        is_traced(result) or np.isfinite(result).all(),
        "No hazard of zero or more gives this quote. Check its sign and size.",
    )
    return result


def cds_upfront(
    curve: Curve,
    date: DateLike,
    maturity: DateLike,
    spread: ArrayLike,
    coupon: ArrayLike,
    recovery: ArrayLike,
) -> Array:
    """The clean upfront per unit that a buyer pays for a quoted spread, on a flat hazard."""
    return _converted(curve, date, maturity, (spread, coupon, recovery), True)


def cds_spread(
    curve: Curve,
    date: DateLike,
    maturity: DateLike,
    upfront: ArrayLike,
    coupon: ArrayLike,
    recovery: ArrayLike,
) -> Array:
    """The quoted spread for a clean upfront: the inverse of ``cds_upfront``."""
    return _converted(curve, date, maturity, (upfront, coupon, recovery), False)
