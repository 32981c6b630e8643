"""Callable bonds under Hull and White's model: coupon-paying, or zeros that accrete."""

import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Shaped

from jaxrisk.dates._day_count import THIRTY_360, year_fraction
from jaxrisk.dates._days import (
    DAYS_PER_YEAR,
    NEVER,
    day_before,
    day_in_month,
    day_of_month,
    month_of,
)
from jaxrisk.dates._schedule import is_last
from jaxrisk.engine import Column, Lookups, Pricer, Product, Review, Row, Rows, Trades, Valued
from jaxrisk.market.kinds._kind import Clock
from jaxrisk.market.kinds._table import Levels
from jaxrisk.models.rates._gaussian_bonds import CallDates, callable_bond, points_to_resolve
from jaxrisk.numerics._elementary import positive_part
from jaxrisk.numerics._roots import falling_root_of
from jaxrisk.numerics._shapes import Scalar, Term
from jaxrisk.products._ragged import ragged
from jaxrisk.products.rates._bond_prices import (
    PRICE,
    SPREAD,
    Holding,
    continuous_rate,
    discounts_on,
    holding_on,
    review_price,
    yields,
)
from jaxrisk.products.rates._coupons import BOND_COLUMNS, Coupons
from jaxrisk.products.rates._legs import (
    in_force,
    leg_periods,
    note_changes_within_periods,
    review_leg,
    rolled,
)
from jaxrisk.products.rates._vols import HULL_WHITE_COLUMNS, review_hull_white
from jaxrisk.runtime._kernels import kernel_with

_MOST_CALLS = 512
_LARGEST_SPREAD = 0.5

_COLUMNS = (
    *BOND_COLUMNS,
    *HULL_WHITE_COLUMNS,
    Column("irr", "rate", None),
    Column("first_call", "date", aliases=("first call date",)),
    Column("call_frequency", "months", 12),
    Column("call_price", "price", 100.0, may_change=True),
    SPREAD,
    PRICE,
)


class CallableBond(NamedTuple):
    """Amounts are per unit of notional. ``days`` and ``amounts`` hold the calls, then the redemption.

    ``coupon_days`` and ``coupons`` have a row for each call date; ``early_days`` and ``early`` are
    the coupons up to the first. It reads discount factors to those three sets of days, in turn.
    """

    notional: Term
    vol: Term
    speed: Term
    spread: Term
    days: Shaped[Array | np.ndarray, "*rows dates"]
    amounts: Shaped[Array | np.ndarray, "*rows dates"]
    coupon_days: Shaped[Array | np.ndarray, "*rows calls coupons"]
    coupons: Shaped[Array | np.ndarray, "*rows calls coupons"]
    early_days: Shaped[Array | np.ndarray, "*rows early"]
    early: Shaped[Array | np.ndarray, "*rows early"]


def _unit_value(row: Row, points: int) -> Scalar:
    bond, clock = row.terms, row.clock
    all_days = (bond.days, bond.coupon_days, bond.early_days)
    times, coupon_times, _ = years = [clock.years_to(days) for days in all_days]
    discounts, *to_coupons = (
        p * jnp.exp(-bond.spread * positive_part(t))
        for p, t in zip(row.seen.discount, years, strict=True)
    )
    coupons, early = (
        jnp.where(days > clock.paid_until, amounts * discount, 0.0)
        for days, amounts, discount in zip(
            all_days[1:], (bond.coupons, bond.early), to_coupons, strict=True
        )
    )
    live = bond.days > clock.paid_until
    dates = CallDates(
        times[:-1], discounts[:-1], bond.amounts[:-1], live[:-1], coupon_times, coupons
    )
    redemption = positive_part(times[-1]), discounts[-1], bond.amounts[-1]
    optional = callable_bond(bond.speed, bond.vol + row.seen.vol, dates, redemption, points)
    return (
        jnp.where(live[-1], optional, 0.0)
        + early.sum()
        + jnp.where(live[:-1, None], 0.0, coupons).sum()
    )


@functools.cache
def _pricer(points: int, calls: int) -> Pricer:
    return Pricer(
        lambda row: row.terms.notional * _unit_value(row, points),
        cost=calls * points**2 // 4,
    )


def _review(trades: Trades, review: Review) -> None:
    scheduled, first = review_leg(trades, review), trades["first_call"]
    review_hull_white(trades, review)
    inside = scheduled & (first > trades["start"]) & (first < trades["maturity"])
    review.fault(
        scheduled & (first != NEVER) & ~inside, "first_call", "is not between start and maturity"
    )
    months = month_of(np.where(inside, trades["maturity"], 0)) - month_of(
        np.where(inside, first, 0)
    )
    review.fault(
        months >= _MOST_CALLS * trades["call_frequency"],
        "first_call",
        f"leaves over {_MOST_CALLS} call dates",
    )
    review.fault(
        review.given("irr") & (trades["coupon"] != 0),
        "irr",
        "is for a zero-coupon bond. Clear it or the coupon",
    )
    review.fault(trades["coupon"] < 0, "coupon", "is negative")
    review_price(review)


