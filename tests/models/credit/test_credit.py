import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrisk as jr
from jaxrisk import models
from jaxrisk.calibration import fit_copula, implied_correlations
from jaxrisk.market import HazardCurve
from jaxrisk.models.credit._copulas import COPULAS
from jaxrisk.validation._credit_figures import hull_white_pool

EXAMPLES = [
    models.GaussianCopula(correlation=0.5),
    models.StudentCopula(correlation=0.5, dof=4),
    models.ClaytonCopula(theta=2.0),
    models.GumbelCopula(theta=1.8),
    models.FrankCopula(theta=6.0),
]
TIMES = np.arange(1, 21) / 4


@pytest.mark.slow
def test_assets_from_equity_for_hulls_firm_and_for_many_others():
    random = np.random.default_rng(0)
    assets, vol = (
        np.append(12.3954, 10 * random.lognormal(0.7, 0.5, 500)),
        np.append(0.2123, random.uniform(0.1, 0.9, 500)),
    )
    equity, delta = jax.vmap(
        jax.value_and_grad(lambda a, v: models.merton(a, 10, v, 1, 0.05).equity)
    )(assets, vol)
    np.testing.assert_allclose([equity[0], (vol * assets * delta / equity)[0]], [3, 0.8], atol=1e-3)
    solved = jax.jit(models.implied_assets)(equity, 10, vol * assets * delta / equity, 1, 0.05)
    np.testing.assert_allclose(solved, [assets, vol], rtol=1e-7)


def test_black_cox_matches_a_simulation_with_brownian_bridges():
    random, step = np.random.default_rng(1), 0.25
    logs = np.log(100) + np.pad(
        ((0.04 - 0.045) * step + 0.3 * step**0.5 * random.normal(size=(100_000, 8))).cumsum(1),
        ((0, 0), (1, 0)),
    )
    above = np.maximum(logs - np.log(65), 0)
    untouched = (1 - np.exp(-2 * above[:, :-1] * above[:, 1:] / (0.09 * step))).prod(axis=1)
    final, firm = np.exp(logs[:, -1]), models.black_cox(100, 80, 0.3, 2, 0.04, barrier=65)
    for exact, sample in (
        (firm.default_probability, 1 - untouched * (final > 80)),
        (firm.equity, np.exp(-0.08) * untouched * np.maximum(final - 80, 0)),
    ):
        assert abs(exact - sample.mean()) < 3 * stats.sem(sample)
    np.testing.assert_allclose(
        models.black_cox(100, 80, 0.3, 2, 0.04, barrier=1e-6), models.merton(100, 80, 0.3, 2, 0.04)
    )


def test_a_hazard_curve_returns_its_table_and_inverts_it():
    curve = HazardCurve.from_cumulative([1, 3, 5], [0.01, 0.04, 0.1])
    np.testing.assert_allclose(1 - curve.survival(np.array([1, 3, 5])), [0.01, 0.04, 0.1])
    np.testing.assert_allclose(
        curve.default_times(1 - curve.survival(np.array([0.3, 4, 9]))), [0.3, 4, 9]
    )


def test_spread_and_upfront_convert_both_ways_with_negative_rates_and_distress():
    terms, spreads = (
        (jr.Curve.from_zero_rates({"1Y": -0.007, "10Y": -0.001}), "2020-08-14", "2025-06-20"),
        np.array([1e-4, 0.05, 0.9, 5.0]),
    )
    upfronts = models.cds_upfront(*terms, spreads, 0.05, 0.25)
    assert upfronts[0] < 0 and abs(upfronts[1]) < 1e-13 and upfronts[3] < 0.75
    np.testing.assert_allclose(models.cds_spread(*terms, upfronts, 0.05, 0.25), spreads, rtol=1e-9)
    with pytest.raises(jr.InputError, match="No hazard"):
        models.cds_spread(*terms, 0.8, 0.05, 0.25)


@pytest.mark.parametrize("copula", EXAMPLES)
@pytest.mark.slow
def test_samples_have_the_copulas_tau_and_distribution_and_fit_back(copula):
    wide = np.asarray(jax.jit(lambda key: copula.sample(key, 4000, 150))(jax.random.key(0)))
    sample, point = wide[:, [0, 70, 149]], np.array([0.3, 0.6, 0.8])
    assert stats.kendalltau(sample[:, 0], sample[:, 2]).statistic == pytest.approx(
        float(copula.kendall_tau()), abs=0.025
    )
    below = (sample < point).all(axis=1)
    assert abs(below.mean() - copula.cdf(point)) < 3 * stats.sem(below)
    assert np.isfinite(jax.jit(lambda u: copula.log_density(u))(wide[:50])).all()
    name = next(name for name, kind in COPULAS.items() if isinstance(copula, kind))
    for key, value in fit_copula(sample, model=name).require_usable().params.items():
        assert value == pytest.approx(getattr(copula, key, 0.5), rel=0.2 if key == "dof" else 0.07)


