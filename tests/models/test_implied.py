import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate

import jaxrisk as jr
from jaxrisk import models
from jaxrisk.models import QuoteStatus, black, black_implied_vol, model_free_variance


@pytest.mark.parametrize("normal", [False, True])
def test_a_million_quotes_reprice(normal):
    random, size = np.random.default_rng(1), 1_000_000
    vols, expiries, strikes = (
        np.exp(random.uniform(np.log(low), np.log(high), size))
        for low, high in ((0.005, 2.5), (1 / 365, 30), (0.02, 50))
    )
    calls = random.random(size) < 0.5
    model, invert = (
        (models.bachelier, models.bachelier_implied_vol) if normal else (black, black_implied_vol)
    )
    price = jax.jit(
        lambda vols, strikes, expiries, calls: model(1.0, strikes, vols, expiries, call=calls)
    )
    prices = np.asarray(price(vols, strikes, expiries, calls))
    found, status = map(np.asarray, invert(prices, 1.0, strikes, expiries, call=calls))
    assert set(np.unique(status)) == {QuoteStatus.SOLVED, QuoteStatus.NOT_IDENTIFIABLE}
    np.testing.assert_allclose(
        price(found, strikes, expiries, calls), prices, rtol=1e-12, atol=1e-15
    )
    outside = (calls == (strikes > 1)) & (prices > 1e-280) & (vols**2 * expiries < 25)
    assert outside.sum() > 200_000
    np.testing.assert_allclose(found[outside], vols[outside], rtol=1e-11)


def test_a_far_wing_against_mpmath_and_a_shift():
    with mpmath.workdps(200):
        d1 = mpmath.log(mpmath.mpf(1) / 8) / mpmath.mpf("0.1") + mpmath.mpf("0.05")
        price = float(mpmath.ncdf(d1) - 8 * mpmath.ncdf(d1 - mpmath.mpf("0.1")))
    assert black_implied_vol(price, 1.0, 8.0, 1.0).vol == pytest.approx(0.1, rel=1e-14)
    assert black_implied_vol(price, -0.5, 6.5, 1.0, shift=1.5).vol == pytest.approx(0.1, rel=1e-14)


def test_bad_quotes_get_a_status_and_spoil_nothing():
    discount = np.exp(-0.043 * 0.6767)
    prices = np.array([1576.65, 11.73, 15.0, 90.0, np.nan])
    terms = np.array([2076.65, *[85.37 / discount] * 4]), np.array([500.0, *[75] * 4]), 0.6767

    def solve(prices):
        return black_implied_vol(prices, *terms, discount=np.array([1, *[discount] * 4]))

    vols, status = solve(prices)
    assert [QuoteStatus(code).name for code in status.tolist()] == [
        "NOT_IDENTIFIABLE",
        "BELOW_INTRINSIC",
        "SOLVED",
        "ABOVE_MAXIMUM",
        "INVALID",
    ]
    assert vols[0] == 0 and np.isnan(vols).tolist() == [False, True, False, True, True]
    assert np.flatnonzero(jax.grad(lambda p: solve(p).vol[2])(prices)).tolist() == [2]


def test_the_inverse_undoes_the_model_to_second_order():
    def round_trip(x):
        return black_implied_vol(black(x[1], x[2], x[0], x[3]), *x[1:]).vol

    at = np.array([0.3, 100.0, 120.0, 2.0])
    np.testing.assert_allclose(jax.jit(jax.grad(round_trip))(at), [1, 0, 0, 0], atol=1e-13)
    np.testing.assert_allclose(jax.jit(jax.hessian(round_trip))(at), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("vol", "expiry", "low", "high"),
    [
        (0.2, 1, 60, 150),
        (0.9, 3, 20, 400),
        (0.15, 0.02, 70, 130),
        (0.3, 1, 110, 140),
        (0.3, 1, 60, 90),
    ],
)
def test_a_flat_smile_returns_its_vol(vol, expiry, low, high):
    strikes = np.linspace(low, high, 13)
    prices = 0.9 * black(101.3, strikes, vol, expiry, call=strikes > 101.3)
    result = model_free_variance(prices, 101.3, strikes, expiry, call=strikes > 101.3, discount=0.9)
    assert result.variance**0.5 == pytest.approx(vol, abs=1e-6)


def test_the_error_estimates_and_the_portfolio():
    strikes = np.linspace(80, 125, 13)
    prices = np.asarray(black(100.0, strikes, 0.2, 1.0))

    def cut(prices):
        return model_free_variance(
            prices, 100.0, strikes, 1.0, tails="cut", rule="rectangle", points=37
        )

    result = cut(prices)
    corrected = result.total_variance - result.discretisation_error + result.truncation_error
    assert corrected == pytest.approx(0.04, abs=2e-6) and result.truncation_error > 2e-3
    np.testing.assert_allclose(jax.grad(lambda p: cut(p).total_variance)(prices), result.portfolio)
    np.testing.assert_allclose(result.portfolio[5:8], 2 * 3.75 / strikes[5:8] ** 2, rtol=0.02)
    with pytest.raises(jr.InputError, match="strike 80"):
        cut(np.append(19.0, prices[1:]))


@pytest.mark.parametrize(
    "process",
    [
        models.NIG(alpha=15, beta=-5, delta=0.5),
        models.VarianceGamma(sigma=0.12, theta=-0.14, nu=0.2),
    ],
)
def test_levy_prices_return_the_log_contract_from_calls_and_puts(process):
    x = np.linspace(-4, 3, 70_001)
    density = np.exp(jax.jit(process.log_density)(x + 1e-7))
    level = np.exp(x) / integrate.simpson(np.exp(x) * density, x=x)
    strikes = np.geomspace(0.25, 2.2, 120)
    calls = integrate.simpson(np.maximum(level - strikes[:, None], 0) * density, x=x)
    by_calls, by_puts = (
        model_free_variance(prices, 1.0, strikes, 1.0, call=call).variance
        for prices, call in ((calls, True), (calls - 1 + strikes, False))
    )
    log_contract = 2 * (process.exponent(-1j).real - process.cumulants()[0])
    assert by_calls == pytest.approx(float(log_contract), rel=1e-4)
    assert by_puts == pytest.approx(float(by_calls), rel=1e-9)
