"""A book of awkward trades of every kind, for `verify` to use when it is given none."""

import itertools

import pandas as pd

from jaxrisk.engine._book import Book
from jaxrisk.io._history import read_history
from jaxrisk.io.layouts._book import read_book
from jaxrisk.market._market import Market

_DATE = "2024-12-31"


def _swap_trades() -> list[dict[str, object]]:
    common = {"convention": "USD-LIBOR-3M", "curve": "steep", "discount_curve": "USD"}
    trades: list[dict[str, object]] = [
        {"type": "swap", "start": start, "maturity": maturity, "fixed_rate": rate, "fixing": "1%"}
        for start, maturity in (("2024-02-29", "2025-02-28"), ("2025-06-30", "2065-03-15"))
        for rate in ("0%", "20%")
    ]
    trades += [
        {"type": kind, "start": start, "maturity": "2035-01-07", "fixed_rate": rate, "vol": vol}
        | {"vol_type": "normal", "spread": "10bp"}
        for kind, start, rate, vol in itertools.product(
            ("payer_swaption", "receiver_swaption"),
            ("2025-01-07", "2034-01-07"),
            ("0%", "4%", "9%"),
            ("5bp", "300bp"),
        )
    ]
    return [trade | common for trade in trades]


def _rate_trades() -> list[dict[str, object]]:
    models = (
        ("USD", "lognormal", "simple", 0, ("0%", "2%", "30%", "200%")),
        ("USD", "lognormal", "continuous", 0, ("15%",)),
        ("EUR", "lognormal", "simple", 0.03, ("20%",)),
        ("EUR", "normal", "overnight", 0, ("0bp", "5bp", "300bp")),
    )
    lives = (
        ("2024-11-15", "2026-02-15"),
        ("2024-10-01", "2025-04-01"),
        ("2025-06-30", "2060-06-30"),
    )
    trades: list[dict[str, object]] = [
        {
            "type": kind,
            "curve": curve,
            "start": start,
            "maturity": maturity,
            "strike": strike,
            "vol": vol,
            "vol_type": vol_type,
            "shift": shift,
            "compounding": compounding,
            "first_period": "include",
            "fixing": "1%",
        }
        for curve, vol_type, compounding, shift, vols in models
        for vol, kind, strike, (start, maturity) in itertools.product(
            vols, ("cap", "floor"), ("0%", "4.3%", "20%"), lives
        )
    ]
    trades += [
        {"type": "bond", "curve": curve, "start": start, "maturity": maturity, "coupon": coupon}
        for curve, coupon, (start, maturity) in itertools.product(("USD", "EUR"), (0, 0.12), lives)
    ]
    hull_white = {
        "curve": "USD",
        "start": "2020-03-15",
        "maturity": "2035-03-15",
        "mean_reversion": 0.03,
    }
    trades += [
        hull_white | terms | {"vol": vol, "coupon": coupon}
        for terms in (
            {"type": "callable_bond", "first_call": "2025-03-15"},
            {"type": "callable_bond", "first_call": "2025-03-18"},
            {"type": "bond_put", "option_expiry": "2026-01-20", "strike": 100},
        )
        for vol, coupon in itertools.product(("20bp", "150bp"), (0.01, 0.047, 0.08))
    ]
    return [trade | {"notional": 1e6} for trade in trades + _swap_trades()]


def _share_trades() -> list[dict[str, object]]:
    window = {"reset_start": "2025-01-10", "reset_end": "2025-01-31", "reset_average": 6}
    styles: tuple[dict[str, object], ...] = (
        {"type": "put"},
        {"type": "put", "exercise": "american"},
        {"type": "put", "exercise": "american", "curve": "steep", "maturity": "2029-12-31"},
        {"type": "put", "reset_date": "2025-03-03"},
        {"type": "call", "reset_levels": "95% 90%", **window},
    )
    common = {"underlying": "S", "quantity": 1000, "curve": "USD", "maturity": "2025-12-31"}
    return [{"type": "stock", "underlying": "S", "quantity": -1000}] + [
        {"type": style["type"]}
        | common
        | style
        | {"strike": strike, "vol": vol, "dividend_yield": 0.01}
        for style, strike, vol in itertools.product(styles, (60, 100, 140), (0.1, 0.8))
    ]


def _credit_trades() -> list[dict[str, object]]:
    common = {"notional": 1e6, "coupon": "100bp", "curve": "EUR"}
    return [
        common | {"type": "cds", "underlying": name, "maturity": maturity}
        for name, maturity in itertools.product(
            ("SOUND", "DISTRESSED"), ("2025-03-20", "2029-12-20", "2037-05-03")
        )
    ]


def _book(rows: list[dict[str, object]]) -> Book:
    trades = pd.DataFrame(rows)
    trades["id"] = [
        " ".join(map(str, row.dropna().iloc[:7])) + f" #{i}" for i, row in trades.iterrows()
    ]
    return read_book(trades)


def _baskets() -> list[dict[str, object]]:
    terms = {"notional": 1e6, "coupon": "500bp", "curve": "EUR", "maturity": "2027-12-20"}
    kinds: tuple[dict[str, object], ...] = (
        {"type": "nth_to_default", "n": 2},
        {"type": "tranche", "attachment": "0%", "detachment": "10%"},
        {"type": "tranche", "attachment": "30%", "detachment": "100%"},
    )
    return [kind | terms | {"correlation": rho} for kind in kinds for rho in (0.0, 0.6)]


def extreme_books() -> tuple[Book, Book, Market]:
    """The second adds baskets, whose Greeks are too slow to compile."""
    spreads = pd.DataFrame(
        [[_DATE, "SOUND", 0.4, 8, 40, 65], [_DATE, "DISTRESSED", 0.2, 6000, 4500, 4300]],
        columns=["date", "name", "recovery", "1Y", "5Y", "10Y"],
    )
    tenors = ["date", "1M", "6M", "2Y", "10Y", "30Y"]
    curves = {
        "USD": pd.DataFrame([[_DATE, 4.4, 4.24, 4.25, 4.58, 4.78]], columns=tenors),
        "EUR": pd.DataFrame([[_DATE, -0.7, -0.74, -0.6, -0.2, 0.3]], columns=tenors),
        "steep": pd.DataFrame([[_DATE, 0.05, 0.18, 1.09, 3.85, 4.65]], columns=tenors),
    }
    history = read_history(
        curve=curves,
        spreads=spreads,
        pool=spreads[["name"]].assign(notional=[3, 1]),
        prices=pd.DataFrame({"date": [_DATE], "S": [100.0]}),
    )
    trades = _rate_trades() + _share_trades() + _credit_trades()
    return _book(trades), _book(trades + _baskets()), history.market()