def _accreted(trades: Trades, trade: np.ndarray, days: np.ndarray) -> np.ndarray:
    years = year_fraction(trades["start"][trade], days, THIRTY_360)
    return (1 + np.nan_to_num(trades["irr"])[trade]) ** years


def _amounts(trades: Trades, coupons: Coupons) -> np.ndarray:
    """All that each period pays if the bond is never called."""
    named = np.where(is_last(coupons.trade), trades["maturity"][coupons.trade], coupons.end)
    return coupons.interest + coupons.principal * _accreted(trades, coupons.trade, named)


def _holding(trades: Trades, coupons: Coupons, today: int) -> Holding:
    holding, now = holding_on(coupons, today), np.maximum(trades["start"], today)
    return holding._replace(face=holding.face * _accreted(trades, np.arange(len(trades)), now))


def _call_day_of_month(trades: Trades) -> np.ndarray:
    """The first call's. If that is a coupon date it is the coupons', which a short month may hide."""
    periods = leg_periods(trades.with_columns(roll=np.full(len(trades), "unadjusted")))
    regular = ~is_last(periods.trade) & (trades["coupon"] != 0)[periods.trade]
    trade, day = periods.trade[regular], periods.end[regular]
    follows = np.isin(trade, trade[day == trades["first_call"][trade]])
    latest = day_of_month(trades["first_call"])
    np.maximum.at(latest, trade[follows], day_of_month(day[follows]))
    return latest


def _call_dates(trades: Trades) -> tuple[np.ndarray, np.ndarray]:
    """Each call's trade and day, before any roll to a business day."""
    step = trades["call_frequency"]
    counts = (month_of(trades["maturity"]) - month_of(trades["first_call"])) // step + 1
    trade = np.repeat(np.arange(len(trades)), counts)
    number = np.arange(len(trade)) - (np.cumsum(counts) - counts)[trade]
    months = month_of(trades["first_call"])[trade] + number * step[trade]
    days = day_in_month(months, _call_day_of_month(trades)[trade])
    before = days < trades["maturity"][trade]
    return trade[before], days[before]


class _Paid(NamedTuple):
    trade: np.ndarray
    day: np.ndarray
    amount: np.ndarray


