import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.optimize import brentq

import jaxrisk as jr
from jaxrisk.models import HullWhite
from jaxrisk.risk.var._settings import METHODS
from tests import quantlib
from tests.samples import BOND, RATES, TODAY, book_of, curve_frame, history_of, values

MODEL = {"notional": 1.0, "vol": 0.01, "mean_reversion": 0.03}
COUPON = BOND | MODEL | {"type": "callable_bond", "coupon": 0.05, "first_call": "2026-05-15"}
ZERO = COUPON | {
    "coupon": 0,
    "irr": 0.045,
    "start": "2021-03-10",
    "maturity": "2051-03-10",
    "first_call": "2026-03-10",
}
TRADES = [
    COUPON,
    COUPON
    | {
        "start": "2019-05-15",
        "first_call": "2021-05-15",
        "call_frequency": "6M",
        "call_price": 101,
        "spread": 0.004,
    },
    COUPON
    | {"first_call": "2025-08-01", "call_frequency": "3M", "mean_reversion": 0.2, "vol": 0.02},
    ZERO,
    ZERO | {"irr": 0.055, "call_frequency": "5Y", "mean_reversion": 1e-4},
]


def semiannual(start, end):
    rules = (ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False)
    return ql.Schedule(start, end, ql.Period("6M"), ql.NullCalendar(), *rules)


