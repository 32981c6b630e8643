import itertools

import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from jaxrisk.risk import market_pool
from jaxrisk.risk.var._settings import METHODS
from jaxrisk.validation._credit_figures import ISDA_DATE, isda_history
from tests.samples import TODAY, book_of, curve_frame, history_of, price_frame, values

CDS = {
    "type": "cds",
    "underlying": "A",
    "notional": 1e7,
    "maturity": "2029-12-20",
    "coupon": "100bp",
}
TRANCHE = CDS | {
    "type": "tranche",
    "underlying": "P",
    "attachment": "5%",
    "detachment": "25%",
    "correlation": 0.3,
    "maturity": "2026-12-20",
}
BASKET = CDS | {"type": "nth_to_default", "underlying": "P", "n": 2, "maturity": "2026-12-20"}
POOL = pd.DataFrame(
    {"pool": "P", "name": list("ABCD"), "notional": [1, 1, 2, 3], "loading": [0.3, 0.4, 0.5, 0.6]}
)


def spread_frame(days=1):
    levels = price_frame(days, "ABCD") * [1, 0.6, 2, 3]
    frame = levels.melt(ignore_index=False, var_name="name", value_name="5Y").reset_index()
    return frame.assign(
        **{"1Y": 0.6 * frame["5Y"], "3Y": 0.8 * frame["5Y"]},
        recovery=np.where(frame["name"] == "C", 0.25, 0.4),
    )


def credit_history(days=1, spreads=None):
    return history_of(days, spreads=spread_frame(days) if spreads is None else spreads, pool=POOL)


def test_quoted_contracts_have_their_quoted_spreads_and_only_their_own_risk():
    book = book_of(*(CDS | {"maturity": f"{year}-12-20"} for year in (2025, 2027, 2029)))
    table = jr.value(book, credit_history().market())
    np.testing.assert_allclose(table["par_spread"], [0.006, 0.008, 0.01], rtol=1e-11)
    par = table.iloc[2]
    assert par["pv"] == pytest.approx(-1e5 * 12 / 360, rel=1e-3) and abs(par["upfront"]) < 1e-13
    assert par["jump_to_default"] == pytest.approx(6e6, rel=1e-6) and abs(par["rec01"]) < 1e-6
    by_tenor = jr.spread_risk(book_of(CDS), credit_history().market()).loc["A"]
    np.testing.assert_allclose(by_tenor[["1Y", "3Y", "5Y"]], [0, 0, par["cs01"]], atol=1e-6)


def test_a_book_gives_an_isda_upfront_to_the_dollar():
    spreads = pd.DataFrame([{"date": ISDA_DATE, "name": "A", "recovery": "40%", "10Y": 1000}])
    table = jr.value(book_of(CDS | {"maturity": "2019-06-20"}), isda_history(spreads).market())
    assert 1e7 * table["upfront"].item() == pytest.approx(4042340.999, abs=1)


@pytest.mark.parametrize(
    ("quotes", "message"),
    [((500, 100, 100), "3Y spread.*negative hazard"), ((100, 100, 9000), "5Y spread is too high")],
)
def test_quotes_that_no_hazard_fits_name_the_trade_and_the_tenor(quotes, message):
    frame = spread_frame()
    frame.loc[frame["name"] == "C", ["1Y", "3Y", "5Y"]] = quotes
    market = credit_history(spreads=frame).market()
    assert np.isfinite(values(book_of(CDS), market)).all()
    with pytest.raises(jr.InputError, match=f"'T1': the {message}"):
        values(book_of(CDS, CDS | {"underlying": "C"}), market)
    with pytest.raises(jr.InputError, match=f"'T0': for C, the {message}"):
        values(book_of(BASKET), market)


def test_other_bad_input():
    with pytest.raises(jr.InputError, match="'Z' has no spreads"):
        values(book_of(CDS | {"underlying": "Z"}), credit_history().market())
    with pytest.raises(jr.InputError, match="attachment: '25%' is not below the detachment"):
        book_of(TRANCHE | {"attachment": "25%"})
    for change, message in (
        ({"recovery": 1}, "no recovery for A"),
        (dict.fromkeys(["1Y", "3Y", "5Y"], 0.01), "basis points"),
    ):
        with pytest.raises(jr.InputError, match=message):
            credit_history(spreads=spread_frame().assign(**change))


@pytest.mark.slow
def test_baskets_in_a_book_match_the_model_and_bumping():
    book, market = book_of(TRANCHE, BASKET), credit_history().market()
    table = jr.value(book, market)
    years = 719 / 365
    expected = [
        market_pool(market, years, correlation=0.3).tranche(0.05, 0.25).par_spread,
        market_pool(market, years).nth_to_default(2).par_spread,
    ]
    np.testing.assert_allclose(table["par_spread"], expected, rtol=3e-3)
    up, down = (
        values(book_of(TRANCHE | {"correlation": rho}), market).item() for rho in (0.3001, 0.2999)
    )
    assert (table["corr01"].iloc[0], table["vega"].iloc[0]) == (pytest.approx((up - down) * 50), 0)
    checks = jr.verify(book, market).set_index("name")
    assert checks["passed"].all() and checks.loc["spread risk by quote", "points"] == 12


