"""Option chains and prices from code that shares nothing with the package."""

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy import integrate, special, stats

DATE, SPOT, RATE = "2024-03-01", 100.0, 0.05
TODAY, ACTUAL = ql.Date(1, 3, 2024), ql.Actual365Fixed()
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.7, "rho": -0.65}
PRICES = pd.DataFrame({"date": [DATE], "XYZ": [SPOT]})
WIDE = ["strike", "call_bid", "call_ask", "put_bid", "put_ask"]


def expiry_in(days):
    return str(np.datetime64(DATE) + np.timedelta64(int(days), "D"))


def _market(rate, carry):
    ql.Settings.instance().evaluationDate = TODAY
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, ACTUAL)) for x in (rate, carry))
    return *curves, ql.QuoteHandle(ql.SimpleQuote(SPOT))


def _value(engine, kind, strike, exercise):
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    option = ql.VanillaOption(ql.PlainVanillaPayoff(side, float(strike)), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


def heston(kind, strike, days, params=HESTON, rate=RATE, carry=0.0):
    model = ql.HestonModel(ql.HestonProcess(*_market(rate, carry), *params.values()))
    # The adaptive rule never ends where the variance hardly moves.
    rule = (1e-13, 1_000_000) if params["sigma"] > 1e-3 else (192,)
    engine = ql.AnalyticHestonEngine(model, *rule)
    return _value(engine, kind, strike, ql.EuropeanExercise(TODAY + int(days)))


def _lognormal(vol, rate, carry):
    rates, yields, spot = _market(rate, carry)
    vols = ql.BlackConstantVol(TODAY, ql.NullCalendar(), float(vol), ACTUAL)
    return ql.BlackScholesMertonProcess(spot, yields, rates, ql.BlackVolTermStructureHandle(vols))


def american(kind, strike, days, vol, rate=RATE, carry=0.0):
    process = _lognormal(vol, rate, carry)
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())
    return _value(engine, kind, strike, ql.AmericanExercise(TODAY, TODAY + int(days)))


def finite_differences(
    kind, strike, days, vol, dividends, rate=RATE, carry=0.0, early=True, size=1000
):
    """Extrapolated in the time step. ``dividends`` are amounts by days from today."""
    due = {int(day): float(x) for day, x in dividends.items() if day <= days}
    paid, last = ql.DividendVector([TODAY + day for day in due], [*due.values()]), TODAY + int(days)
    exercise = ql.AmericanExercise(TODAY, last) if early else ql.EuropeanExercise(last)
    coarse, fine = (
        _value(
            ql.FdBlackScholesVanillaEngine(_lognormal(vol, rate, carry), paid, steps, size),
            kind,
            strike,
            exercise,
        )
        for steps in (size // 2, size)
    )
    return 2 * fine - coarse if early else fine


def black_scholes(kind, strike, days, vol, rate=RATE, carry=0.0):
    years, sign = days / 365, 1 if kind == "call" else -1
    share, cash, s = (
        SPOT * np.exp(-carry * years),
        strike * np.exp(-rate * years),
        vol * np.sqrt(years),
    )
    d1 = np.log(share / cash) / s + s / 2
    return sign * (share * special.ndtr(sign * d1) - cash * special.ndtr(sign * (d1 - s)))


def _from_put(put, kind, strike, days):
    return put + (kind == "call") * (SPOT - strike * np.exp(-RATE * days / 365))


def nig(kind, strike, days, alpha, beta, delta):
    """By integrating SciPy's density."""
    years = days / 365
    drift = RATE - delta * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + 1) ** 2))
    law = stats.norminvgauss(
        alpha * delta * years, beta * delta * years, drift * years, delta * years
    )
    nodes, weights = np.polynomial.legendre.leggauss(600)
    x = np.log(strike / SPOT) - 8 * ((nodes + 1) / 2) ** 3
    put = (weights * 12 * ((nodes + 1) / 2) ** 2) @ ((strike - SPOT * np.exp(x)) * law.pdf(x))
    return _from_put(np.exp(-RATE * years) * put, kind, strike, days)


def vg(kind, strike, days, sigma, theta, nu):
    """By integrating Black's price over the gamma clock."""
    years = days / 365
    start = SPOT * np.exp(years * np.log(1 - theta * nu - sigma**2 * nu / 2) / nu)

    def given(share):
        clock = nu * special.gammaincinv(years / nu, share) + 1e-300
        carry = -np.log(start / SPOT * np.exp((theta + sigma**2 / 2) * clock)) / years
        return black_scholes("put", strike, days, sigma * np.sqrt(clock / years), carry=carry)

    return _from_put(integrate.quad(given, 0, 1, epsabs=1e-10, limit=400)[0], kind, strike, days)


def cgmy(kind, strike, days, C, G, M, Y):
    """By Lewis's integral."""
    years, cash = days / 365, strike * np.exp(-RATE * days / 365)

    def psi(z):
        return C * special.gamma(-Y) * ((M - z) ** Y - M**Y + (G + z) ** Y - G**Y)

    def integrand(u):
        z = 0.5 + 1j * u
        return np.exp(1j * u * np.log(SPOT / cash) + years * (psi(z) - z * psi(1))).real / (
            u * u + 0.25
        )

    put = (
        cash
        - np.sqrt(SPOT * cash)
        / np.pi
        * integrate.quad(integrand, 0, 2000, epsabs=1e-12, limit=2000)[0]
    )
    return _from_put(put, kind, strike, days)


def chain_of(price, lives=(45, 182, 365), strikes=range(75, 130, 5)):
    rows = [
        (DATE, expiry_in(days), kind, float(strike), price(kind, strike, days))
        for days in lives
        for strike in strikes
        for kind in ("call", "put")
    ]
    return pd.DataFrame(rows, columns=["date", "expiry", "type", "strike", "price"])


def options_of(chain, **terms):
    """A book of one of each."""
    book = chain[["type", "strike", "expiry"]].assign(underlying="XYZ", quantity=1, **terms)
    return book.assign(id=[f"O{i}" for i in range(len(book))])


def cboe_chain(data):
    """The S&P 500 options of Cboe's white paper, at 09:46 on 22 September 2014."""
    expiries = (("near", "2014-10-17 08:30", 0.000305), ("next", "2014-10-24 15:00", 0.000286))
    return pd.concat(
        pd.read_table(data / f"options/vix2019_{name}.dat", names=WIDE).assign(expiry=at, rate=rate)
        for name, at, rate in expiries
    ).assign(date="2014-09-22 09:46")