def quantlib_tree(trade, steps):
    today, thirty = quantlib.today(), ql.Thirty360(ql.Thirty360.BondBasis)
    start, maturity, first = (
        quantlib.date(trade[name]) for name in ("start", "maturity", "first_call")
    )
    schedule = semiannual(start, maturity)
    step = ql.Period(trade.get("call_frequency", "1Y"))

    def accreted(date):
        return (1 + trade.get("irr", 0)) ** thirty.yearFraction(start, date)

    calls = [
        ql.Callability(
            ql.BondPrice(trade.get("call_price", 100) * accreted(date), ql.BondPrice.Clean),
            ql.Callability.Call,
            date,
        )
        for date in (
            first + n * step
            for n in range(360 // (step.length() * (12 if step.units() == ql.Years else 1)))
        )
        if today < date < maturity
    ]
    bond = ql.CallableFixedRateBond(
        0,
        100,
        schedule,
        [trade["coupon"]],
        thirty,
        ql.Unadjusted,
        100 * accreted(maturity),
        start,
        calls,
    )
    curve = quantlib.zero_curve(RATES + 100 * trade.get("spread", 0))
    bond.setPricingEngine(
        ql.TreeCallableFixedRateBondEngine(
            ql.HullWhite(curve, trade["mean_reversion"], trade["vol"]), steps
        )
    )
    return bond.NPV() / 100


@pytest.mark.slow
def test_values_match_quantlibs_tree():
    computed = values(book_of(*TRADES), history_of().market())
    np.testing.assert_allclose(
        computed, list(map(quantlib_tree, TRADES, [1200] * 4 + [2200])), rtol=0, atol=1e-4
    )


def test_the_quadratures_own_error_is_far_smaller(monkeypatch):
    market = history_of().market()
    usual = values(book_of(*TRADES[::3]), market)
    monkeypatch.setattr("jaxrisk.models.rates._gaussian_bonds._POINTS_PER_RESOLUTION", 50)
    np.testing.assert_allclose(usual, values(book_of(*TRADES[::3]), market), rtol=0, atol=1e-7)


def test_the_pde_with_early_exercise_agrees():
    market = history_of().market()
    model = HullWhite(curve=market.curves["default"], speed=0.03, vol=0.01)
    trade = ZERO | {"start": "2022-12-31", "first_call": "2025-12-31", "maturity": "2027-12-31"}

    def call(time, rate):
        due = (time > 0.5) & (jnp.abs(time - jnp.round(time)) < 1e-9)
        return jnp.where(due, -(1.045 ** (2 + time)), -jnp.inf)

    issuer = model.pde_price(lambda rate: -(1.045**5), 3.0, exercise=call, points=801, steps=600)
    assert values(book_of(trade), market).item() == pytest.approx(-float(issuer), abs=2e-6)


@pytest.mark.slow
def test_gamma_is_smooth_and_gives_duration_and_convexity():
    book, shifts = book_of(ZERO), np.linspace(-0.5, 0.5, 21)
    table = pd.concat(jr.value(book, history_of(rates=RATES + shift).market()) for shift in shifts)
    pv, delta, gamma = (table[name].to_numpy() for name in ("pv", "delta", "gamma"))
    np.testing.assert_allclose(
        gamma[1:-1], (delta[2:] - delta[:-2]) / 1e-3, atol=2e-3 * np.abs(gamma).max()
    )
    assert np.abs(np.diff(gamma, 3)).max() < 1e-3 * np.abs(gamma).max()
    np.testing.assert_allclose(
        table[["effective_duration", "effective_convexity"]],
        np.column_stack([-delta / pv, gamma / pv]),
    )


@pytest.mark.slow
def test_a_price_gives_the_option_adjusted_spread():
    market, accrued, accreted = history_of().market(), 0.05 * 46 / 360, 1.045 ** (3 + 291 / 360)
    pv = values(book_of(COUPON | {"spread": 0.0123}, ZERO | {"spread": -0.002}), market)
    priced = book_of(
        COUPON | {"price": 100 * (pv[0] - accrued)}, ZERO | {"price": 100 * pv[1] / accreted}
    )
    table = jr.value(priced, market)
    np.testing.assert_allclose(
        table[["pv", "oas"]], np.column_stack([pv, [0.0123, -0.002]]), atol=1e-9
    )
    with pytest.raises(jr.InputError, match="per 100"):
        book_of(COUPON | {"price": 0.98})


def test_with_no_vol_the_issuer_picks_the_cheapest_date():
    market = history_of().market()
    straight = BOND | {"notional": 1.0}
    cases = [(0.09, "2026-05-15"), (0.01, "2034-05-15")]
    computed = values(
        book_of(*(COUPON | {"vol": 0, "coupon": coupon} for coupon, _ in cases)), market
    )
    np.testing.assert_allclose(
        computed,
        values(book_of(*(straight | {"coupon": c, "maturity": end} for c, end in cases)), market),
        atol=1e-7,
    )


CERTAIN = COUPON | {"start": "2021-05-15", "maturity": "2029-05-15", "coupon": 0.12, "vol": 1e-4}


@pytest.mark.parametrize(
    "today", ["2024-03-15", "2024-05-10", "2024-05-14", "2024-05-15", "2024-05-17"]
)
def test_a_certain_call_near_a_coupon_is_a_plain_sum(today):
    def discount(day):
        return np.exp(-0.01 * (day - pd.Timestamp(today)).days / 365) * (day > pd.Timestamp(today))

    def plain_sum(call):
        call = call if discount(call) else call.replace(year=2025)
        coupons = pd.to_datetime(["2023-11-15", "2024-05-15", "2024-11-15", "2025-05-15"])
        paid = coupons[coupons <= call]
        days = (
            360 * (call.year - paid[-1].year) + 30 * (call.month - paid[-1].month) + call.day - 15
        )
        return 0.06 * sum(map(discount, paid)) + (1 + 0.12 * days / 360) * discount(call)

    calls = pd.date_range("2024-05-11", "2024-05-19")
    book = book_of(*(CERTAIN | {"first_call": f"{call:%F}"} for call in calls))
    computed = values(book, jr.read_history(rate=0.01).market(today))
    np.testing.assert_allclose(computed, list(map(plain_sum, calls)), rtol=0, atol=1e-9)


def test_uncertain_calls_near_a_coupon_match_quantlibs_swaption_formula():
    """With one call date, the bond is a straight one less an option on what follows the call."""
    today, curve = quantlib.today(), quantlib.zero_curve(RATES)
    model, thirty = ql.HullWhite(curve, 0.03, 0.01), ql.Thirty360(ql.Thirty360.BondBasis)
    schedule = semiannual(*(quantlib.date(COUPON[name]) for name in ("start", "maturity")))
    bond = ql.FixedRateBond(0, 1.0, schedule, [0.05], thirty, ql.Unadjusted)

    def jamshidian(call):
        expiry, strike = (call - today) / 365, 1 + bond.accruedAmount(call) / 100
        flows = [((flow.date() - today) / 365, flow.amount()) for flow in bond.cashflows()]
        later = [(time, amount) for time, amount in flows if time > expiry]
        edge = brentq(
            lambda r: sum(a * model.discountBond(expiry, t, r) for t, a in later) - strike, -1, 1
        )
        option = sum(
            a
            * model.discountBondOption(
                ql.Option.Call, model.discountBond(expiry, t, edge), expiry, t
            )
            for t, a in later
        )
        return sum(a * curve.discount(t) for t, a in flows if t > 0) - option, option

    calls = [*pd.date_range(TODAY, periods=3)[1:], *pd.date_range("2026-05-11", "2026-05-19")]
    trades = [
        trade
        for call in calls
        for trade in (
            COUPON | {"first_call": f"{call:%F}", "call_frequency": "10Y"},
            OPTION | {"type": "bond_call", "coupon": 0.05, "option_expiry": f"{call:%F}"},
        )
    ]
    expected = np.ravel([jamshidian(quantlib.date(f"{call:%F}")) for call in calls])
    np.testing.assert_allclose(values(book_of(*trades), history_of().market()), expected, atol=1e-7)


def test_calls_that_start_on_a_coupon_in_a_short_month_stay_on_the_coupons():
    bond = CERTAIN | {"start": "2021-08-31", "maturity": "2029-08-31", "call_frequency": "6M"}
    book = book_of(*(bond | {"first_call": day} for day in ("2023-02-28", "2024-08-31")))
    computed = values(book, jr.read_history(rate=0.01).market("2024-03-15"))
    np.testing.assert_allclose(computed, (1 + 0.12 * 182 / 360) * np.exp(-0.01 * 169 / 365))


OPTION = BOND | MODEL | {"type": "bond_put", "option_expiry": "2027-05-15", "strike": 100}


def test_an_option_struck_at_par_is_quantlibs_swaption():
    quantlib.today()
    curve, thirty = quantlib.zero_curve(RATES), ql.Thirty360(ql.Thirty360.BondBasis)
    expiry = quantlib.date("2027-05-15")
    schedule = semiannual(expiry, quantlib.date(BOND["maturity"]))
    index = ql.IborIndex(
        "x",
        ql.Period("6M"),
        0,
        ql.USDCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        thirty,
        curve,
    )
    model, days = ql.HullWhite(curve, 0.03, 0.01), ql.Actual365Fixed()
    swaption = ql.Swaption(
        ql.VanillaSwap(ql.Swap.Payer, 1.0, schedule, 0.04, thirty, schedule, index, 0, thirty),
        ql.EuropeanExercise(expiry),
    )
    swaption.setPricingEngine(ql.JamshidianSwaptionEngine(model, curve))
    put, call = values(book_of(OPTION, OPTION | {"type": "bond_call"}), history_of().market())
    # QuantLib's own root is good to 1e-8 in rate.
    assert put == pytest.approx(swaption.NPV(), abs=1e-7)
    discounts = [curve.discount(days.yearFraction(quantlib.date(TODAY), date)) for date in schedule]
    assert call - put == pytest.approx(
        0.02 * sum(discounts[1:]) + discounts[-1] - discounts[0], abs=1e-13
    )


@pytest.mark.filterwarnings("ignore::jaxrisk.JaxriskWarning")
@pytest.mark.slow
def test_every_var_method_and_a_backtest_across_a_call_date():
    book = book_of(
        COUPON | {"first_call": "2024-11-15", "maturity": "2029-05-15"}, OPTION | {"notional": -1.0}
    )
    history = history_of(curve=curve_frame(300))
    var = {
        method: jr.value_at_risk(book, history, method=method, scenarios=1024).var
        for method in METHODS
    }
    assert var["delta-gamma-historical"] == pytest.approx(var["historical"], rel=0.01)
    for method in ("grid", "delta-gamma", "parametric"):
        assert var[method] == pytest.approx(var["monte-carlo"], rel=0.1)
    days = jr.backtest(
        book, history, method="historical", start="2024-11-11", end="2024-11-20"
    ).days
    assert (days["profit"].abs() < 2 * days["historical"]).all()
