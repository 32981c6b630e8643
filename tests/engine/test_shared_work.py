"""Derivatives taken row by row, and shared between the measures of one command."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from jaxrisk.engine import _row_slopes
from jaxrisk.engine._binding import bind
from jaxrisk.engine._book import with_ledger
from jaxrisk.runtime import _tiles
from tests.samples import BOND, CALL, CAP, book_of, curve_frame, history_of, price_frame

pytestmark = pytest.mark.filterwarnings("ignore::jaxrisk.JaxriskWarning")

RESET = CALL | {"reset_date": "2025-06-02"}


def trades(*kinds, count):
    sizes = np.random.default_rng(0).uniform(-2, 2, count)
    return [
        kind
        | {name: kind[name] * size for name in kind.keys() & {"notional", "quantity"}}
        | {"desk": "abc"[number % 3]}
        for kind in kinds
        for number, size in enumerate(sizes)
    ]


def labelled(rows):
    return jr.read_book(pd.DataFrame(rows).rename_axis("id").reset_index(), labels=["desk"])


@pytest.fixture(scope="module")
def history():
    return history_of(251, prices=price_frame())


@pytest.fixture
def passes(monkeypatch):
    """The name of the kernel behind each pass over a chunk's rows."""
    calls = []

    def spy(name, kernel, *arguments):
        calls.append(name)
        return kernel(*arguments)

    for name in ("_first_order", "_second_order"):
        monkeypatch.setattr(_row_slopes, name, partial(spy, name, getattr(_row_slopes, name)))
    return calls


@pytest.mark.parametrize("by", ["desk", "type"])
def test_rows_and_fused_kernels_give_the_same_risk(history, monkeypatch, by):
    def risk(by_rows):
        book, market = labelled(trades(CAP, BOND, CALL, count=40)), history.market()
        assert {*map(_row_slopes.goes_by_rows, bind(book, market).chunks)} == {by_rows}
        var = jr.value_at_risk(book, history, by=by, decay=True)
        return jr.value(book, market, buckets=True), var.trades, var.groups, var.vertices

    lone_tiles = risk(True)
    monkeypatch.setattr(_tiles, "_CPU", _tiles._CPU._replace(rows=32, tiles=16))
    for one, other in zip(lone_tiles, risk(False), strict=True):
        scale = one.abs().max().replace(0, 1)
        pd.testing.assert_frame_equal(one / scale, other / scale, rtol=0, atol=1e-12)


@pytest.mark.parametrize("shares_work", [False, True])
def test_dear_rows_among_padding_have_the_gradient_of_their_value(history, shares_work):
    book = with_ledger(labelled(trades(RESET, count=5)), shares_work=shares_work)
    market, var = history.market(), jr.value_at_risk(book, history, by="desk", decay=True)
    slopes = jax.jacfwd(lambda market: jr.present_value(book, market))(market)
    table = jr.value(book, market)
    np.testing.assert_allclose(table["delta"], slopes.spots.array[:, 0], rtol=1e-10)
    np.testing.assert_allclose(table["theta"], slopes.time, rtol=1e-10)
    assert var.vertices["exposure"]["A"] == pytest.approx(100 * table["delta"].sum(), rel=1e-10)
    for desk, alone in var.groups["standalone_var"].items():
        own = labelled([row for row in trades(RESET, count=5) if row["desk"] == desk])
        assert alone == pytest.approx(jr.value_at_risk(own, history, decay=True).var, rel=1e-10)


def test_measures_take_the_slopes_that_the_greeks_found_and_are_none_the_wiser(history, passes):
    book = with_ledger(labelled(trades(CAP, RESET, count=5)), shares_work=True)
    jr.value(book, history.market())
    passes.clear()
    flows, after = jr.cash_flows(book, history.market()), jr.value_at_risk(book, history, by="desk")
    assert not passes
    first = jr.value_at_risk(with_ledger(book), history, by="desk")
    assert passes == ["_second_order"] * 2
    pd.testing.assert_frame_equal(after.groups, first.groups, check_exact=True)
    pd.testing.assert_frame_equal(after.trades, first.trades, check_exact=True)
    assert flows.equals(jr.cash_flows(with_ledger(book), history.market()))


def test_nothing_is_taken_from_another_market(history):
    book, market = with_ledger(book_of(CAP, RESET), shares_work=True), history.market()
    curve = market.curves["default"]
    for change in (
        {"spots": {"A": 90.0}},
        {"time": market.time + 1},
        {"vol_shifts": {"A": 0.01}},
        {"curves": {"default": jr.Curve(curve.rates + 1e-4, curve.tenors)}},
    ):
        for measure in (jr.value, jr.cash_flows, jr.present_value):
            before, moved = measure(book, market), measure(book, market.replace(**change))
            fresh = measure(with_ledger(book), market.replace(**change))
            assert np.array_equal(moved, fresh) and not np.array_equal(moved, before)


def test_a_programs_own_book_keeps_no_results(history, passes):
    book = book_of(RESET)
    for _ in range(2):
        jr.value_at_risk(book, history)
    assert passes == ["_first_order"] * 2


def test_a_runs_var_adds_no_pass_to_its_values_wherever_it_stands(cli, write, passes):
    write(pd.DataFrame(trades(CAP, RESET, count=5)).to_csv(index_label="id"), "book.csv")
    write(curve_frame(251).to_csv(), "curve.csv")
    write(price_frame().to_csv(), "prices.csv")
    heading = 'book = "book.csv"\ncurve = "curve.csv"\nprices = "prices.csv"\nby = "desk"\n'
    counts = []
    for jobs in ("[value]", "[var]\n[value]"):
        passes.clear()
        assert cli("run", write(heading + jobs, "run.toml")).code == 0
        counts.append(len(passes))
    assert counts[0] == counts[1] > 0