@pytest.mark.parametrize("copula", EXAMPLES[2:])
def test_an_archimedean_density_is_the_mixed_derivative_of_its_distribution(copula):
    derivative = lambda *u: copula.cdf(jnp.array(u))  # noqa: E731
    for axis in range(3):
        derivative = jax.grad(derivative, axis)
    np.testing.assert_allclose(
        np.log(jax.jit(derivative)(0.3, 0.6, 0.8)),
        copula.log_density(np.array([0.3, 0.6, 0.8])),
        rtol=1e-9,
    )


def test_elliptical_densities_match_scipy():
    u, matrix = np.array([1e-9, 0.6, 0.97]), 0.5 + 0.5 * np.eye(3)
    for copula, joint, margin in (
        (EXAMPLES[0], stats.multivariate_normal(cov=matrix), stats.norm),
        (EXAMPLES[1], stats.multivariate_t(shape=matrix, df=4), stats.t(4)),
    ):
        np.testing.assert_allclose(
            copula.log_density(u),
            joint.logpdf(margin.ppf(u)) - margin.logpdf(margin.ppf(u)).sum(),
            rtol=1e-9,
        )
    with pytest.raises(jr.InputError, match="at least 1"):
        models.GumbelCopula(theta=0.5).cdf(u)


def unequal_pool(names, **options):
    random = np.random.default_rng(2)
    return models.Pool.of(
        TIMES,
        np.exp(-0.04 * TIMES),
        -np.expm1(-np.outer(random.uniform(0.005, 0.05, names), TIMES)),
        recoveries=random.uniform(0.1, 0.7, names),
        loadings=random.uniform(0.3, 0.7, names),
        notionals=random.uniform(1, 3, names),
        **options,
    )


def test_an_unequal_pool_matches_simulation():
    pool = unequal_pool(30)
    matrix = np.outer(pool.loadings, pool.loadings) + np.diag(1 - pool.loadings**2)
    simulated = pool.simulate(models.GaussianCopula(correlation=matrix), paths=100_000)
    points = np.array([0, 0.03, 0.07, 0.15, 1])
    exact = [
        *pool.tranche(points[:-1], points[1:]).par_spread,
        *jax.jit(lambda p: p.nth_to_default(np.array([1, 4])))(pool).par_spread,
    ]
    results = [
        *map(simulated.tranche, points[:-1], points[1:]),
        *map(simulated.nth_to_default, (1, 4)),
    ]
    for expected, (spread, error) in zip(exact, results, strict=True):
        assert abs(spread - expected) < 3 * error < 0.1 * expected


@pytest.mark.parametrize("dofs", [{}, {"factor_dof": 4, "name_dof": 5}])
def test_tranche_losses_sum_to_the_pools(dofs):
    pool = unequal_pool(12, **dofs)
    points = np.array([0, 0.03, 0.2, 0.99])
    lost = (
        pool.notionals * (1 - pool.recoveries) @ pool.default_probabilities / pool.notionals.sum()
    )
    expected = np.diff(lost, prepend=0) @ np.exp(-0.04 * (TIMES - 0.125))
    np.testing.assert_allclose(
        np.diff(points) @ pool.tranche(points[:-1], points[1:]).protection, expected, rtol=1e-9
    )


