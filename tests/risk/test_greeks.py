import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from tests.samples import BOND, CAP, book_of, curve_frame, history_of, values


@pytest.mark.parametrize("kind", ["par", "zero"])
def test_buckets_are_what_bumping_the_file_gives(kind):
    book, frame = book_of(CAP, BOND), curve_frame(2)
    frame = pd.concat([curve_frame(10).iloc[:1], frame.assign(**{"730D": np.nan})])

    def revalue(bump):
        return values(book, history_of(curve=frame + bump, curve_kind=kind).market())

    table = jr.value(book, history_of(curve=frame, curve_kind=kind).market(), buckets=True)
    assert "dv01 730D" not in table
    for tenor in frame.columns.drop("730D"):
        bump = 1e-4 * (frame.columns == tenor)
        np.testing.assert_allclose(
            table[f"dv01 {tenor}"], (revalue(bump) - revalue(-bump)) * 50, atol=1e-6
        )
    np.testing.assert_allclose(
        table["gamma"], (revalue(1e-3) - 2 * revalue(0) + revalue(-1e-3)) / 1e-10, rtol=1e-5
    )
    np.testing.assert_allclose(table.filter(like="gamma ").sum(axis=1), table["gamma"])


@pytest.mark.parametrize("ids", [["a", "CAP 0012/b", "7"], ["a", "Zürich-1", "台積電"]])
def test_results_are_indexed_by_the_ids_as_written(ids):
    table = jr.value(book_of(*(CAP | {"id": one} for one in ids)), history_of().market())
    pd.testing.assert_index_equal(table.index, pd.Index(ids, name="id"))


def test_vega_is_per_point_or_per_basis_point():
    vols = [{"vol": f"{v}%"} for v in (25, 25.001, 24.999)]
    vols += [{"vol": f"{v}bp", "vol_type": "normal"} for v in (90, 90.001, 89.999)]
    table = jr.value(book_of(*(CAP | vol for vol in vols)), history_of().market())
    _, up, down = table["pv"].to_numpy().reshape(2, 3).T
    np.testing.assert_allclose(table["vega"][::3], (up - down) / 0.002)


def test_cash_flows_add_up_to_value_and_to_delta():
    book, market = book_of(CAP, BOND), history_of().market()
    flows, table = jr.cash_flows(book, market), jr.value(book, market)
    years = (flows["date"] - np.datetime64(market.date)).dt.days / 365
    np.testing.assert_allclose(flows.groupby("id")["cash_flow"].sum(), table["pv"])
    np.testing.assert_allclose(
        (-years * flows["cash_flow"]).groupby(flows["id"]).sum(), table["delta"]
    )
