from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrisk as jr
from jaxrisk.models import Brownian
from jaxrisk.models.levy._reinvestment import LOCKED_SHARES, CallableZero, solve
from jaxrisk.validation._cos_figures import TU_CHANG_FITS

STORED = Path(__file__).parents[1] / "stored/fit_version_1.json"
SEVERAL_CALLS = {
    "BS": [975.88, 1256.17, 1348.55, 1373.75, 1377.48],
    "eNIG": [966.48, 1245.03, 1338.37],
}


def risk(model, r0=0.04, **terms):
    return jr.reinvestment_risk(model, r0, sensitivities=False, **terms).iloc[0]


@pytest.mark.parametrize("model", SEVERAL_CALLS)
@pytest.mark.slow
def test_several_calls_match_grid_convolution(model):
    expected = SEVERAL_CALLS[model]
    computed = [
        risk(TU_CHANG_FITS[model], horizon=30, calls=n, tolerance=1e-3)["risk_bp"]
        for n in range(1, len(expected) + 1)
    ]
    np.testing.assert_allclose(computed, expected, rtol=0, atol=0.02)


def test_more_calls_change_nothing_within_ten_years():
    bond = CallableZero(0.04, 0.04, 10.0, 5.0, 1.0, 5.0)
    three = solve(TU_CHANG_FITS["BS"], bond, 10.0, False, dates=8, calls=3, terms=256).risk
    assert 1e4 * three == pytest.approx(153.078984, abs=1e-5)
    assert risk(TU_CHANG_FITS["BS"], calls=3)["risk_bp"] == pytest.approx(1e4 * three)


@pytest.mark.parametrize(
    ("model", "bond", "calls"),
    [
        ("BS", CallableZero(0.04, 0.04, 30.0, 5.0, 1.0, 5.0), 5),
        ("eNIG", CallableZero(0.04, 0.04, 30.0, 5.0, 1.0, 5.0), 3),
        ("BS", CallableZero(0.05, 0.047, 17.3, 0.5, 1.0, 2.5), 3),
    ],
)
@pytest.mark.slow
def test_simulating_the_policy_gives_the_computed_risk_and_call_probabilities(model, bond, calls):
    process, paths = TU_CHANG_FITS[model], 400_000
    solution = jax.device_get(solve(process, bond, 12.0, False, dates=32, calls=calls, terms=512))
    drift = -0.5 * float(process.exponent(-1j).real)
    step = jax.jit(lambda number: process.sample(jax.random.key(number), (paths,), 0.5) + drift)
    rate, locked, wealth = np.full(paths, bond.current), np.full(paths, bond.locked), np.ones(paths)
    made, free_from, called = np.zeros(paths, int), np.full(paths, bond.first_call), []
    for number, time in enumerate(np.arange(0.5, bond.horizon, 0.5)):
        rate = rate * np.exp(np.asarray(step(number)))
        due = (time >= free_from) & ((time - free_from) % 1 == 0)
        for level, at in [(level, np.flatnonzero(due & (made == level))) for level in range(calls)]:
            if len(at):
                date = round(time - bond.first_call - level * bond.non_call)
                boundary = solution.boundaries[date]
                if level:
                    boundary = np.interp(
                        locked[at] / bond.locked,
                        LOCKED_SHARES[1:],
                        solution.later[level - 1, :, date],
                    )
                at = at[np.log(rate[at] / locked[at]) < boundary]
                called += [len(at) / paths] * (level == 0)
                wealth[at] *= ((1 + rate[at]) / (1 + locked[at])) ** (bond.horizon - time)
                locked[at], made[at], free_from[at] = rate[at], level + 1, time + bond.non_call
    assert abs(1 - wealth.mean() - solution.risk) < 3 * stats.sem(wealth) < 7e-4
    np.testing.assert_allclose(solution.chances[: len(called)], called, atol=3e-3)


