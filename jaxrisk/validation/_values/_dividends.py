"""Options on a share with cash dividends by finite differences, and under a model by Lewis's integral."""

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs
from scipy.special import roots_legendre

from jaxrisk.dates._days import DAYS_PER_YEAR
from jaxrisk.engine._trades import Trades
from jaxrisk.models.levy._cos_smile import log_characteristic
from jaxrisk.runtime._kernels import large_kernel
from jaxrisk.validation._values._subject import Subject

_NODES, _LEAST_STEPS, _REACH = 2001, 1200, 7.0
_GAMMA = 2 - np.sqrt(2)
_EDGES = np.append(0, np.cumsum(np.minimum(0.25 * 1.05 ** np.arange(2048), 8.0)))
_log_characteristic = large_kernel(log_characteristic)


def dividends_due(subject: Subject, share: str, expiry: int) -> dict[int, float]:
    listed = subject.records.dividends.get(share)
    pairs = zip(listed.days.tolist(), listed.values.tolist(), strict=True) if listed else ()
    return {day: amount for day, amount in pairs if subject.today < day <= expiry}


def on_a_grid(subject: Subject, option: Trades) -> float:
    """By TR-BDF2 in the spot itself, from zero up. Exercise is allowed after each step."""
    one = {name: column[0] for name, column in option.columns.items()}
    spot, strike, vol, days = (
        one["spot"],
        one["strike"],
        one["vol"],
        int(one["maturity"]) - subject.today,
    )
    deviation = max(vol * np.sqrt(days / DAYS_PER_YEAR), 0.02)
    scale, top = spot * min(deviation, 0.3), max(spot, strike) * np.exp(_REACH * deviation)
    low, high = np.arcsinh(np.array([-spot, top - spot]) / scale)
    spots = spot + scale * np.sinh(np.linspace(low, high, _NODES))
    payoff = np.maximum((spots - strike) * (1 if one["type"] == "call" else -1), 0)
    floor, value = payoff * (one["exercise"] == "american"), payoff
    down, up, inner = np.diff(spots)[:-1], np.diff(spots)[1:], spots[1:-1]
    steps, due = (
        -(-_LEAST_STEPS // days),
        dividends_due(subject, one["underlying"], one["maturity"]),
    )
    rates = (
        -np.diff(np.log(subject.discount(one["curve"], subject.today + np.arange(days + 1))))
        * DAYS_PER_YEAR
    )
    for day in range(days, 0, -1):
        if subject.today + day in due:
            value = np.maximum(np.interp(spots - due[subject.today + day], spots, value), floor)
        drift, variance = (rates[day - 1] - one["dividend_yield"]) * inner, (vol * inner) ** 2
        below = np.pad((variance - drift * up) / (down * (down + up)), 1)
        above = np.pad((variance + drift * down) / (up * (down + up)), 1)
        step = -_GAMMA / 2 / DAYS_PER_YEAR / steps
        factors = dgttrf(
            step * below[1:], 1 - step * (below + above + rates[day - 1]), step * above[:-1]
        )[:5]
        for _ in range(steps):
            part = 2 * dgttrs(*factors, value)[0] - value
            value = dgttrs(*factors, (part - (1 - _GAMMA) ** 2 * value) / (_GAMMA * (2 - _GAMMA)))[
                0
            ]
            value = np.maximum(value, floor)
    return float(np.interp(spot, spots, value))


def by_lewis(subject: Subject, option: Trades) -> float:
    one = {name: column[0] for name, column in option.columns.items()}
    due = dividends_due(subject, one["underlying"], one["maturity"])
    days = np.array([*due, one["maturity"]])
    years, discounts, carry = (
        subject.years(days),
        subject.discount(one["curve"], days),
        one["dividend_yield"],
    )
    paid = np.array([*due.values()]) @ (discounts * np.exp(carry * years))[:-1]
    share, cash = (one["spot"] - paid) * np.exp(-carry * years[-1]), one["strike"] * discounts[-1]
    nodes, weights = roots_legendre(24)
    u = _EDGES[:-1, None] + np.diff(_EDGES)[:, None] * (1 + nodes) / 2
    logs = np.asarray(
        _log_characteristic(subject.records.models[one["underlying"]].model, u - 0.5j, years[-1])
    )
    integral = (
        np.diff(_EDGES)
        / 2
        @ (np.exp(logs + 1j * u * np.log(share / cash)).real / (u**2 + 0.25))
        @ weights
    )
    return float(
        (share if one["type"] == "call" else cash) - np.sqrt(share * cash) * integral / np.pi
    )
