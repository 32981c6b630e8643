"""Value, twelve bucket deltas and vega of each of 100,000 caps."""

import numpy as np

import jaxrisk as jr
from benchmarks.cap_book import ZERO_RATES, QuantLibCaps, cap_table, curve_table
from benchmarks.harness import compare, first_call, medians

NOW, GOAL = 150, 500
SAMPLE = 2000


def run(scale):
    table = cap_table(round(100_000 * scale))
    book = jr.read_book(table)
    market = jr.read_history(curve=curve_table(), curve_kind="zero").market()

    def ours():
        return jr.value(book, market, buckets=True, gamma=False)

    def valuation():
        return jr.present_value(book, market)

    cold = first_call(ours)
    valuation()
    sample = table[:SAMPLE]
    peer = QuantLibCaps(sample)
    pv, dv01, vega = peer.risk(ZERO_RATES)
    result, size = ours()[:SAMPLE], np.abs(sample["notional"].to_numpy())
    assert (np.abs(result["pv"] - pv) < 1e-10 * size).all()
    assert (np.abs(result["vega"] - vega) < 1e-10 * size).all()
    assert (np.abs(result.filter(like="dv01 ") - dv01).max(axis=1) < 1e-8 * size).all()

    risk_time, peer_time = medians(ours, lambda: peer.risk(ZERO_RATES))
    paired_risk_time, value_time = medians(ours, valuation, rounds=21)
    cost = paired_risk_time / value_time
    return {
        **compare(risk_time, peer_time, len(sample) / len(table)),
        **cold,
        "valuation_seconds": value_time,
        "risk_in_valuations": cost,
        "work": f"value, 12 bucket deltas, vega and theta of {len(table):,} caps, against "
        f"QuantLib bumping a relinkable handle. That costs {cost:.1f} valuations.",
    }