@pytest.mark.slow
def test_the_whole_tranche_is_the_index_and_a_partition_adds_up_to_it():
    points, terms = [0, 0.1, 0.7, 1], {"coupon": "500bp", "maturity": TRANCHE["maturity"]}
    tranches = [
        TRANCHE | terms | {"attachment": low, "detachment": high, "notional": 7e6 * (high - low)}
        for low, high in [(0, 1), *itertools.pairwise(points)]
    ]
    names = [
        CDS | terms | {"underlying": name, "notional": 1e6 * notional}
        for name, notional in zip(POOL["name"], POOL["notional"], strict=True)
    ]
    spreads = spread_frame().assign(**{t: lambda f, t=t: 4 * f[t] for t in ("1Y", "3Y", "5Y")})
    table = jr.value(book_of(*tranches, *names), credit_history(spreads=spreads).market())
    figures = table[["pv", "cs01", "rec01", "theta"]].to_numpy()
    np.testing.assert_allclose(figures[1:4].sum(axis=0), figures[0], rtol=1e-9)
    # A tranche's defaults fall midway through a period, and a CDS's on any day.
    assert (np.abs(figures[4:].sum(axis=0) - figures[0]) < [70, 0.5, 1, 1]).all()


@pytest.mark.slow
def test_spreads_are_risk_factors_in_every_method():
    book, history = book_of(CDS, CDS | {"underlying": "D", "notional": -4e6}), credit_history(251)
    risk = {
        method: jr.value_at_risk(book, history, method=method, scenarios=2048) for method in METHODS
    }
    assert risk["delta-gamma-historical"].var == pytest.approx(risk["historical"].var, rel=1e-3)
    for method in ("monte-carlo", "grid", "delta-gamma"):
        assert risk[method].var == pytest.approx(risk["parametric"].var, rel=0.06)
    assert risk["parametric"].trades["var"].sum() == pytest.approx(risk["parametric"].var)
    assert set(risk["parametric"].vertices["exposure"].abs().nlargest(2).index) == {"A 5Y", "D 5Y"}
    wider = credit_history(
        spreads=spread_frame().assign(**{t: lambda f, t=t: f[t] + 50 for t in ("1Y", "3Y", "5Y")})
    )
    stressed = jr.stress(book, history.market(), pd.DataFrame({"spreads": [0.005]}))
    np.testing.assert_allclose(
        stressed[0], values(book, wider.market()) - values(book, history.market())
    )


def test_a_premium_payment_is_no_loss_in_a_backtest():
    still = spread_frame(40).assign(**dict.fromkeys(["1Y", "3Y", "5Y"], 100))
    history = history_of(curve=curve_frame(40) * 0 + 4, spreads=still)
    days = jr.backtest(book_of(CDS), history, window=20, start="2024-12-16").days
    assert days["pv"].diff().max() > 2e4
    assert days["profit"].between(-1200, 0).all()


def test_default_probabilities_from_the_command_line(cli, write):
    firm = cli(
        "default-probability",
        "--firms",
        write("name,equity,equity_vol,debt\nHull,3,80%,10\n"),
        "--rate",
        "5%",
        "--json",
    ).json["rows"][0]
    assert (round(firm["assets"], 2), round(firm["default_probability"], 3)) == (12.40, 0.127)
    ratings = "rating,Y1,Y5\nBB,1.1,2.2\n"
    assert cli("default-probability", "--ratings", write(ratings), "--json").json["rows"][0][
        "hazard"
    ] == pytest.approx(-np.log(0.989))
    refused = cli("default-probability", "--ratings", write(ratings + "B,4.8,4.0\nCCC,16.4,7.0\n"))
    assert refused.code == 2 and "rating B: " in refused.err and "rating CCC: " in refused.err
    rows = cli(
        "default-probability",
        "--spreads",
        write(spread_frame().to_csv(index=False)),
        "--rate",
        "4%",
        "--json",
    ).json["rows"]
    assert all(
        row["default_probability"] == pytest.approx(row["approximation"], rel=0.06) for row in rows
    )


@pytest.mark.slow
def test_credit_var_from_the_command_line(cli, write):
    inputs = [
        "--spreads",
        write(spread_frame().to_csv(index=False)),
        "--pool",
        write(POOL.to_csv(index=False), "pool.csv"),
    ]
    inputs += ["--rate", "4%", "--horizon", 5, "--correlation", 0.3, "--date", TODAY, "--json"]
    quotes = write("attachment,detachment,spread\n0,10%,5.5%\n", "quotes.csv")
    exact, simulated = (
        cli("pool", *inputs, *more).json
        for more in (
            ["--tranches", quotes, "--report", quotes.with_suffix(".html")],
            ["--copula", "gaussian"],
        )
    )
    assert sum(row["probability"] for row in exact["distribution"]) == pytest.approx(1)
    assert (
        simulated["var"] == pytest.approx(exact["var"])
        and abs(simulated["es"] - exact["es"]) < 3 * simulated["es_se"]
    )
    assert "Correlations implied" in quotes.with_suffix(".html").read_text(encoding="utf-8")
    (tranche,) = exact["tranches"]
    assert (tranche["implied_correlation"] > 0.3) == (tranche["par_spread"] > 0.055)


@pytest.mark.slow
def test_a_last_firm_named_like_a_total_is_read_and_a_repeated_one_refused(write):
    text = "name,equity,equity_vol,debt\nHull,3,80%,10\nTotal SA,6,80%,20\n"
    table = jr.firm_default_probabilities(jr.read_firms(write(text)), rate=0.05)
    assert table["default_probability"].round(3).tolist() == [0.127, 0.127]
    with pytest.raises(jr.InputError, match="row 4, column name: 'Hull' is in an earlier row"):
        jr.read_firms(write(text + "Hull,4,80%,10\n"))
