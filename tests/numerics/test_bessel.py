import itertools

import jax
import mpmath
import numpy as np

from jaxrisk.numerics import log_bessel_k
from jaxrisk.numerics._bessel import scaled_bessel_k01


def exact(order, x):
    return mpmath.log(mpmath.besselk(order, x, maxprec=60_000))


def test_log_k_matches_mpmath_over_the_range_that_fits_reach():
    orders = [0, 1e-3, 0.3, 0.5, 0.876, 1, 2.5, 10, 60, 300.5, -3.3]
    grid = np.array(
        list(itertools.product(orders, [1e-14, 1e-9, 1e-4, 0.03, 0.5, 2, 9, 100, 500, 1e7]))
    )
    expected = [float(exact(*point)) for point in grid]
    np.testing.assert_allclose(log_bessel_k(*grid.T), expected, rtol=1e-14, atol=1e-13)


def test_it_is_differentiable_in_order_and_argument():
    derivatives = jax.jit(
        lambda p: (jax.grad(f := lambda p: log_bessel_k(*p))(p), jax.hessian(f)(p))
    )
    for point in itertools.product([0.0, 0.876, -7.3], [0.01, 1.3, 40.0]):
        gradient, hessian = derivatives(np.array(point))
        with mpmath.workdps(30):
            expected = [
                float(mpmath.diff(exact, point, n)) for n in ((1, 0), (0, 1), (2, 0), (1, 1))
            ]
        np.testing.assert_allclose([*gradient, *hessian[0]], expected, rtol=1e-12, atol=1e-13)


def test_the_fast_path_for_orders_0_and_1():
    x = np.append(np.geomspace(1e-12, 1e9, 43), [1.999, 2.0])
    expected = [[float(mpmath.besselk(order, v) * mpmath.exp(v)) for v in x] for order in (0, 1)]
    np.testing.assert_allclose(scaled_bessel_k01(x), expected, rtol=1e-14)
