import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxrisk as jr
from tests import quantlib
from tests.samples import CAP, RATES, book_of, curve_frame, history_of, values

LAST_PERIOD = CAP | {"start": "2024-08-15", "maturity": "2025-02-15", "strike": "3%"}


def payoff(rate):
    return 1e6 * 92 / 360 * (rate - 0.03) * quantlib.zero_curve(RATES).discount(46 / 365)


@settings(max_examples=40)
@given(
    strike=st.floats(0, 0.2),
    vol=st.floats(0, 2),
    years=st.integers(1, 30),
    vol_type=st.sampled_from(["lognormal", "normal"]),
    compounding=st.sampled_from(["simple", "overnight"]),
)
def test_cap_minus_floor_is_the_swap(strike, vol, years, vol_type, compounding):
    terms = CAP | {"maturity": f"{2025 + years}-01-15", "strike": strike, "first_period": "include"}
    terms |= {"vol": vol / (40 if vol_type == "normal" else 1), "vol_type": vol_type}
    terms["compounding"] = compounding
    cap, floor = values(book_of(terms, terms | {"type": "floor"}), history_of().market())
    dates = [ql.Date(15, 1, 2025) + ql.Period(3 * k, ql.Months) for k in range(4 * years + 1)]
    discounts = np.array(list(map(quantlib.zero_curve(RATES).discount, dates)))
    accruals = np.diff([date.serialNumber() for date in dates]) / 360
    swap = 1e6 * (discounts[0] - discounts[-1] - strike * accruals @ discounts[1:])
    assert cap - floor == pytest.approx(swap, abs=1e-7)


@pytest.mark.parametrize("model", [{}, {"vol": "90bp", "vol_type": "normal"}, {"shift": "2%"}])
def test_a_fixed_period_is_its_known_payoff_discounted(model):
    table = jr.value(book_of(LAST_PERIOD | model | {"fixing": "5%"}), history_of().market())
    assert table["pv"].item() == pytest.approx(payoff(0.05), rel=1e-13)
    assert table["vega"].item() == 0


def test_the_fixing_column_beats_the_file_and_the_file_beats_the_curve():
    fixings = pd.DataFrame({"date": ["2024-11-15"], "3M": [4.7], "6M": [9.0]})
    market = history_of(60, fixings=fixings).market()
    book = book_of(LAST_PERIOD | {"fixing": "5%"}, LAST_PERIOD)
    np.testing.assert_allclose(values(book, market), [payoff(0.05), payoff(0.047)])


def test_an_overnight_series_is_not_taken_for_a_term_rate():
    market = history_of(fixings=pd.DataFrame({"date": ["2024-11-15"], "SOFR": [4.7]})).market()
    with pytest.raises(jr.InputError, match="needs a past fixing"):
        values(book_of(LAST_PERIOD), market)


def test_a_missing_fixing_is_estimated_from_that_days_curve_with_a_warning():
    then = curve_frame(60).loc["2024-11-15"] / 100
    zero = np.interp(92, [30, 182], then.iloc[:2])
    with pytest.warns(jr.JaxriskWarning, match=r"1 trade \(T0\) were estimated"):
        (computed,) = values(book_of(LAST_PERIOD), history_of(60).market())
    assert computed == pytest.approx(payoff(np.expm1(zero * 92 / 365) * 360 / 92))


def test_overnight_fixings_are_estimated_or_stated():
    flat = curve_frame(60) * 0 + 5.0
    market = jr.read_history(curve=flat, curve_kind="zero").market()
    trade = LAST_PERIOD | {"compounding": "overnight", "vol": 0}
    with pytest.warns(jr.JaxriskWarning, match=r"1 trade \(T0\) were estimated"):
        computed = values(book_of(trade, trade | {"fixing": "6%"}), market)
    ahead = np.exp(0.05 * 46 / 365)
    growth = np.array([ahead, 1 + 0.06 * 46 / 360]) * ahead
    np.testing.assert_allclose(computed, 1e6 * (growth - 1 - 0.03 * 92 / 360) / ahead)


@pytest.mark.parametrize("compounding", ["simple", "overnight"])
def test_a_fixing_that_nothing_supplies_is_an_error(compounding):
    book = book_of(CAP, LAST_PERIOD | {"compounding": compounding})
    with pytest.raises(jr.InputError, match=r"row 2, trade 'T1'.*2024-11-15.*--fixings"):
        values(book, history_of(10).market())


def test_with_a_lag_the_fixing_column_belongs_to_the_accruing_period():
    trade = CAP | {"start": "2024-07-01", "maturity": "2025-04-01", "fixing_lag": 2, "strike": 0}
    market = history_of(fixings=pd.DataFrame({"date": ["2024-12-30"], "3M": [3.0]})).market()
    flows = jr.cash_flows(book_of(trade | {"fixing": "5%"}), market)
    discount = quantlib.zero_curve(RATES).discount
    expected = [0.05 * 92 * discount(1 / 365), 0.03 * 90 * discount(91 / 365)]
    np.testing.assert_allclose(flows["period_pv"], 1e6 / 360 * np.array(expected))


def test_a_negative_forward_under_a_lognormal_vol_names_the_trade_and_the_way_out():
    market = history_of(rates=np.full(len(RATES), -0.75)).market()
    with pytest.raises(jr.InputError, match=r"'T0'.*forward of -0.74%.*normal vol.*shifted"):
        jr.value(book_of(CAP), market)


def test_each_caplet_takes_its_vol_from_the_table():
    table = pd.DataFrame({"expiry": ["1Y", "3Y"], "4%": [0.2, 0.3], "6%": [0.24, 0.38]})
    market = history_of(vol_table=table).market()
    edges = ["2025-06-30", "2026-06-30", "2027-06-30", "2028-06-30", "2029-06-30"]
    whole = CAP | {
        "start": edges[0],
        "maturity": edges[-1],
        "frequency": "1Y",
        "first_period": "include",
    }
    expiries = (pd.to_datetime(edges[:-1]) - pd.Timestamp("2024-12-31")).days / 365
    pieces = [
        whole | {"start": start, "maturity": end, "vol": vol}
        for start, end, vol in zip(
            edges, edges[1:], np.interp(expiries, [1, 3], [0.21, 0.32]), strict=False
        )
    ]
    risk = jr.value(book_of(whole | {"vol": None}, *pieces), market)
    np.testing.assert_allclose(risk.iloc[0], risk.iloc[1:].sum(), rtol=1e-12)
    with pytest.raises(jr.InputError, match="vol_type is normal, but"):
        values(book_of(whole | {"vol": None, "vol_type": "normal"}), market)
