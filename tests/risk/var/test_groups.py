import gc

import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from jaxrisk.io.tables._table import Cells
from jaxrisk.risk.var._settings import METHODS
from tests.samples import BOND, CALL, CAP, STOCK, book_of, history_of, price_frame

pytestmark = pytest.mark.filterwarnings("ignore::jaxrisk.JaxriskWarning")

TRADES = [
    CAP | {"desk": "rates"},
    CALL | {"desk": "shares", "quantity": -3000},
    BOND | {"desk": "rates"},
    STOCK | {"desk": "shares", "underlying": "B", "quantity": 500},
    STOCK | {"quantity": 700},
]
OF_DESK = {"(blank)": TRADES[4:], "rates": TRADES[0:3:2], "shares": TRADES[1:4:2]}


def measured(trades, method, **options):
    history = history_of(320, prices=price_frame(320))
    return jr.value_at_risk(book_of(*trades), history, method=method, **options)


@pytest.mark.parametrize("method", METHODS)
def test_groups_add_up_and_stand_alone_as_books_of_their_own(method):
    risk = measured(TRADES, method, by="desk")
    assert risk.var == pytest.approx(measured(TRADES, method).var, rel=1e-9)
    sums = risk.groups[["pv", "var", "es"]].sum()
    np.testing.assert_allclose(sums, [risk.pv, risk.var, risk.es], rtol=1e-9)
    for name, trades in OF_DESK.items():
        alone, group = measured(trades, method), risk.groups.loc[name]
        # A smaller book draws other scenarios.
        noise = 6 * np.array([alone.var_se or 0, alone.es_se or 0]) + 1e-9 * alone.var
        found = group[["standalone_var", "standalone_es"]].to_numpy()
        assert (np.abs(found - [alone.var, alone.es]) <= noise).all(), name


@pytest.mark.parametrize(
    "method, stressed",
    [("parametric", False), ("filtered-historical", False), ("historical", True)],
)
@pytest.mark.parametrize("held", [3, 4], ids=["a new share", "a share already held"])
def test_added_trades_change_var_as_if_they_were_booked(method, stressed, held):
    more = jr.read_book(pd.DataFrame(TRADES[held:]).assign(id=lambda x: "N" + x.index.astype(str)))
    risk = measured(TRADES[:held], method, add=more, stressed=stressed)
    before, after = (measured(x, method, stressed=stressed) for x in (TRADES[:held], TRADES))
    assert risk.var == pytest.approx(before.var, rel=1e-12)
    assert risk.incremental_var == pytest.approx(after.var - before.var, rel=1e-8)
    assert risk.incremental_es == pytest.approx(after.es - before.es, rel=1e-8)


@pytest.mark.parametrize("method", ["monte-carlo", "grid"])
def test_simulation_noise_does_not_hide_a_tiny_trade(method):
    tiny = STOCK | {"id": "N", "underlying": "B", "quantity": 0.01}
    risk = measured(TRADES[:3], method, add=jr.read_book(pd.DataFrame([tiny])))
    assert 0 < abs(risk.incremental_var) < 0.1 < risk.var_se


def test_groups_may_be_by_several_columns_but_not_by_one_that_is_missing():
    groups = measured(TRADES, "parametric", by="desk, type").groups
    assert [*groups.index[:3]] == ["(blank) / stock", "rates / bond", "rates / cap"]
    with pytest.raises(jr.InputError, match=r"desc.*desk"):
        measured(TRADES, "parametric", by="desc")


def test_a_book_gives_any_column_without_keeping_its_files_cells():
    def cells_alive():
        gc.collect()
        return sum(type(x) is Cells for x in gc.get_objects())

    # More names than one byte can number, and a label that is a number.
    names = [f"Zürich {n}" for n in range(300)]
    trades = pd.DataFrame({"id": range(300), "client": names, "book": 7.0})
    before = cells_alive()
    book = jr.read_book(
        trades.assign(type="stock", underlying="S", quantity=1), labels=["client", "book"]
    )
    assert cells_alive() == before
    assert book.column("client").tolist() == names
    assert book.column("book").tolist() == ["7"] * 300
    assert book.column("id").tolist() == [*map(str, range(300))]
