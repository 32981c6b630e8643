import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrisk as jr
from jaxrisk.calibration import principal_components
from jaxrisk.models import HJM, HullWhite, LiborMarketModel, black, humped_vol
from tests.samples import curve_frame, history_of

CURVE = history_of().market().curves["default"]
TIMES = np.arange(21) / 4


def assert_within_three_errors(estimate, error, exact):
    assert (np.abs(estimate - np.asarray(exact)) <= 3 * error + 1e-13).all()


@pytest.mark.slow
def test_hjm_with_exponential_vol_gives_hull_whites_options_and_vega():
    strikes = np.array([0.85, 0.88, 0.9])
    vol = jax.tree_util.Partial(
        lambda vol, t, maturity: vol * jnp.exp(-0.1 * (maturity - t)), 0.012
    )
    result = HJM(curve=CURVE, vol=vol).simulate(
        lambda path: path.deflators[8] * jnp.maximum(path.bonds[8, 20] - strikes, 0),
        TIMES,
        greeks=True,
    )

    def exact(vol):
        return HullWhite(curve=CURVE, speed=0.1, vol=vol).bond_option(2.0, 5.0, strikes)

    assert_within_three_errors(result.price, result.standard_error, exact(0.012))
    assert_within_three_errors(
        result.greeks.vol.args[0],
        result.greeks_standard_error.vol.args[0],
        jax.jacfwd(exact)(0.012).sum(),
    )
    assert (result.standard_error < 0.01 * result.price).all()


def test_principal_components_keep_the_historys_vols_and_leave_bonds_martingales():
    history = history_of(251)
    every, three = (principal_components(history, factors=n) for n in (7, 3))
    zero_rate_vols = np.mean([every.vol(0.0, t) for t in (np.arange(365) + 0.5) / 365], axis=0)
    assert np.linalg.norm(zero_rate_vols) == pytest.approx(
        curve_frame(251)["365D"].diff().std() / 100 * 252**0.5
    )
    assert three.explained[0] > 0.9 and every.explained.sum() == pytest.approx(1)
    result = HJM(curve=CURVE, vol=three.vol).simulate(
        lambda path: path.deflators[12] * path.bonds[12, 12::4], TIMES
    )
    assert_within_three_errors(result.price, result.standard_error, CURVE.discount(TIMES[12::4]))


def caplets(path):
    return (path.accruals * jnp.maximum(path.fixings - 0.045, 0) * path.deflators)[
        np.array([0, 1, 9, 19])
    ]


@pytest.mark.parametrize(("measure", "shift"), [("spot", 0.0), ("terminal", 0.0), ("spot", 0.02)])
@pytest.mark.slow
def test_market_model_caplets_and_their_greeks_match_black(measure, shift):
    vol = humped_vol(0.05, 0.2, 0.7, 0.15)
    model = LiborMarketModel.from_curve(CURVE, TIMES, vol, factors=3, shift=shift)
    result = model.simulate(caplets, measure=measure, greeks=True, paths=16_384)

    def exact(model):
        return model.caplets(0.045)[np.array([0, 1, 9, 19])]

    assert_within_three_errors(result.price, result.standard_error, exact(model))
    deltas = jax.grad(lambda model: exact(model).sum())(model).forwards
    assert_within_three_errors(
        result.greeks.forwards[9::10], result.greeks_standard_error.forwards[9::10], deltas[9::10]
    )
    time = np.linspace(0, 4.75, 20_001)
    variance = np.trapezoid(np.asarray(vol(time, 4.75)) ** 2, time)
    last = (
        CURVE.discount(5.0) / 4 * black(model.forwards[-1], 0.045, variance**0.5, 1.0, shift=shift)
    )
    np.testing.assert_allclose(exact(model)[-1], last, rtol=1e-8)


def test_a_negative_forward_and_a_payoff_that_is_not_finite_are_errors():
    with pytest.raises(jr.InputError, match="larger shift"):
        LiborMarketModel.from_curve(jr.Curve.from_zero_rates({"1Y": -0.01}), TIMES, 0.2).simulate(
            caplets
        )
    with pytest.raises(jr.ConvergenceError, match="not finite"):
        LiborMarketModel.from_curve(CURVE, TIMES, 0.2).simulate(
            lambda path: jnp.log(path.fixings[-1] - 0.04), paths=64
        )