def enumerated_legs(pool, low, high):
    """Every set of defaults, with the factor integrated out by Gauss and Hermite's rule."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    notionals, recoveries, loadings = map(
        np.asarray, (pool.notionals, pool.recoveries, pool.loadings)
    )
    sets = np.array(list(itertools.product([False, True], repeat=len(notionals))))
    scores = stats.norm.ppf(pool.default_probabilities)[..., None] - loadings[:, None, None] * nodes
    given = stats.norm.cdf(scores / np.sqrt(1 - loadings**2)[:, None, None])
    chances = (
        np.where(sets[..., None, None], given, 1 - given).prod(axis=1) @ weights / weights.sum()
    )
    loss, recovered = (
        sets @ (notionals * x) / notionals.sum() for x in (1 - recoveries, recoveries)
    )
    left = (
        np.maximum(np.minimum(high, 1 - recovered) - np.maximum(low, loss), 0)
        @ chances
        / (high - low)
    )
    lost = (np.clip(loss, low, high) - low) @ chances / (high - low)
    midway = np.exp(-0.04 * (TIMES - 0.125))
    annuity = left @ np.exp(-0.04 * TIMES) / 4 - np.diff(left, prepend=1) @ midway / 8
    return np.diff(lost, prepend=0) @ midway, annuity


def distressed_pool(recoveries):
    defaults = -np.expm1(-np.outer([0.1, 0.2, 0.3, 0.15, 0.25], TIMES))
    terms = {"recoveries": recoveries, "loadings": 0.6, "notionals": [1, 2, 1, 1, 3]}
    return models.Pool.of(TIMES, np.exp(-0.04 * TIMES), defaults, **terms)


@pytest.mark.parametrize(
    ("recoveries", "error"),
    [
        (0.4, 1e-10),
        (0.0, 1e-10),
        ([0.5, 0.25, 0.75, 0, 0.5], 1e-10),
        ([0.43, 0.27, 0.8, 0.11, 0.62], 5e-3),
    ],
)
def test_recoveries_amortise_from_the_top(recoveries, error):
    pool, points = distressed_pool(recoveries), np.array([0, 0.2, 0.6, 0.8, 1])
    expected = np.transpose([enumerated_legs(pool, *pair) for pair in itertools.pairwise(points)])
    legs = np.array(pool.tranche(points[:-1], points[1:]))
    np.testing.assert_allclose(legs, expected, atol=error)
    np.testing.assert_allclose(legs @ np.diff(points), enumerated_legs(pool, 0, 1), rtol=1e-10)


def test_amortised_tranches_in_simulation_and_in_implied_correlations():
    pool, points = distressed_pool([0.5, 0.75, 0.75, 0.5, 0.75]), [0, 0.2, 0.5]
    simulated = pool.simulate(models.GaussianCopula(correlation=0.36))
    quotes = pd.DataFrame({"attachment": points[:2], "detachment": points[1:], "upfront": 0})
    quotes["spread"] = [
        np.divide(*enumerated_legs(pool, *pair)) for pair in itertools.pairwise(points)
    ]
    for pair in ((0.2, 0.5), (0.2, 1), (0, 1)):
        spread, error = simulated.tranche(*pair)
        assert abs(spread - np.divide(*enumerated_legs(pool, *pair))) < 3 * error < 0.03 * spread
    table = implied_correlations(pool, quotes)
    np.testing.assert_allclose(table[["implied_correlation", "base_correlation"]], 0.36, atol=1e-7)


def test_a_pool_sizes_its_own_lattice_under_transformations():
    pool = unequal_pool(12)
    spread = jax.jit(lambda pool: pool.tranche(0.03, 0.1).par_spread)
    expected = float(pool.tranche(0.03, 0.1).par_spread)
    assert spread(pool) == pytest.approx(expected, rel=1e-12)
    traced_point = jax.jit(lambda top: pool.tranche(0.03, top).par_spread)
    assert traced_point(0.1) == pytest.approx(expected, rel=1e-12)
    smaller_losses = dataclasses.replace(pool, recoveries=pool.recoveries * 0 + 0.8)
    assert np.isnan(spread(smaller_losses))
    assert 0 < smaller_losses.tranche(0.03, 0.1).par_spread < expected


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda pool: pool.tranche(3, 7), "shares of the pool"),
        (lambda pool: pool.nth_to_default(13), "from 1 to 12"),
        (lambda _: models.Pool.of([1, 2], [1, 1], [[0.2, 0.1]], recoveries=0.4), "never fall"),
        (lambda _: models.Pool.of([1], [1], [[0.1]], recoveries=0.4, loadings=1), "not accurate"),
    ],
)
def test_a_pool_refuses_what_it_cannot_price(misuse, message):
    with pytest.raises(jr.InputError, match=message):
        misuse(unequal_pool(12))


def test_independent_equal_names_are_binomial():
    _, chances = hull_white_pool(20, 0.0).loss_distribution()
    np.testing.assert_allclose(
        chances[-1, :21], stats.binom.pmf(np.arange(21), 20, -np.expm1(-0.05)), atol=1e-14
    )


def test_base_correlations_return_the_skew_that_priced_the_quotes():
    pool, points, skew = (
        hull_white_pool(40, 0.0),
        np.array([0, 0.03, 0.07, 0.15]),
        [0.15, 0.25, 0.4],
    )
    equity_legs = [
        top * np.array(dataclasses.replace(pool, loadings=np.full(40, rho**0.5)).tranche(0, top))
        for top, rho in zip(points[1:], skew, strict=True)
    ]
    protection, annuity = np.diff(equity_legs, axis=0, prepend=0).T
    spreads = protection / annuity
    table = implied_correlations(
        pool,
        pd.DataFrame(
            {"attachment": points[:-1], "detachment": points[1:], "spread": spreads, "upfront": 0}
        ),
    )
    np.testing.assert_allclose(table["base_correlation"], skew, atol=1e-8)
    assert table["implied_correlation"][0] == pytest.approx(0.15)
