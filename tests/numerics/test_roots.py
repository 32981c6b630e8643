import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.numerics._roots import falling_root_with


def cube_root(a):
    """With the function's value there, and its square."""
    ends = jnp.array([0.0, 10.0, 1.0])
    return jnp.stack(falling_root_with(lambda x: (a - x**3, x**2), *ends))


def test_a_root_and_what_comes_with_it_have_two_exact_derivatives():
    orders = cube_root, jax.jacrev(cube_root), jax.hessian(cube_root)
    expected = [[2, 0, 4], [1 / 12, 0, 1 / 3], [-1 / 144, 0, -1 / 72]]
    np.testing.assert_allclose([jax.jit(f)(8.0) for f in orders], expected, atol=1e-13)


def test_without_a_root_it_stops_at_the_nearer_end_and_says_how_far_off_it_is():
    np.testing.assert_allclose(jax.jit(cube_root)(1200.0), [10, 200, 100])
