"""Terms that change over time, against strips of trades whose terms do not."""

import io

import pandas as pd
import pytest

import jaxrisk as jr
from tests.samples import BOND, CAP, book_of, history_of, values

DATES = ["2025-03-31", "2026-03-31", "2027-03-31", "2029-03-31"]
LIFE = {"start": DATES[0], "maturity": DATES[-1]}
SWAP = {"type": "swap", "notional": -1e6, "convention": "EUR-EURIBOR-6M", "fixed_rate": 0.03} | LIFE
CALLS = {"type": "callable_bond", "first_call": "2026-03-31", "vol": "1%", "mean_reversion": 0.03}


def scheduled(text, *trades):
    rows = pd.DataFrame([{"id": f"T{i}"} | trade for i, trade in enumerate(trades)])
    return jr.read_book(rows, schedules=pd.read_csv(io.StringIO(text), dtype=str))


@pytest.mark.parametrize(
    ("trade", "rate"),
    [
        (SWAP, "fixed_rate"),
        (SWAP | {"convention": "USD-SOFR"}, "fixed_rate"),
        (CAP | LIFE | {"first_period": "include", "calendar": "TARGET"}, "strike"),
        (
            CAP | LIFE | {"first_period": "include", "type": "collar", "floor_strike": "1%"},
            "strike",
        ),
        (BOND | LIFE | {"coupon": 0.03}, "coupon"),
    ],
)
def test_a_changing_trade_is_a_strip(trade, rate):
    """The rows are out of order, and a blank keeps the last value."""
    text = f"id,date,notional,{rate}\nT1,{DATES[2]},,5%\nT1,{DATES[1]},600000,\n"
    book, market = scheduled(text, trade, trade), history_of().market()
    size = 0.6 * trade["notional"]
    strip = book_of(
        trade | {"maturity": DATES[1]},
        trade | {"start": DATES[1], "maturity": DATES[2], "notional": size},
        trade | {"start": DATES[2], "notional": size, rate: "5%"},
    )
    expected = values(strip, market).sum()
    if rate == "coupon":
        repaid = (trade | {"coupon": 0, "maturity": day, "notional": size} for day in DATES[1:3])
        expected -= values(book_of(*repaid), market).sum()
    assert values(book, market) == pytest.approx([values(book_of(trade), market)[0], expected])


@pytest.mark.slow
def test_changing_trades_of_every_type_pass_verify():
    swaption = SWAP | {"type": "payer_swaption", "vol": "90bp", "vol_type": "normal"}
    floater = {
        "type": "floating_bond",
        "notional": 1e6,
        "convention": "EUR-ESTR",
        "price": 98,
    } | LIFE
    put = {
        "type": "bond_put",
        "option_expiry": "2026-05-01",
        "strike": 100,
        "vol": "1%",
        "mean_reversion": 0.03,
    }
    named = {"calendar": "TARGET", "roll": "following", "accrual_dates": "unadjusted"}
    trades = [SWAP, swaption, swaption | {"exercise": "bermudan", "mean_reversion": 0.02}, floater]
    trades += [CAP | LIFE | {"first_period": "include"}, BOND | LIFE | {"price": 97}]
    trades += [BOND | LIFE | CALLS | named, BOND | LIFE | put]
    rows = "".join(f"T{i},{DATES[1]},7e5\nT{i},{DATES[2]},2e5\n" for i in range(len(trades)))
    checks = jr.verify(scheduled("id,date,notional\n" + rows, *trades), history_of().market())
    assert checks["passed"].all(), checks[~checks["passed"]].to_string()


@pytest.mark.parametrize("today", [DATES[0], "2024-12-31"], ids=["issued", "not yet issued"])
def test_a_call_that_is_certain_pays_the_price_of_its_date(today):
    bond = BOND | LIFE | CALLS | {"coupon": 0.2, "vol": "10bp"}
    book = scheduled(f"id,date,call_price\nT0,{DATES[1]},104\nT0,{DATES[2]},102\n", bond)
    market = jr.read_history(rate=0.0).market(today)
    assert values(book, market) == pytest.approx(1e6 * (1.04 + 0.2), rel=1e-9)


def test_a_change_within_a_period_is_reported():
    with pytest.warns(jr.JaxriskWarning, match="notional of 1 trade .* counts from the next"):
        values(
            scheduled("id,date,notional\nT0,2026-05-20,5e5\n", BOND | LIFE), history_of().market()
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,date,notional\nT7,2026-03-31,5", "row 1.*'T7' is no trade of the book"),
        (
            "id,date,strike\nT0,2026-03-31,5%",
            "cannot change in a bond, which takes notional, coupon",
        ),
        ("id,date,coupon\nT0,2026-03-31,5%\nT0,2026-03-31,6%", "differs from another row"),
        ("id,date,coupon\nT0,2026-03-31,5", "Write 5%"),
        ("id,date,notional\nT0,2026-03-31,-5", "on the side of the book's notional"),
        ("id,date,vol\nT0,2026-03-31,5%", "has none of the columns"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxrisk.JaxriskWarning")
def test_bad_rows_are_named(text, message):
    with pytest.raises(jr.InputError, match=message):
        scheduled(text, BOND)
