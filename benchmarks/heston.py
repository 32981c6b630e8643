"""Heston's model fitted to 500 quotes, against QuantLib's Levenberg-Marquardt."""

import numpy as np
import pandas as pd
import QuantLib as ql

import jaxrisk as jr
from benchmarks.harness import compare, first_call, medians

NOW, GOAL = 5, 30
TODAY, SPOT, RATE, CARRY = ql.Date(1, 3, 2024), 100.0, 0.04, 0.015
TRUTH, START = (0.035, 1.8, 0.055, 0.65, -0.7), (0.04, 1.0, 0.04, 0.5, -0.5)
DAYS, NOISE = (30, 61, 91, 122, 182, 273, 365, 547, 730, 1095), 0.002
RATES, YIELDS = (
    ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, ql.Actual365Fixed()))
    for x in (RATE, CARRY)
)


def helpers_for(quotes, params, error=ql.BlackCalibrationHelper.ImpliedVolError):
    model = ql.HestonModel(
        ql.HestonProcess(RATES, YIELDS, ql.QuoteHandle(ql.SimpleQuote(SPOT)), *params)
    )
    engine, helpers = ql.AnalyticHestonEngine(model), []
    for days, strike, vol in quotes[["days", "strike", "vol"]].itertuples(index=False):
        terms = (
            ql.Period(days, ql.Days),
            ql.NullCalendar(),
            SPOT,
            strike,
            ql.QuoteHandle(ql.SimpleQuote(vol)),
        )
        helpers.append(ql.HestonModelHelper(*terms, RATES, YIELDS, error))
        helpers[-1].setPricingEngine(engine)
    return model, helpers


def vol_errors(quotes, params):
    return np.array([helper.calibrationError() for helper in helpers_for(quotes, params)[1]])


def made_up_quotes(strikes):
    """Out of the money, from three deviations below the forward to two above, with noise in their vols."""
    quotes = pd.DataFrame({"days": np.repeat(DAYS, strikes), "vol": 0.2})
    years, scores = quotes["days"] / 365, np.tile(np.linspace(-3, 2, strikes), len(DAYS))
    quotes["strike"] = SPOT * np.exp((RATE - CARRY) * years + 0.2 * scores * np.sqrt(years))
    quotes["vol"] += vol_errors(quotes, TRUTH) + np.random.default_rng(0).normal(
        0, NOISE, len(quotes)
    )
    mid, higher = (
        np.array([helper.marketValue() for helper in helpers_for(own, TRUTH)[1]])
        for own in (quotes, quotes.assign(vol=quotes["vol"] + 4 * NOISE))
    )
    # Spreads that cover the noise, or it would show as arbitrage and quotes would be left out.
    half = np.minimum(higher - mid, 0.9 * mid)
    return quotes.assign(type=np.where(scores < 0, "put", "call"), bid=mid - half, ask=mid + half)


def run(scale):
    ql.Settings.instance().evaluationDate = TODAY
    quotes = made_up_quotes(max(round(50 * scale), 5))
    chain = jr.read_chain(quotes.drop(columns="vol"))

    def ours():
        fit = jr.calibrate_options(
            chain, model="heston", rate=RATE, spot=SPOT, dividend_yield=CARRY
        )
        assert len(fit.quotes) == len(quotes)
        return [*fit.models["heston"].params.values()]

    def peer():
        model, helpers = helpers_for(quotes, START)
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
        return [model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho()]

    first = first_call(ours)
    own, theirs = (np.sqrt(np.mean(vol_errors(quotes, fit()) ** 2)) for fit in (ours, peer))
    assert own <= theirs * (1 + 1e-6), (own, theirs)
    work = (
        f"{len(quotes)} quotes on {len(DAYS)} expiries, from eight starts, on two cores. "
        f"QuantLib has one good start and one core. Errors in vol: {own:.6f} and {theirs:.6f}."
    )
    return compare(*medians(ours, peer, rounds=5)) | first | {"work": work}
