"""A rates desk in two currencies, through every measure, on a history of swap quotes."""

import functools

import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from jaxrisk.risk.var._settings import METHODS
from tests.samples import BOND, CALL, book_of, price_frame, values
from tests.swaps import STEEP, TENORS

pytestmark = pytest.mark.filterwarnings("ignore::jaxrisk.JaxriskWarning")

DAYS = pd.bdate_range(end="2024-12-31", periods=330, name="date")
SOFR = {"currency": "USD", "convention": "USD-SOFR", "notional": 1e6}
EURIBOR = {"currency": "EUR", "convention": "EUR-EURIBOR-6M", "notional": -2e6}
SEASONED, SOON = (
    {"start": "2023-12-18", "maturity": "2028-12-18"},
    {"start": "2024-12-20", "maturity": "2029-12-20"},
)
LATER = {"start": "2026-03-16", "maturity": "2031-03-16"}
OPTION = {"fixed_rate": 0.033, "vol": "90bp", "vol_type": "normal"}
TRADES = [
    SOFR | SEASONED | {"type": "swap", "fixed_rate": 0.03},
    EURIBOR | SEASONED | {"type": "swap", "fixed_rate": 0.03},
    EURIBOR | SOON | {"type": "fra", "maturity": "2025-06-20", "fixed_rate": 0.01},
    EURIBOR | LATER | {"type": "fra", "maturity": "2026-09-16", "fixed_rate": 0.01},
    SOFR | SEASONED | {"type": "floating_bond", "spread": "60bp", "price": 99.2},
    SOFR | SOON | OPTION | {"type": "receiver_swaption"},
    EURIBOR
    | LATER
    | OPTION
    | {"type": "payer_swaption", "vol": 0.25, "vol_type": "lognormal", "shift": 0.01},
    SOFR
    | SOON
    | OPTION
    | {"type": "payer_swaption", "exercise": "bermudan", "mean_reversion": 0.03},
    SOFR | LATER | OPTION | {"type": "receiver_swaption"},
    {
        "type": "fx_forward",
        "pair": "EURUSD",
        "notional": 1e6,
        "strike": 1.1,
        "maturity": "2025-09-19",
    },
    BOND | {"currency": "EUR", "price": 96},
    CALL | {"currency": "USD"},
    {
        "type": "cds",
        "currency": "USD",
        "underlying": "N",
        "notional": 1e6,
        "maturity": "2027-06-20",
        "coupon": 0.01,
    },
]


def walk(seed, level=STEEP):
    random = np.random.default_rng(seed)
    paths = (
        random.normal(0, 0.03, (len(DAYS), 1)) + random.normal(0, 0.002, (len(DAYS), len(TENORS)))
    ).cumsum(0)
    return pd.DataFrame(level + paths - paths[-1], DAYS, TENORS)


@functools.cache
def history():
    curves = {
        "USD": jr.Source(walk(0), kind="USD-SOFR"),
        "ois": jr.Source(walk(1), kind="EUR-ESTR"),
        "6M": jr.Source(walk(1) + walk(2, 2.0) / 10, kind="EUR-EURIBOR-6M", discount="ois"),
    }
    prices = price_frame(len(DAYS))
    spreads = pd.DataFrame(
        {"name": "N", "recovery": 0.4, "3Y": prices["B"], "5Y": 1.2 * prices["B"]}
    )
    fx = {"EURUSD": prices[["B"]] / 95}
    return jr.read_history(curve=curves, prices=prices[["A"]], fx=fx, spreads=spreads, base="USD")


@pytest.mark.slow
@pytest.mark.parametrize("day", ["2024-12-17", "2024-12-18", "2024-12-20"])
def test_values_and_greeks_pass_verify_as_trades_fix_pay_and_expire(day):
    checks = jr.verify(book_of(*TRADES), history().market(day))
    assert {"swap gamma", "swaption vega", "currency delta"} <= set(checks["name"])
    assert checks["passed"].all(), checks[~checks["passed"]].to_string()


@pytest.mark.slow
def test_every_method_agrees_roughly_and_stress_revalues():
    book = book_of(*TRADES)
    results = [jr.value_at_risk(book, history(), method=name, scenarios=1024) for name in METHODS]
    for result in results:
        assert result.var == pytest.approx(results[0].var, rel=0.3)
        assert result.trades["var"].sum() == pytest.approx(result.var, rel=1e-6)
    market = history().market()
    profits = jr.stress(book, market, pd.DataFrame({"rates": [0.01]})).iloc[:, 0]
    raised = {
        n: jr.Curve(
            c.rates + 0.01, c.tenors, pillars=c.pillars, discounted_on=c.discounted_on, kind=c.kind
        )
        for n, c in market.curves.items()
    }
    assert profits.tolist() == pytest.approx(
        values(book, market.replace(curves=raised)) - values(book, market)
    )


@pytest.mark.slow
def test_a_backtest_has_no_jump_as_trades_fix_pay_and_expire(compilations):
    def run(start):
        methods = "parametric,historical"
        return jr.backtest(book_of(*TRADES[:11]), history(), method=methods, start=start, window=60)

    run("2024-12-02")
    before, days = len(compilations), run("2024-12-03").days
    assert len(compilations) == before
    assert (days["profit"].abs() < 2 * days["parametric"]).all()


def test_a_par_swaps_historical_var_follows_its_own_quote():
    swap = SOFR | {
        "type": "swap",
        "start": "2025-01-03",
        "maturity": "2030-01-03",
        "fixed_rate": 0.031,
    }
    sofr = jr.read_history(curve=walk(0), curve_kind="USD-SOFR")
    dv01 = jr.value(book_of(swap), sofr.market(), gamma=False)["dv01"].item()
    losses = np.sort(-100 * dv01 * np.diff(walk(0)["5Y"])[-250:])
    assert jr.value_at_risk(book_of(swap), sofr, method="historical").var == pytest.approx(
        losses[-3], rel=0.03
    )


def test_a_cap_with_its_bucketed_hedge_loses_most_of_its_var():
    sofr = jr.read_history(curve=walk(0), curve_kind="USD-SOFR")
    cap = SOFR | LATER | {"type": "cap", "strike": 0.035, "vol": 0.25, "frequency": "3M"}
    tenors = dict(zip(TENORS[5:12], (12, 18, 24, 36, 60, 84, 120), strict=True))
    spot = pd.Timestamp("2025-01-03")
    hedges = [
        SOFR
        | {
            "type": "swap",
            "start": spot,
            "maturity": spot + pd.DateOffset(months=n),
            "fixed_rate": x / 100,
        }
        for n, x in zip(tenors.values(), STEEP[5:12], strict=True)
    ]
    table = jr.value(book_of(cap, *hedges), sofr.market(), buckets=True, gamma=False)
    ladder = table[[f"dv01 {tenor}" for tenor in tenors]].to_numpy()
    sizes = -1e6 * ladder[0] / np.diag(ladder[1:])
    hedged = book_of(cap, *(one | {"notional": x} for one, x in zip(hedges, sizes, strict=True)))
    assert jr.value_at_risk(hedged, sofr).var < 0.01 * jr.value_at_risk(book_of(cap), sofr).var
