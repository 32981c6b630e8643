import itertools

import jax
import mpmath
import numpy as np
import pytest

from jaxrisk.models import bachelier, black


def exact_black(forward, strike, vol, sign):
    d1 = mpmath.log(forward / mpmath.mpf(strike)) / vol + mpmath.mpf(vol) / 2
    return sign * (forward * mpmath.ncdf(sign * d1) - strike * mpmath.ncdf(sign * (d1 - vol)))


def exact_bachelier(forward, strike, vol, sign):
    d = sign * (forward - mpmath.mpf(strike)) / vol
    return vol * (d * mpmath.ncdf(d) + mpmath.npdf(d))


@pytest.mark.parametrize(("model", "exact"), [(black, exact_black), (bachelier, exact_bachelier)])
def test_price_delta_and_gamma_match_mpmath_far_into_the_tails(model, exact):
    def price(forward, strike, vol, sign):
        return model(forward, strike, vol, 1.0, call=sign > 0)

    orders = [jax.jit(f) for f in (price, jax.grad(price), jax.grad(jax.grad(price)))]
    for case in itertools.product([0.3, 0.95, 1.0, 1.5, 2.0], [0.05, 0.3, 4.0], [1, -1]):
        with mpmath.workdps(150):
            expected = mpmath.diffs(lambda f, case=case: exact(f, *case), 1, 2)
            expected = [float(x) for x in expected]
        np.testing.assert_allclose([f(1.0, *case) for f in orders], expected, rtol=1e-11)


@pytest.mark.parametrize("in_loop", [False, True])
@pytest.mark.parametrize("point", [(1.0, 0.9, 0.3), (1.0, 2.0, 0.2), (1.0, 0.5, 3.0)])
def test_every_second_derivative_matches_mpmath(point, in_loop):
    """In a loop, reverse mode drops the rule that leaves d1 out of the slopes."""

    def price(x):
        return x[0] * black(*x, 1.0, call=False)

    def looped(x):
        return jax.lax.scan(
            lambda total, _: (total + price(x * (1 + total * 0)), None), 0.0, length=1
        )[0]

    found = jax.jit(jax.hessian(looped if in_loop else price))(np.array(point))
    with mpmath.workdps(50):
        expected = [
            float(mpmath.diff(lambda *x: x[0] * exact_black(*x, -1), point, (a + b).tolist()))
            for a, b in itertools.product(np.eye(3, dtype=int), repeat=2)
        ]
    np.testing.assert_allclose(np.ravel(found), expected, rtol=1e-10)


@pytest.mark.parametrize("model", [black, bachelier])
@pytest.mark.parametrize(
    "point",
    [
        (110, 100, 0, 1),
        (110, 100, 0.2, 0),
        (100, 100, 0.2, 0),
        (110, 0, 0.2, 1),
        (110, 100, 1e-17, 1),
    ],
)
def test_a_spent_option_is_intrinsic_with_finite_derivatives(model, point):
    x = np.array(point, float)
    assert model(*x) == point[0] - point[1]
    assert np.isfinite(jax.jit(jax.hessian(lambda x: model(*x)))(x)).all()


@pytest.mark.parametrize("model", [black, bachelier])
@pytest.mark.parametrize("place", range(4))
def test_nan_in_gives_nan_out(model, place):
    x = np.array([1.0, 1.1, 0.2, 1.0])
    x[place] = np.nan
    assert np.isnan(model(*x))


def test_arguments_broadcast_under_strict_promotion():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        prices = black(
            np.ones((2, 1)), np.array([0.9, 1.1]), 0.2, 1, call=np.array([[True], [False]])
        )
    np.testing.assert_allclose(prices[0] - prices[1], [0.1, -0.1])
