"""Clean prices, accrued interest, yields and spreads."""

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jaxrisk as jr
from tests import quantlib
from tests.samples import BOND, RATES, TODAY, book_of, history_of, values

CALLS = {"type": "callable_bond", "first_call": "2026-05-15", "vol": "90bp", "mean_reversion": 0.03}
DAY_COUNTS = quantlib.DAY_COUNTS | {
    "30/360 US": ql.Thirty360(ql.Thirty360.USA),
    "ACT/ACT ICMA": None,
}


def in_quantlib(leg):
    is_named = leg["accrual_dates"] == "unadjusted"
    dates = quantlib.schedule(leg | {"roll": "unadjusted"} if is_named else leg)
    day_count = DAY_COUNTS[leg["day_count"]] or ql.ActualActual(ql.ActualActual.ISMA, dates)
    roll, calendar = quantlib.ROLLS[leg["roll"]], quantlib.CALENDARS[leg["calendar"]]
    return ql.FixedRateBond(
        0, 100, dates, [0.04], day_count, roll, 100, ql.Date(), calendar
    ), day_count


def random_bond(random):
    leg = quantlib.random_leg(random) | {"day_count": random.choice(list(DAY_COUNTS))}
    leg |= {
        "accrual_dates": random.choice(["adjusted", "unadjusted"]),
        "price": random.uniform(60, 130),
    }
    leg["start"] = min(
        leg["start"], pd.Timestamp(TODAY) - pd.Timedelta(days=int(random.integers(0, 90)))
    )
    if leg["day_count"] == "ACT/ACT ICMA":
        # QuantLib measures a stub from the date next to it, even if that was rolled or cut short.
        leg["end_of_month"] = True
        leg |= {"stub": leg["stub"].replace("long", "short"), "accrual_dates": "unadjusted"}
        # Its count stops at the schedule's end, so the last payment must not roll past that.
        if not quantlib.CALENDARS[leg["calendar"]].isBusinessDay(quantlib.date(leg["maturity"])):
            leg["roll"] = "preceding"
    if leg["day_count"] == "30/360 US":
        # Its coupons are unequal where February cuts a date short.
        leg |= {
            name: leg[name].replace(day=min(leg[name].day, 27)) for name in ("start", "maturity")
        }
    return leg


def test_random_bonds_at_their_prices_match_quantlib():
    random, curve = np.random.default_rng(11), quantlib.zero_curve(RATES).currentLink()
    today, legs, expected = quantlib.today(), [random_bond(random) for _ in range(300)], []
    for leg in legs:
        (bond, day_count), price = in_quantlib(leg), ql.BondPrice(leg["price"], ql.BondPrice.Clean)
        frequency = ql.Period(leg["frequency"]).frequency()
        to_maturity = bond.bondYield(price, day_count, ql.Compounded, frequency, today, 1e-13)
        spread = ql.BondFunctions.zSpread(
            bond, price, curve, ql.Actual365Fixed(), ql.Continuous, ql.Annual, today, 1e-13
        )
        expected.append([leg["price"], bond.accruedAmount(today), to_maturity, spread])
    table = jr.value(book_of(*(BOND | leg for leg in legs)), history_of().market(), gamma=False)
    figures = table[["clean_price", "accrued", "yield", "z_spread"]].to_numpy()
    assert figures == pytest.approx(np.array(expected), abs=1e-10)
    assert table["pv"].to_numpy() == pytest.approx(1e4 * figures[:, :2].sum(axis=1), rel=1e-12)


def test_a_stubs_regular_period_keeps_the_bonds_day_of_the_month():
    """61 days of the 365 from 29 February have gone. QuantLib counts 366, from the 28th."""
    bond = BOND | {"start": "2024-10-31", "maturity": "2032-02-29", "frequency": "12M"}
    bond |= {"day_count": "ACT/ACT", "end_of_month": False, "coupon": "4%"}
    accrued = jr.value(book_of(bond), history_of().market(), gamma=False)["accrued"].item()
    assert accrued == pytest.approx(4 * 61 / 365, rel=1e-12)


def test_a_long_first_coupon_accrues_by_each_regular_period():
    """1 of the 184 days to 15 November is before the start, and 46 of the next 181 have gone."""
    bond = BOND | {"start": "2024-05-16", "stub": "long_front", "day_count": "ACT/ACT"}
    accrued = jr.value(book_of(bond), history_of().market(), gamma=False)["accrued"].item()
    assert accrued == pytest.approx(2 * (183 / 184 + 46 / 181), abs=1e-12)


def test_us_coupons_are_equal_through_february():
    bond = BOND | {"start": "2024-02-29", "maturity": "2034-02-28", "day_count": "30/360 US"}
    flat = jr.read_history(rate=0.0)
    flows = jr.cash_flows(book_of(bond), flat.market("2024-03-05"))["cash_flow"]
    assert flows.tolist() == pytest.approx([2e4] * 19 + [1.02e6])
    row = jr.value(book_of(bond | {"price": 100}), flat.market("2025-08-31"), gamma=False).iloc[0]
    assert (row["accrued"], row["yield"]) == pytest.approx((0, 0.04), abs=1e-12)


@pytest.mark.parametrize("terms", [{}, CALLS], ids=["plain", "callable"])
@pytest.mark.slow
def test_the_spread_is_found_once_and_held(terms):
    market, book = history_of().market(), book_of(BOND | terms | {"price": 92.5})
    row = jr.value(book, market, gamma=False).iloc[0]
    assert row["clean_price"] == pytest.approx(92.5, abs=1e-7)
    at_spread = book_of(BOND | terms | {"spread": row["oas" if terms else "z_spread"]})
    shocks = pd.DataFrame({"rates": [-0.01, 0.02]})
    assert jr.stress(book, market, shocks).to_numpy() == pytest.approx(
        jr.stress(at_spread, market, shocks).to_numpy()
    )
    plain = jr.value(book_of(BOND | {"price": 92.5}), market, gamma=False).iloc[0]
    assert row[["yield", "z_spread"]].tolist() == pytest.approx(
        plain[["yield", "z_spread"]].tolist(), abs=1e-9
    )


def test_a_price_holds_on_a_market_made_by_hand():
    book = book_of(BOND | {"price": 92.5})
    for rate in (0.01, 0.05):
        market = jr.Market.on("2024-11-15", curves=jr.Curve.from_zero_rates({"1Y": rate}))
        with pytest.warns(jr.JaxriskWarning, match="has no history"):
            assert values(book, market) == pytest.approx(925_000)
    with pytest.raises(jr.InputError, match="Give the spread"):
        jax.jit(jr.present_value)(book, market)


def test_a_distressed_or_matured_bond_has_a_spread_or_none():
    book = book_of(BOND | {"price": 3}, BOND | {"price": 99, "maturity": "2024-11-15"})
    with pytest.warns(jr.JaxriskWarning, match="Nothing is left"):
        table = jr.value(book, history_of().market(), gamma=False)
    assert table["clean_price"].tolist() == pytest.approx([3, np.nan], nan_ok=True)
    assert table["z_spread"].iloc[0] > 0.5
