"""A small made-up book, and a simulated history to value it on."""

import io

import numpy as np
import pandas as pd

_TENORS = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5, "1Y": 1, "2Y": 2, "5Y": 5, "10Y": 10, "30Y": 30}
_DAYS = 520

_RATE_TRADES = """\
id,type,notional,start,maturity,strike,floor_strike,vol,vol_type,compounding,fixing,coupon,first_period
CAP-5Y,cap,10000000,2025-01-15,2030-01-15,4.5%,,25%,lognormal,,,,skip
CAP-SEASONED,cap,-5000000,2023-08-15,2028-08-15,4%,,24%,lognormal,,4.35%,,
FLOOR-SOFR,floor,8000000,2025-02-03,2032-02-03,3%,,95bp,normal,overnight,,,
COLLAR-3Y,collar,20000000,2025-03-20,2028-03-20,5%,3.25%,27%,lognormal,,,,skip
BOND-10Y,bond,2000000,2024-05-15,2034-05-15,,,,,,,4.375%,
"""
_HEDGE = """\
id,type,notional,start,maturity,fixed_rate,convention
CAP-5Y-HEDGE,swap,-4800000,2025-04-15,2030-01-15,4.25%,USD-SOFR
"""
_SHARE_TRADES = """\
id,type,underlying,quantity,maturity,strike,vol,dividend_yield
ALPHA-SHARES,stock,ALPHA,5000,,,,
ALPHA-PUT,put,ALPHA,5000,2025-06-20,95,28%,1%
BETA-CALL,call,BETA,-8000,2025-09-19,52,,
"""
_CREDIT_TRADES = """\
id,type,underlying,notional,maturity,coupon
ALPHA-CDS,cds,ALPHA,5000000,2029-12-20,100bp
"""


_SCENARIOS = """\
scenario,shares,vols,rates,spreads
crash,-25%,15%,-100bp,150bp
inflation,-8%,3%,200bp,40bp
calm,5%,-5%,10bp,-30bp
"""
_RUN_FILE = """\
# jaxrisk run run.toml
# Keys are the commands' flags, and paths are relative to this file.
title = "Simulated data: daily risk"
book = "book.csv"
curve = "simulated_yields.csv"
prices = "simulated_prices.csv"
spreads = "simulated_spreads.csv"
by = "type"
report = "risk.html"
out = "risk.xlsx"

[value]

[var]
method = "filtered-historical"

# A breach makes the run exit 1.
[[var.limits]]
figure = "var"
max = 100_000

[[var.limits]]
figure = "standalone_var"
group = "*"
max = 75_000

[stressed_var]
command = "var"
method = "historical"
stressed = true

[stress]
scenarios = "scenarios.csv"

[explain]
"""


def _book() -> str:
    tables = [
        pd.read_csv(io.StringIO(text), dtype=str)
        for text in (_RATE_TRADES, _HEDGE, _SHARE_TRADES, _CREDIT_TRADES)
    ]
    book = pd.concat(tables)
    book.insert(2, "currency", "USD")
    return book.to_csv(index=False)


def _walk_back(random: np.random.Generator, daily_vols: list[float]) -> np.ndarray:
    """Random walks that end at zero."""
    paths = np.cumsum(random.normal(0, daily_vols, (_DAYS, len(daily_vols))), axis=0)
    return paths - paths[-1]


def _dated(values: np.ndarray, columns: list[str], **fixed: str) -> str:
    dates = pd.bdate_range(end="2024-12-31", periods=_DAYS, name="date")
    return pd.DataFrame(values, dates, columns).assign(**fixed).to_csv(float_format="%.3f")


def demo_files() -> dict[str, str]:
    """Par yields follow a random level, slope and curvature, as in Nelson and Siegel's model."""
    random = np.random.default_rng(2024)
    scaled = np.array(list(_TENORS.values())) / 2
    slope = -np.expm1(-scaled) / scaled
    loadings = np.array([np.ones_like(slope), slope, slope - np.exp(-scaled)])
    factors = np.array([4.7, -0.3, -1.0]) + _walk_back(random, [0.04, 0.035, 0.08])
    yields = factors @ loadings + random.normal(0, 0.004, (_DAYS, len(_TENORS)))
    prices = np.array([100, 50]) * np.exp(
        _walk_back(random, [0.012, 0.018]) + _walk_back(random, [0.01])
    )
    spreads = np.array([45, 80, 115]) * np.exp(
        _walk_back(random, [0.02]) + _walk_back(random, [0.004] * 3)
    )
    return {
        "simulated_spreads.csv": _dated(spreads, ["1Y", "3Y", "5Y"], name="ALPHA", recovery="40%"),
        "book.csv": _book(),
        "run.toml": _RUN_FILE,
        "simulated_yields.csv": _dated(yields, list(_TENORS)),
        "simulated_prices.csv": _dated(prices, ["ALPHA", "BETA"]),
        "scenarios.csv": _SCENARIOS,
    }
