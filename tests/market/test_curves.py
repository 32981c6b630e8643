import jax
import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from jaxrisk.market import bootstrap
from jaxrisk.market._records import records_of
from tests import quantlib
from tests.samples import RATES, TODAY, history_of

TENORS = ("1M", "4M", "6M", "9M", "1Y", "2Y", "10Y", "20Y", "30Y")


def par_bond_prices(times, zero_rates, yields, interpolation):
    def discount(t):
        if interpolation == "linear" or not times[0] < t < times[-1]:
            return np.exp(-np.interp(t, times, zero_rates) * t)
        return np.exp(-np.interp(t, times, zero_rates * times))

    return [
        discount(maturity)
        + sum(coupon * min(t, 0.5) * discount(t) for t in np.arange(maturity, 0, -0.5))
        for maturity, coupon in zip(times, yields, strict=True)
    ]


@pytest.mark.parametrize("interpolation", ["linear", "log-linear"])
def test_a_batch_with_missing_tenors_reprices_its_par_bonds(interpolation):
    random = np.random.default_rng(0)
    yields = random.uniform(-0.01, 0.12, (60, 1)) + random.normal(0, 0.002, (60, len(TENORS)))
    yields[random.random(yields.shape) < 0.25] = np.nan
    curves = bootstrap(TENORS, yields, interpolation=interpolation)
    for rates, quotes in zip(np.asarray(curves.rates), yields, strict=True):
        quoted = ~np.isnan(quotes)
        prices = par_bond_prices(curves.times[quoted], rates[quoted], quotes[quoted], interpolation)
        np.testing.assert_allclose(prices, 1, rtol=0, atol=1e-12)


def test_every_treasury_curve_since_1990_reprices(data):
    path = data / "rates/ust_1990_2022.csv"
    series = records_of(jr.read_history(curve=path)).curves["default"]
    quotes = pd.read_csv(path, index_col=0).dropna(how="all").to_numpy()[::-1] / 100
    grid = np.concatenate([series.times[:3], np.arange(0.5, 30.1, 0.5)])
    discounts = np.exp(
        -grid * np.array([np.interp(grid, series.times, z) for z in series.zero_rates])
    )
    for column, maturity in enumerate(series.times):
        final = discounts[:, grid == maturity][:, 0]
        coupons = 0.5 * discounts[:, (grid >= 0.5) & (grid <= maturity)].sum(axis=1)
        annuity = coupons if maturity >= 0.5 else maturity * final
        assert np.nanmax(np.abs(final + quotes[:, column] * annuity - 1)) < 1e-12


def test_the_bootstrap_differentiates_around_a_missing_tenor():
    yields = np.linspace(0.02, 0.05, len(TENORS))
    yields[5] = np.nan

    def rate(yields):
        return bootstrap(TENORS, yields).zero_rate(7.0)

    bumped = [(rate(yields + h) - rate(yields - h)) / 2e-6 for h in 1e-6 * np.eye(len(TENORS))]
    np.testing.assert_allclose(jax.grad(rate)(yields), bumped, atol=1e-8)


def test_discounting_matches_quantlib_inside_and_outside_the_pillars():
    days = np.array([1, 30, 100, 4000, 10950, 20000])
    curve, peer = history_of().market().curves["default"], quantlib.zero_curve(RATES)
    np.testing.assert_allclose(curve.discount(days / 365), [peer.discount(d / 365) for d in days])


def test_a_tenor_that_appears_is_not_a_market_move():
    frame = pd.DataFrame({"date": ["2024-12-30", TODAY], "1Y": 3.0, "10Y": 4.0, "30Y": [None, 5.0]})
    series = records_of(jr.read_history(curve=frame)).curves["default"]
    np.testing.assert_allclose(series.changes(np.arange(2)), 0, atol=1e-15)


def test_yields_that_no_curve_fits_name_their_date():
    history = jr.read_history(curve=pd.DataFrame({"date": [TODAY], "20Y": 1.0, "30Y": 90.0}))
    with pytest.raises(jr.InputError, match=f"the 30Y quote of {TODAY}, 90%"):
        history.market()


def test_a_date_outside_the_history_is_refused():
    with pytest.raises(jr.InputError, match=r"no market data for 2025-02-01.*2024-12-31"):
        history_of(5).market("2025-02-01")
