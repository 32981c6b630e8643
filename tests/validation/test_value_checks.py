"""Each check of values passes awkward trades, and fails a pricer that is broken on purpose."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from jaxrisk.engine._book import ledger_of, with_ledger
from jaxrisk.validation._values._all import check_values
from tests.samples import BOND, CALL, CAP, STOCK, TODAY, book_of, curve_frame, price_frame

pytestmark = pytest.mark.filterwarnings("ignore::jaxrisk.JaxriskWarning")

STEEP = np.array([0.05, 0.2, 0.45, 1.1, 2.7, 4.0, 5.0])
EURO = {"currency": "EUR", "notional": -2e6}
SEASONED = {"start": "2024-08-15", "maturity": "2027-08-15", "strike": "0.2%"}
NORMAL = {"vol_type": "normal", "vol": "80bp"}
HULL_WHITE = BOND | {"maturity": "2029-05-15", "vol": "90bp", "mean_reversion": 0.03}
CALLABLE = HULL_WHITE | {"type": "callable_bond", "first_call": "2025-05-15"}
BOND_CALL = HULL_WHITE | {"type": "bond_call", "option_expiry": "2026-01-20", "strike": 102}
PUT = CALL | {"type": "put"}
AMERICAN = PUT | {"exercise": "american", "maturity": "2029-12-31", "vol": 0.2}
WINDOW = CALL | {"reset_start": "2024-12-27", "reset_end": "2025-01-07", "reset_average": 3}
CDS = {"type": "cds", "underlying": "X", "notional": 1e7, "maturity": "2026-12-20"}
CDS |= {"coupon": "500bp"}
POOLED = CDS | {"underlying": "P", "correlation": 0.3}
TRANCHE = POOLED | {"type": "tranche", "attachment": "30%", "detachment": "100%"}

# A family's first trade is the one that its broken pricers get wrong.
FAMILIES = {
    "bond": [BOND, BOND | EURO | {"coupon": 0}, BOND | {"maturity": TODAY}, BOND | {"notional": 0}],
    "cap": [
        CAP | {"strike": "1%"},
        CAP | SEASONED | {"type": "floor", "vol": 0, "fixing": "0.1%"},
        CAP | SEASONED | {"type": "collar", "floor_strike": "0.1%", "floor_vol": "60%"},
        CAP | SEASONED | EURO | {"shift": "2%", "fixing_lag": 2, "discount_curve": "USD"},
        CAP | SEASONED | EURO | NORMAL | {"compounding": "overnight", "strike": "-0.7%"},
        CAP | SEASONED | NORMAL | {"compounding": "continuous", "index": "TERM"},
        CAP | {"vol": None},
        CAP | {"strike": "0.1%", "trade_date": "2024-12-02"},
        CAP | {"strike": "0.1%", "start": "2025-01-03", "trade_date": TODAY, "calendar": "US"},
    ],
    "callable": [
        CALLABLE | {"first_call": "2025-05-12", "coupon": "12%"},
        CALLABLE | {"coupon": "3%", "calendar": "US", "call_price": 101},
        CALLABLE | EURO | {"vol": "0bp", "spread": "4%"},
        CALLABLE | {"first_call": "2025-01-01", "coupon": "2.7%"},
        CALLABLE | {"start": "2024-02-29", "first_call": "2025-02-28", "maturity": "2029-08-31"},
    ],
    "bond option": [
        BOND_CALL,
        BOND_CALL | EURO | {"type": "bond_put", "strike": 115},
        BOND_CALL | {"option_expiry": TODAY},
        BOND_CALL | {"vol": "0bp"},
    ],
    "stock": [STOCK, STOCK | {"underlying": "B", "currency": "EUR", "quantity": -5}],
    "European": [
        CALL | {"strike": 60},
        PUT | {"maturity": TODAY, "strike": 110, "quantity": -100},
        PUT | {"underlying": "B", "currency": "EUR", "vol": 0, "ratio": 0.1},
        CALL | {"vol": None, "dividend_yield": "5%"},
        CALL | {"maturity": "2024-12-30"},
    ],
    "American": [
        AMERICAN,
        AMERICAN | {"maturity": TODAY, "strike": 110, "quantity": -100},
        AMERICAN | {"strike": 200, "maturity": "2025-06-30"},
        AMERICAN | {"type": "call", "underlying": "B", "currency": "EUR", "maturity": "2025-06-30"},
        AMERICAN | {"type": "call", "vol": 0, "dividend_yield": "6%", "strike": 90},
    ],
    "reset date": [
        CALL | {"reset_date": "2025-06-30"},
        PUT | {"reset_date": "2025-12-30", "quantity": -100, "dividend_yield": "3%"},
        PUT | {"reset_date": "2025-06-30", "vol": 0},
        CALL | {"reset_date": "2024-12-01", "strike": 130},
        CALL | {"reset_date": TODAY, "strike": 130},
        CALL | {"reset_date": "2025-01-05", "exercise": "american"},
    ],
    "reset window": [
        WINDOW | {"reset_levels": "98% 95%"},
        WINDOW | {"reset_levels": "99% 92%", "reset_strikes": "97 90", "strike": 106},
    ],
    "CDS": [
        CDS,
        CDS | EURO | {"underlying": "Z", "maturity": "2031-05-03"},
        CDS | {"maturity": "2025-01-01"},
        CDS | {"maturity": TODAY},
    ],
    "basket": [
        TRANCHE,
        TRANCHE | {"attachment": "0%", "detachment": "10%", "notional": -1e6},
        POOLED | {"type": "nth_to_default", "n": 2},
    ],
}


def scaled(column, factor):
    return lambda trades: {column: trades[column] * factor}


def moved(column, days):
    return lambda trades: {column: trades[column] + days}


def calls_only(column, factor):
    """A fault that the other side of a parity does not share."""
    return lambda trades: {
        column: trades[column]
        * np.where(np.isin(trades["type"], ["cap", "call", "bond_call"]), factor, 1)
    }


def at_one_flat_rate(trades):
    return {"curve": np.full(len(trades), "flat")}


# What a pricer reads in place of a trade's terms, and exactly the checks that must then fail.
FAULTS = [
    ("bond", scaled("coupon", 1 + 1e-6), {"bond value"}),
    ("cap", scaled("vol", 1.0001), {"cap value"}),
    ("cap", calls_only("notional", 0.5), {"cap bounds", "cap-floor parity", "cap value"}),
    ("callable", moved("first_call", 3), {"callable bond bounds", "callable bond value"}),
    ("callable", moved("first_call", -1), {"callable bond value"}),
    ("bond option", scaled("vol", 1.01), {"bond option value"}),
    (
        "bond option",
        calls_only("notional", 0.5),
        {"bond option bounds", "bond option parity", "bond option value"},
    ),
    ("stock", scaled("quantity", 1 + 1e-6), {"stock value"}),
    ("European", scaled("vol", 1.0001), {"European value"}),
    (
        "European",
        calls_only("ratio", 0.9),
        {"European bounds", "put-call parity", "European value"},
    ),
    ("American", at_one_flat_rate, {"American value"}),
    ("American", scaled("ratio", 0.5), {"American bounds", "American value"}),
    ("reset date", moved("reset_date", 7), {"reset date value"}),
    ("reset date", scaled("ratio", 0.5), {"reset bounds", "reset date value"}),
    ("reset window", scaled("reset_levels", 0.99), {"reset window value"}),
    ("CDS", scaled("coupon", 360 / 365), {"CDS value"}),
    ("CDS", scaled("coupon", 4), {"CDS bounds", "CDS value"}),
    # As much premium as a senior tranche overpays if recoveries do not amortise it.
    ("basket", scaled("coupon", 1.03), {"0-100% tranche parity", "basket value"}),
    ("basket", scaled("correlation", 2), {"basket value"}),
    ("basket", scaled("coupon", 4), {"basket bounds", "0-100% tranche parity", "basket value"}),
]
VALUE_CHECKS = set().union(*(names for *_, names in FAULTS))


@functools.cache
def market():
    spreads = pd.DataFrame(
        {"date": TODAY, "name": list("XYZ"), "recovery": [0.4, 0.4, 0.25], "5Y": [500, 200, 900]}
    )
    curves = {"USD": STEEP, "EUR": STEEP / 4 - 0.8, "flat": np.full(len(STEEP), 2.7)}
    return jr.read_history(
        curve={name: curve_frame(120, rates) for name, rates in curves.items()},
        curve_kind="zero",
        prices=price_frame(),
        fx={"EURUSD": price_frame(names="A") / 95},
        base="USD",
        fixings=pd.DataFrame({"TERM": 0.3}, curve_frame(120).index),
        vol_table={
            "USD": pd.DataFrame(
                {"expiry": ["1Y", "3Y"], "2%": ["40%", "30%"], "6%": ["35%", "20%"]}
            )
        },
        spreads=spreads.assign(**{"1Y": 0.7 * spreads["5Y"]}),
        pool=spreads[["name"]].assign(pool="P"),
    ).market()


def book(family):
    return book_of(*({"currency": "USD"} | trade for trade in FAMILIES[family]))


def checks_of(book, market):
    return pd.DataFrame(check_values(book, market)).set_index("name")


def broken(book, fault):
    """The book under a pricer that gets its first trade wrong. It reuses the compiled kernels."""
    ((product, trades),) = ledger_of(book).parts

    def resolve(trades, lookups):
        wrong = {
            name: np.concatenate([column[:1], trades[name][1:]])
            for name, column in fault(trades).items()
        }
        return product.resolve(trades.with_columns(**wrong), lookups)

    return with_ledger(book, parts=((dataclasses.replace(product, resolve=resolve), trades),))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_awkward_trades_pass_and_every_check_has_a_fault_that_it_must_catch(family):
    checks = checks_of(book(family), market())
    assert checks["passed"].all(), checks.to_string()
    assert len(checks) and set(checks.index) <= VALUE_CHECKS


@pytest.mark.parametrize(("family", "fault", "names"), FAULTS)
def test_a_broken_pricer_fails_its_checks_which_name_the_trade(family, fault, names):
    checks = checks_of(broken(book(family), fault), market())
    failed = checks[~checks["passed"]]
    assert set(failed.index) == names
    assert failed["worst"].str.fullmatch(r"T0: -?[\d,.]+ against -?[\d,.]+").all()


def test_a_slow_method_takes_a_seeded_sample_that_holds_the_largest_trade():
    trades = [AMERICAN | {"currency": "USD", "quantity": n} for n in range(70, 0, -1)]
    checks = checks_of(broken(book_of(*trades), at_one_flat_rate), market())
    assert checks["points"].to_dict() == {"American bounds": 70, "American value": 64}
    assert checks.loc["American value", "worst"].startswith("T0: ")


def test_shifted_vols_and_an_aged_market_raise_no_alarm():
    today = market()
    other = today.replace(time=today.time + 3, vol_shifts={"A": 0.05, "lognormal": 0.1})
    assert all(checks_of(book(name), other)["passed"].all() for name in ("cap", "European"))
