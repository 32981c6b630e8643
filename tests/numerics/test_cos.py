import jax.numpy as jnp
import numpy as np
import pytest

from jaxrisk.numerics._cos import Basis

LOW, HIGH, X = -1.3, 0.9, -0.21


@pytest.mark.parametrize("terms", [2, 7, 12, 64])
def test_a_series_is_read_and_cut_off_as_its_plain_sum_is(terms):
    series = np.random.default_rng(0).normal(size=(terms, 2)) @ [1, 1j]
    basis = Basis(jnp.array(LOW), jnp.array(HIGH), terms)
    frequencies = np.pi * np.arange(terms) / (HIGH - LOW)

    def waves(x):
        return np.exp(1j * np.multiply.outer(x - LOW, frequencies))

    exact = (waves(X) @ series).real, (waves(X) @ (1j * frequencies * series)).real
    np.testing.assert_allclose(basis.at(jnp.array(series), jnp.array(X)), exact, rtol=1e-12)

    nodes, weights = np.polynomial.legendre.leggauss(200)
    on_nodes = waves(X + (HIGH - X) * (nodes + 1) / 2)
    kept = (weights * (on_nodes @ series).real) @ on_nodes.real * (HIGH - X) / (HIGH - LOW)
    ours = basis.above(jnp.array(series), jnp.array(X))
    np.testing.assert_allclose(ours, kept, rtol=0, atol=1e-12)
