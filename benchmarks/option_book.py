"""A book of European options with spot scenarios, and a Numba loop that revalues it."""

import math

import numba
import numpy as np
import pandas as pd

import jaxrisk as jr

TODAY, RATE, SHARES = np.datetime64("2024-12-31"), 0.04, 100


class OptionBook:
    def __init__(self, options, scenarios):
        random = np.random.default_rng(0)
        names = np.array([f"S{number}" for number in range(SHARES)])
        self.spots, self.share = (
            random.uniform(20, 200, SHARES),
            random.integers(SHARES, size=options),
        )
        self.days = random.integers(7, 731, options)
        self.table = pd.DataFrame(
            {
                "id": np.arange(options),
                "type": random.choice(["call", "put"], options),
                "underlying": names[self.share],
                "quantity": random.integers(-1000, 1000, options),
                "strike": self.spots[self.share] * random.uniform(0.8, 1.2, options),
                "maturity": TODAY + self.days,
                "vol": random.uniform(0.15, 0.5, options),
                "dividend_yield": random.uniform(0, 0.03, options),
            }
        )
        self.book = jr.read_book(self.table)
        curve = jr.Curve.from_zero_rates({"1Y": RATE})
        self.market = jr.Market.on(
            TODAY, curves=curve, spots=dict(zip(names, self.spots, strict=True))
        )
        self.moves = random.normal(0, 0.015, (scenarios, SHARES))
        self.moves += random.normal(0, 0.01, (scenarios, 1))
        self.scenarios = pd.DataFrame(self.moves, columns=names, copy=False)

    def ours(self, method):
        return jr.revalue(self.book, self.market, self.scenarios, method=method).to_numpy()

    def peer(self, count=None):
        """What does not depend on the scenario is worked out once, outside the loop."""
        table, years = self.table, self.days / 365
        prepaid = self.spots[self.share] * np.exp(-table["dividend_yield"].to_numpy() * years)
        strike = table["strike"].to_numpy() * np.exp(-RATE * years)
        terms = (
            self.share,
            prepaid,
            strike,
            np.log(prepaid / strike),
            table["vol"].to_numpy() * np.sqrt(years),
            np.where(table["type"] == "call", 1.0, -1.0),
            table["quantity"].to_numpy(float),
        )
        return _values(self.moves[:count], *terms) - _values(np.zeros((1, SHARES)), *terms)


@numba.njit(parallel=True, fastmath=True)
def _values(moves, share, prepaid, strike, log_moneyness, deviation, sign, quantity):
    totals = np.zeros(len(moves))
    for scenario in numba.prange(len(moves)):
        growth = 1 + moves[scenario]
        log_growth = np.log(growth)
        total = 0.0
        for i in range(len(share)):
            d1 = (log_moneyness[i] + log_growth[share[i]]) / deviation[i] + deviation[i] / 2
            scale = -sign[i] / math.sqrt(2)
            long = prepaid[i] * growth[share[i]] * math.erfc(scale * d1)
            total += (
                quantity[i] * sign[i] * (long - strike[i] * math.erfc(scale * (d1 - deviation[i])))
            )
        totals[scenario] = total / 2
    return totals
