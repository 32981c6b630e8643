import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from tests.samples import TODAY, book_of, values

FORWARD = {
    "type": "fx_forward",
    "pair": "EUR/USD",
    "notional": 1e6,
    "strike": 1.05,
    "maturity": "2025-12-31",
}
RATES = {"USD": 0.04, "EUR": 0.02, "JPY": 0.005}
VALUE = 1e6 * (1.04 * np.exp(-0.02) - 1.05 * np.exp(-0.04))


def market(**options):
    fx = pd.DataFrame({"date": [TODAY], "EURUSD": [1.04], "USDJPY": [157.0]})
    return jr.read_history(**{"rate": RATES, "fx": fx} | options).market()


def test_a_forward_obeys_interest_parity():
    row = jr.value(book_of(FORWARD), market(), buckets=True).iloc[0]
    assert (row["pv"], row["forward"]) == pytest.approx((VALUE, 1.04 * np.exp(0.02)))
    assert row["fx_delta EURUSD"] == pytest.approx(1e4 * 1.04 * np.exp(-0.02))
    assert row["dv01 USD 1Y"] == pytest.approx(100 * 1.05 * np.exp(-0.04))


def test_it_is_worth_the_same_in_any_base_and_either_way_round():
    turned = FORWARD | {"pair": "USDEUR", "notional": -1.05e6, "strike": 1 / 1.05}
    assert values(book_of(FORWARD, turned), market(base="JPY")) == pytest.approx(157 * VALUE)
    assert values(book_of(FORWARD | {"currency": "EUR"}), market()) == pytest.approx(VALUE / 1.04)


def test_what_is_missing_or_doubtful_is_named():
    with pytest.raises(jr.InputError, match="no curve named 'EUR'"):
        values(book_of(FORWARD), market(rate=0.04))
    with pytest.raises(jr.InputError, match="Pass --fx EURUSD=FILE"):
        values(book_of(FORWARD), jr.read_history(rate=RATES).market(TODAY))
    with pytest.raises(jr.InputError, match="is not two currencies"):
        book_of(FORWARD | {"pair": "EUR"})
    with pytest.warns(jr.JaxriskWarning, match="far from the spot rate"):
        values(book_of(FORWARD | {"pair": "USDJPY", "strike": 1 / 150}), market())
