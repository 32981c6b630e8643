import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

from jaxrisk.models import CIR, HullWhite, Vasicek
from jaxrisk.numerics._chi_square import (
    noncentral_chi_square_cdf,
    noncentral_chi_square_log_density,
)
from tests import quantlib
from tests.samples import RATES, history_of

CURVE = history_of().market().curves["default"]
VASICEK = Vasicek(rate=0.03, speed=0.2, mean=0.05, vol=0.015)
FELLER_HOLDS, FELLER_FAILS = (CIR(rate=0.03, speed=0.2, mean=0.05, vol=vol) for vol in (0.08, 0.3))
HULL_WHITE = HullWhite(curve=CURVE, speed=0.05, vol=0.012)
MODELS = [VASICEK, FELLER_HOLDS, FELLER_FAILS, HULL_WHITE]


def peers():
    quantlib.today()
    yield VASICEK, ql.Vasicek(0.03, 0.2, 0.05, 0.015)
    yield FELLER_HOLDS, ql.CoxIngersollRoss(0.03, 0.05, 0.2, 0.08)
    yield HULL_WHITE, ql.HullWhite(quantlib.zero_curve(RATES), 0.05, 0.012)


def test_bonds_and_their_options_match_quantlib():
    cases = np.array(
        list(itertools.product([0.3, 3.0, 12.0], [0.25, 8.0], [0.9, 1.0, 1.02], [1, -1]))
    )
    expiry, maturity, sign = cases[:, 0], cases[:, 0] + cases[:, 1], cases[:, 3]
    for model, peer in peers():
        strike = cases[:, 2] * np.exp(-0.045 * cases[:, 1])
        bonds, options = jax.jit(
            lambda m, k: (
                m.bond(expiry, maturity, 0.04),
                m.bond_option(expiry, maturity, k, call=sign > 0),
            )
        )(model, strike)
        np.testing.assert_allclose(
            bonds,
            [peer.discountBond(t, u, 0.04) for t, u in zip(expiry, maturity, strict=True)],
            rtol=0,
            atol=1e-10,
        )
        expected = [
            peer.discountBondOption(int(w), *terms)
            for w, *terms in zip(sign, strike, expiry, maturity, strict=True)
        ]
        np.testing.assert_allclose(options, expected, rtol=0, atol=1e-10)


def test_a_hull_white_cap_matches_quantlib():
    today, curve, days = quantlib.today(), quantlib.zero_curve(RATES), ql.Actual365Fixed()
    index = ql.IborIndex(
        "x",
        ql.Period("73D"),
        0,
        ql.USDCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        days,
        curve,
    )
    schedule = ql.Schedule(
        today + 73,
        today + 73 * 21,
        ql.Period("73D"),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Forward,
        False,
    )
    cap = ql.Cap(ql.IborLeg([1.0], schedule, index), [0.045])
    cap.setPricingEngine(ql.AnalyticCapFloorEngine(ql.HullWhite(curve, 0.05, 0.012), curve))
    assert float(HULL_WHITE.caplets(np.arange(1, 22) / 5, 0.045).sum()) == pytest.approx(
        cap.NPV(), abs=1e-10
    )


def test_the_noncentral_chi_square_matches_scipy_from_tiny_to_huge():
    cases = np.array(
        list(
            itertools.product(
                [0.05, 3.0, 900.0, 3e5], [1e-3, 7.0, 70.0, 5e3, 9e4, 1e7], [0.01, 0.5, 0.97]
            )
        )
    )
    dof, noncentrality, chance = cases.T
    x = stats.ncx2.ppf(chance, dof, noncentrality)
    np.testing.assert_allclose(
        jax.jit(noncentral_chi_square_cdf)(x, dof, noncentrality), chance, rtol=0, atol=1e-9
    )
    expected = np.log(stats.ncx2.pdf(x, dof, noncentrality))
    np.testing.assert_allclose(
        jax.jit(noncentral_chi_square_log_density)(x, dof, noncentrality),
        expected,
        rtol=0,
        atol=1e-7,
    )


@pytest.mark.parametrize("kind", [Vasicek, CIR])
def test_limits_of_speed_and_vol(kind):
    @jax.jit
    def prices(speed, vol):
        model = kind(rate=0.03, speed=speed, mean=0.05, vol=vol)
        return jnp.array(
            [model.discount(10.0), model.bond_option(4.0, 10.0, 0.7), model.discount(4.0)]
        )

    for vol in (0.0, 1e-10, 1e-7):
        bond, option, near = prices(0.1, vol)
        np.testing.assert_allclose(
            [bond, option], [0.6882687528, bond - 0.7 * near], rtol=0, atol=1e-10
        )
    np.testing.assert_allclose(prices(1e-12, 0.01), prices(0.0, 0.01), rtol=1e-10)
    growth = 0.01 * 2**0.5
    limit = (
        np.exp(-0.3 + 1e-4 * 1000 / 6)
        if kind is Vasicek
        else np.exp(-0.06 / growth * np.tanh(5 * growth))
    )
    np.testing.assert_allclose(prices(0.0, 0.01)[0], limit, rtol=1e-13)
    assert np.isfinite(jax.jacfwd(prices, (0, 1))(1e-12, 0.01)).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_the_pde_converges_to_the_closed_forms_at_second_order(model):
    times, amounts = np.array([3.0, 4.0, 5.0]), np.array([0.05, 0.05, 1.05])

    def put(rate):
        return jnp.maximum(1.01 - model.bond(2.0, times[None], rate[:, None]) @ amounts, 0)

    def errors(points):
        bond = model.pde_price(
            lambda rate: 1.0, 7.0, points=points, steps=points // 2
        ) - model.discount(7.0)
        option = model.pde_price(put, 2.0, points=points, steps=points // 2)
        return jnp.array(
            [bond, option - model.coupon_bond_option(2.0, times, amounts, 1.01, call=False)]
        )

    coarse, fine = (np.abs(jax.jit(errors, static_argnums=0)(points)) for points in (161, 641))
    assert (fine < 2e-5).all() and (coarse / fine > 11).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_simulated_paths_reprice_a_bond_and_one_long_step_has_the_same_law(model):
    paths = np.asarray(
        jax.jit(lambda key: model.sample(key, np.linspace(0, 4, 81), 8000))(jax.random.key(0))
    )
    discounts = np.exp(-np.trapezoid(paths, dx=0.05))
    assert abs(discounts.mean() - model.discount(4.0)) < 3 * stats.sem(discounts)
    assert (
        stats.ks_2samp(paths[:, -1], model.sample(jax.random.key(1), [4.0], 8000)[:, 0]).pvalue
        > 0.01
    )