def _terms(trades: Trades, coupons: Coupons, first_day: int) -> CallableBond:
    each = np.arange(len(trades))
    trade, nominal = _call_dates(trades)
    day = rolled(trades, trade, nominal)
    keep = (day > first_day) & (day < coupons.final_day[trade])
    trade, day, nominal = trade[keep], day[keep], nominal[keep]
    face = _accreted(trades, trade, nominal) * coupons.outstanding[coupons.next_after(trade, day)]
    until = np.where(trades["accrual_dates"][trade] == "unadjusted", nominal, day)
    amount = face * in_force(trades, "call_price", trade, day) / 100 + coupons.accrued(
        trade, day, until
    )

    # Padding is a call long past, at the front, so that the real ones stay next to the redemption.
    calls = -(-max(int(np.bincount(trade, minlength=1).max()), 1) // 8) * 8
    past = np.full(len(trades), day_before(first_day), np.int32)
    days = np.column_stack(
        [ragged(trade[::-1], day[::-1], past, calls)[:, ::-1], coupons.final_day]
    )
    is_final = is_last(coupons.trade)
    redemption = _accreted(trades, each, trades["maturity"]) * coupons.principal[is_final]
    amounts = np.column_stack(
        [ragged(trade[::-1], amount[::-1], redemption, calls)[:, ::-1], redemption]
    )

    due = np.where(is_final, coupons.interest, _amounts(trades, coupons))
    pays = (coupons.day > first_day) & (due != 0)
    paid = _Paid(coupons.trade[pays], coupons.day[pays], due[pays])
    real = days[:, :-1] > past[:, None]
    interval = (days[paid.trade, :-1] < paid.day[:, None]).sum(axis=1) - 1
    early = (interval < 0) | ~real[paid.trade, interval]
    slot, ends = (paid.trade * calls + interval)[~early], days[:, 1:].ravel()
    coupon_days, later = (
        ragged(slot, x[~early], fill).reshape(len(trades), calls, -1)
        for x, fill in ((paid.day, ends), (paid.amount, np.zeros(len(ends))))
    )
    early_days, early_amounts = (
        ragged(paid.trade[early], x[early], fill)
        for x, fill in ((paid.day, coupons.final_day), (paid.amount, np.zeros(len(each))))
    )
    model = trades["notional"], trades["vol"], trades["mean_reversion"], trades["spread"]
    return CallableBond(*model, days, amounts, coupon_days, later, early_days, early_amounts)


def _points(trades: Trades) -> np.ndarray:
    """Enough nodes to resolve one step's spread of rates across the spread of the whole life."""
    speed, step = trades["mean_reversion"], trades["call_frequency"] / 12
    life = (trades["maturity"] - trades["start"]) / DAYS_PER_YEAR
    with np.errstate(invalid="ignore"):
        steps = np.where(
            speed == 0, life / step, np.expm1(-2 * speed * life) / np.expm1(-2 * speed * step)
        )
    return points_to_resolve(steps)


@kernel_with("points", is_large=True)
def _solve_spreads(
    bonds: CallableBond, discounts: tuple[Array, ...], today: Array, targets: Array, points: int
) -> tuple[Array, Array]:
    def solve(case: tuple[CallableBond, tuple[Array, ...], Scalar]) -> tuple[Scalar, Scalar]:
        bond, seen, target = case

        def excess(spread: Array) -> Array:
            row = Row(
                bond._replace(spread=spread), Levels(seen, vol=0.0), Clock(today, today, today)
            )
            return _unit_value(row, points) - target

        limit = jnp.array(_LARGEST_SPREAD)
        spread = falling_root_of(excess, -limit, limit, jnp.zeros(()))
        return spread, excess(spread)

    return jax.lax.map(solve, (bonds, discounts, targets))


def _spreads(trades: Trades, points: int, lookups: Lookups) -> np.ndarray:
    """Where a price is given, the option-adjusted spread that gives it on the valuation date."""
    spreads, priced = trades["spread"].copy(), ~np.isnan(trades["price"])
    if not priced.any() or (market := lookups.market_of_prices(trades.positions[priced])) is None:
        return spreads
    today = int(market.as_of)
    if not (priced := priced & (trades["maturity"] > today)).any():
        return spreads
    coupons = Coupons.of(own := trades.take(priced))
    bonds = _terms(own, coupons, today)
    seen = tuple(
        discounts_on(market, lookups, own["curve_index"], np.asarray(days))
        for days in (bonds.days, bonds.coupon_days, bonds.early_days)
    )
    targets = _holding(own, coupons, today).value(own["price"])
    spreads[priced], miss = jax.device_get(
        _solve_spreads(bonds, seen, float(today), targets, points)
    )
    lookups.fault(
        own.positions[~(np.abs(miss) < 1e-9)],
        f"no spread within ±{_LARGEST_SPREAD:.0%} gives its price. Check that it is per 100.",
    )
    lookups.report("oas", own.positions, spreads[priced])
    return spreads


def _measure(trades: Trades, coupons: Coupons, lookups: Lookups) -> None:
    """The yield and the z-spread are to maturity."""
    amounts = _amounts(trades, coupons)
    trade, day, amount = (x[amounts != 0] for x in (coupons.trade, coupons.day, amounts))
    # Days that have passed all read as today, so one slot serves them.
    slots = lookups.curves.discount(
        trades["curve_index"][trade], np.maximum(day, lookups.span.first)
    )

    def figures(valued: Valued) -> dict[str, np.ndarray]:
        today, notional = int(valued.clock.as_of), trades["notional"]
        values = valued.values[trades.positions] / np.where(notional == 0, np.nan, notional)
        straight = (day > today) * amount * valued.tables.discount[slots]
        return _holding(trades, coupons, today).figures(values) | {
            "yield": yields(coupons, amounts, today, values),
            "z_spread": continuous_rate(
                trade, straight, np.maximum(day - today, 0) / DAYS_PER_YEAR, values
            ),
        }

    if (day > lookups.span.first).any():
        lookups.measure(trades.positions, figures)


def _resolve(trades: Trades, lookups: Lookups) -> Iterator[Rows]:
    curve = lookups.curves.find(trades)
    if (curve < 0).any():
        return
    note_changes_within_periods(trades, lookups, "notional", "coupon")
    shape = np.ceil(np.log2(np.maximum(trades["call_frequency"] / trades["frequency"], 1))) * (
        trades["coupon"] != 0
    )
    trades = trades.with_columns(curve_index=curve, points=_points(trades), shape=shape)
    for (points, _), group in trades.grouped("points", "shape"):
        coupons, spreads = Coupons.of(group), _spreads(group, points, lookups)
        bonds = _terms(group.with_columns(spread=spreads), coupons, lookups.span.first)
        _measure(group, coupons, lookups)
        discount = tuple(
            lookups.curves.discount(group["curve_index"].reshape(-1, *[1] * (days.ndim - 1)), days)
            for days in map(np.asarray, (bonds.days, bonds.coupon_days, bonds.early_days))
        )
        reads = Levels(discount, vol=np.full(len(group), lookups.vols.shift("normal")))
        if not lookups.span.stated_fixings:
            lookups.note(
                group.positions,
                "A backtest keeps {trades} in the book as if they were never called.",
            )
        yield Rows(
            _pricer(points, bonds.coupons.shape[1]),
            group.positions,
            np.asarray(bonds.days)[:, -1],
            bonds,
            reads,
        )


def _measures(greeks: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    pv = np.where(greeks["pv"] == 0, np.nan, greeks["pv"])
    convexity = {"effective_convexity": greeks["gamma"] / pv} if "gamma" in greeks else {}
    return {"effective_duration": -greeks["delta"] / pv, **convexity}


CALLABLE_BONDS = Product(("callable_bond",), _COLUMNS, _resolve, review=_review, measures=_measures)
