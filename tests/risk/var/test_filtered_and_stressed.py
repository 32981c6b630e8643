import arch.data.nasdaq
import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from tests.samples import (
    BOND,
    CALL,
    STOCK,
    TODAY,
    book_of,
    curve_frame,
    history_of,
    share_history,
    sp500,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxrisk.JaxriskWarning")

FILTERED = {"method": "filtered-historical"}
INDEX = STOCK | {"underlying": "SPX"}


def filtered(moves, decay=0.94, window=250):
    """Each day's variance as an explicit weighted sum, where the package has a recursion."""
    moves = moves[-window - 250 :]
    seed, days = np.mean(moves[:30] ** 2), range(len(moves) + 1)
    weights = (1 - decay) * decay ** np.arange(len(moves))
    vols = np.sqrt([decay**n * seed + weights[:n] @ moves[:n][::-1] ** 2 for n in days])
    return (moves * vols[-1] / vols[:-1])[-window:]


def tail(losses):
    worst = np.sort(losses)[::-1]
    return worst[2], (worst[0] + worst[1] + worst[2] / 2) / 2.5


@pytest.mark.parametrize(
    "date, ewma", [("2008-10-15", None), ("2008-10-16", 0.97), ("2000-03-01", None)]
)
def test_filtered_var_of_a_share_equals_numpy(date, ewma):
    closes = sp500()[:date]["SPX"]
    losses = -100 * closes.iloc[-1] * filtered(closes.pct_change().to_numpy()[1:], ewma or 0.94)
    risk = jr.value_at_risk(
        book_of(INDEX), jr.read_history(prices=sp500()), date=date, ewma=ewma, **FILTERED
    )
    np.testing.assert_allclose(risk.losses, losses, rtol=0, atol=1e-10 * risk.var)
    assert (risk.var, risk.es) == pytest.approx(tail(losses), rel=1e-10)


def test_each_tenor_is_filtered_by_its_own_vol():
    curve = curve_frame(600)
    curve["730D"] += np.linspace(0, 0.2, 600) * np.random.default_rng(5).normal(size=600)
    zero = BOND | {"coupon": 0, "start": "2024-12-31", "maturity": "2026-12-31"}
    rates = curve["730D"].to_numpy() / 100
    losses = -1e6 * np.exp(-2 * rates[-1]) * np.expm1(-2 * filtered(np.diff(rates)))
    risk = jr.value_at_risk(book_of(zero), history_of(curve=curve), **FILTERED)
    assert (risk.var, risk.es) == pytest.approx(tail(losses), rel=1e-10)


@pytest.mark.parametrize("flicker", [0, 1e-6])
def test_a_factor_that_stood_still_does_not_explode(flicker):
    random = np.random.default_rng(0)
    moves = np.r_[flicker * random.normal(size=480), -0.02, 0.01 * random.normal(size=20)]
    prices = pd.DataFrame({"A": np.cumprod(1 + moves)}, pd.bdate_range(end=TODAY, periods=501))
    history = jr.read_history(prices=prices.rename_axis("date"))
    risk = jr.value_at_risk(book_of(STOCK), history, **FILTERED)
    assert 0.015 < risk.losses.max() / risk.pv < 0.06


@pytest.mark.parametrize("index", ["sp500", "nasdaq"])
@pytest.mark.slow
def test_filtering_is_green_through_the_crisis(index):
    prices = getattr(arch.data, index).load()[["Close"]].set_axis(["SPX"], axis=1)
    result = jr.backtest(
        book_of(INDEX),
        jr.read_history(prices=prices),
        method=["historical", "filtered-historical"],
        start="2007-01-01",
        end="2009-12-31",
    )
    zones = result.methods["zone"]
    assert zones["filtered-historical"] == "green" != zones["historical"], result.methods


def test_a_filtered_backtest_sees_only_each_evenings_past():
    book = book_of(INDEX)
    days = jr.backtest(
        book, jr.read_history(prices=sp500()), start="2008-10-13", end="2008-10-16", **FILTERED
    ).days
    evenings = ["2008-10-10", "2008-10-13", "2008-10-14", "2008-10-15"]
    known = [
        jr.value_at_risk(book, jr.read_history(prices=sp500()[:day]), **FILTERED).var
        for day in evenings
    ]
    np.testing.assert_allclose(days["filtered-historical"], known, rtol=1e-12)


@pytest.mark.parametrize("quantity", [100, -100])
def test_the_stressed_window_is_the_worst_of_all_for_this_book(quantity):
    closes = sp500()["SPX"]
    losses = -quantity * closes.iloc[-1] * closes.pct_change().dropna()
    book, history = book_of(INDEX | {"quantity": quantity}), jr.read_history(prices=sp500())
    risk = jr.value_at_risk(book, history, method="historical", stressed=True)
    every = (tail(losses.to_numpy()[at : at + 250]) for at in range(len(losses) - 249))
    assert (risk.var, risk.es) == pytest.approx(max(every), rel=1e-10)
    inside = losses[str(risk.window_start) : str(risk.window_end)].to_numpy()[1:]
    np.testing.assert_allclose(risk.losses, inside, atol=1e-8)
    normal = jr.value_at_risk(book, history, stressed=True)
    assert normal.var == pytest.approx(2.3263478740408408 * losses.rolling(250).std().max())


def test_a_stressed_window_is_not_sought_in_the_future():
    history = jr.read_history(prices=sp500())
    risk = jr.value_at_risk(book_of(INDEX), history, date="2006-12-29", stressed=True)
    assert risk.window_end.year == 2003


@pytest.mark.parametrize("other", [FILTERED, {"ewma": 0.94}])
def test_weights_cannot_go_with_a_stressed_window(other):
    with pytest.raises(jr.InputError, match="equal weight"):
        jr.value_at_risk(book_of(CALL), share_history(), stressed=True, **other)