def test_one_fractional_call_date_is_an_integral():
    def shortfall(z):
        return 1 - ((1 + 0.2 * np.exp(0.3 * 2.75**0.5 * z - 0.045 * 2.75)) / 1.2) ** 12.6

    row = risk(Brownian(sigma=0.3), 0.2, horizon=15.35, non_call=2.75, call_frequency=50)
    edge = 0.15 * 2.75**0.5
    assert row["risk_bp"] == pytest.approx(1e4 * stats.norm.expect(shortfall, ub=edge), abs=1e-5)
    assert row["call_probabilities"] == [pytest.approx(stats.norm.cdf(edge))]
    assert risk(Brownian(sigma=0.3), horizon=5)["risk_bp"] == 0


@pytest.mark.slow
def test_sensitivities_and_the_interval_follow_from_bumping():
    fit = jr.read_fit(STORED).per_year["noise"]
    sigma, row = fit.params["sigma"], jr.reinvestment_risk(fit, 0.04).iloc[0]
    up, down = (risk(Brownian(sigma=sigma + h))["risk_bp"] for h in (1e-4, -1e-4))
    assert row["d_sigma"] == pytest.approx((up - down) / 2e-4)
    assert row["d_r0"] == pytest.approx(
        (risk(fit, 0.0401)["risk_bp"] - risk(fit, 0.0399)["risk_bp"]) / 2
    )
    assert row["high_bp"] - row["risk_bp"] == pytest.approx(
        1.959964 * row["d_sigma"] * fit.standard_errors["sigma"]
    )


def test_the_fine_solution_is_kept_whichever_run_ends_last(monkeypatch):
    rows = []
    for order in (1, -1):
        monkeypatch.setattr(
            "jaxrisk.numerics._cos.map_on_cores",
            lambda run, cases, order=order: [*map(run, cases[::order])][::order],
        )
        rows.append(risk(Brownian(sigma=0.3), tolerance=1.0).to_dict())
    assert rows[0] == rows[1]


def test_one_step_is_never_silently_one_year(cli):
    with pytest.raises(jr.InputError, match="one step is not one year"):
        jr.reinvestment_risk(jr.read_fit(STORED).models["bs"], 0.04)
    outcome = cli(
        "reinvest",
        "--fit",
        STORED,
        "--model",
        "bs",
        "--convention",
        "paper",
        "--r0",
        "3%:4%:0.5%",
        "--json",
    )
    assert "7.6 days as one year" in outcome.err
    assert [row["risk_bp"] for row in outcome.json["rows"]] == pytest.approx(
        [116.329572, 134.825290, 153.078984]
    )
    assert "The paper takes one step" in cli("reinvest", "--fit", STORED, "--r0", "3%,4%").out


def test_holdings_new_and_seasoned(cli, write):
    holdings = write(
        "id,notional,start,maturity,irr,first_call\n"
        "new,1000000,2021-01-01,2051-01-01,4%,2026-01-01\n"
        "old,2000000,2014-07-01,2044-07-01,9%,2019-07-01\n"
    )
    flags = ["--model", "bs", "--params", "sigma=8.17165566%", "--r0", "4%", "--date", "2021-01-01"]
    report = cli("reinvest", "--holdings", holdings, *flags, "--json").json
    new, old = report["holdings"]
    assert new["loss_at_horizon"] == pytest.approx(1e6 * 1.04**10 * 0.0153079, rel=1e-3)
    # So far in the money, the old bond is called at the first chance.
    assert (old["next_call"], old["call_probability"]) == ("2021-07-01", pytest.approx(1))
    assert old["risk_bp"] == pytest.approx(1e4 * (1 - (1.04 / 1.09) ** (10 - 181 / 365)), rel=1e-3)
    assert report["total"]["loss"] == pytest.approx(new["loss"] + old["loss"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model nig --params alpha=1,delta=1,beta=0.5 --r0 4%", "no exponential moment"),
        ("--model nig --params alpha=10 --r0 4%", "alpha=...,delta=..."),
        ("--model bs --params sigma=0.2 --r0 4", "0.02, 2% or 200bp"),
        ("--model bs --params sigma=0.2 --r0 0", "above 0"),
        ("--model bs --params sigma=0.2", "--r0"),
        ("--model bs --params sigma=0.2 --r0 4% --horizon soon", "not a time"),
        ("--r0 4%", "one of SERIES"),
    ],
)
def test_bad_input_names_its_cause(cli, flags, message):
    outcome = cli("reinvest", *flags.split())
    assert outcome.code == 2 and message in outcome.err
