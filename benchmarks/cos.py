"""100 Bermudan puts to 1e-8, against QuantLib's finite differences at 1e-5."""

import numpy as np
import QuantLib as ql

from benchmarks.harness import compare, first_call, medians
from jaxrisk.models import Brownian, cos_price, cos_price_within

NOW, GOAL = 200, 1000
SPOT, RATE, VOL, DATES, SAMPLE, TERMS = 100.0, 0.1, 0.2, 10, 5, 128
TODAY = ql.Date(1, 1, 2024)


def quantlib_puts(strikes, steps, points):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual360()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), VOL, days)),
    )
    engine = ql.FdBlackScholesVanillaEngine(process, steps, points)
    exercise = ql.BermudanExercise([TODAY + 360 // DATES * (n + 1) for n in range(DATES)])
    prices = []
    for strike in strikes:
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def quickest_grid(strikes, exact):
    """The peer gets the quickest of many grids that reaches its tolerance."""
    grids = [
        (steps, points)
        for steps in (100, 200, 400, 800, 1600)
        for points in (800, 1200, 1600, 2400, 3200, 4800)
    ]
    for steps, points in sorted(grids, key=lambda grid: grid[0] * grid[1]):
        if all(
            abs(quantlib_puts([k], steps, points) - x) < 1e-5
            for k, x in zip(strikes, exact, strict=True)
        ):
            return steps, points
    raise AssertionError("QuantLib's finite differences do not come within 1e-5")


def run(scale):
    strikes = np.linspace(80, 120, round(100 * scale))
    terms = {"call": False, "exercise_dates": DATES}

    def price(**settings):
        return np.asarray(
            cos_price(Brownian(sigma=VOL), SPOT, strikes, 1.0, RATE, **terms, **settings)
        )

    def checked():
        return cos_price_within(
            Brownian(sigma=VOL), SPOT, strikes, 1.0, RATE, tolerance=1e-8, **terms
        ).price

    # Each side's size is chosen beforehand, and every option is solved by itself.
    cold = first_call(lambda: price(terms=TERMS))
    exact = price(terms=2048, width=14.0)
    np.testing.assert_allclose([price(terms=TERMS), checked()], [exact, exact], rtol=0, atol=1e-8)
    sample = np.linspace(0, len(strikes) - 1, SAMPLE).astype(int)
    grid = quickest_grid(strikes[sample], exact[sample])
    times = medians(lambda: price(terms=TERMS), lambda: quantlib_puts(strikes[sample], *grid))
    return {
        **compare(*times, SAMPLE / len(strikes)),
        **cold,
        "work": f"{len(strikes):,} Bermudan puts to 1e-8 with {TERMS} terms, against QuantLib's "
        f"finite differences on the smallest grid that reaches 1e-5 ({grid[0]} × {grid[1]}). "
        f"Choosing the terms and estimating the error as well takes {medians(checked)[0]:.2g} s.",
    }
