import jax
import numpy as np
import pytest

import jaxrisk as jr
from jaxrisk.models import Heston, european_price
from tests import chains

HARD = [
    (0.04, 0.5, 0.04, 1.0, -0.9),
    (0.04, 0.3, 0.04, 0.9, -0.5),
    (0.09, 1.0, 0.09, 1.0, -0.3),
    (0.01, 4.0, 0.25, 2.0, 0.4),
    (0.04, 2.0, 0.05, 1e-4, 0.0),
]


@pytest.mark.parametrize("values", [tuple(chains.HESTON.values()), *HARD])
def test_quantlib_agrees_at_long_expiries_and_with_feller_broken(values):
    params = dict(zip(chains.HESTON, values, strict=True))
    days, strikes = (
        x.ravel() for x in np.meshgrid([7, 91, 730, 3650, 10950], [50.0, 90, 100, 115, 250])
    )
    for kind in ("call", "put"):
        ours = european_price(
            Heston(**params), 100, strikes, days / 365, 0.05, 0.02, call=kind == "call"
        )
        theirs = [
            chains.heston(kind, *own, params, carry=0.02) for own in zip(strikes, days, strict=True)
        ]
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8 * 100)


def test_it_is_differentiable_in_its_parameters():
    slopes = jax.jit(jax.grad(lambda m: european_price(m, 100, 105, 1, 0.05, terms=512)))(
        Heston(**chains.HESTON)
    )
    for name, x in chains.HESTON.items():
        up, down = (
            chains.heston("call", 105, 365, chains.HESTON | {name: x + h}) for h in (1e-5, -1e-5)
        )
        assert getattr(slopes, name) == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_impossible_parameters_are_refused():
    with pytest.raises(jr.InputError, match="rho from -1 to 1"):
        european_price(Heston(**chains.HESTON | {"rho": 1.2}), 100, 100, 1)
