import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxrisk.io import _write_xlsx
from jaxrisk.io._write import write_tables


def rows_of(path, sheet):
    return [list(row) for row in openpyxl.load_workbook(path)[sheet].values]


@pytest.mark.parametrize("cells_at_once", [1, 700, 1 << 20])
def test_a_workbook_holds_every_bit_of_every_number(tmp_path, monkeypatch, cells_at_once):
    monkeypatch.setattr(_write_xlsx, "_CELLS_AT_ONCE", cells_at_once)
    random = np.random.default_rng(0)
    numbers = random.normal(size=(50, 30)) * 10.0 ** random.integers(-300, 300, (50, 30))
    numbers[0, :6] = 0, 1, 1e15, 1e22, 5e-324, 0.1
    numbers[random.random(numbers.shape) < 0.2] = numbers[7] = numbers[:, 9] = np.nan
    write_tables({"all": pd.DataFrame(numbers).add_prefix("c")}, tmp_path / "out.xlsx")
    _, *rows = rows_of(tmp_path / "out.xlsx", "all")
    np.testing.assert_array_equal(np.array(rows, float), numbers)


def test_a_workbook_holds_text_dates_and_empty_tables(tmp_path):
    table = pd.DataFrame(
        {
            "text": ["<a & b>", "=1+1", "交易 ", ""],
            "date": pd.to_datetime(["2024-12-31", None, "1999-01-01", None]),
            "mixed": [True, 3, None, "x"],
            "limit": [1.5, np.inf, np.nan, 0],
        }
    )
    write_tables({"some": table, "none": table[:0]}, tmp_path / "out.xlsx")
    assert rows_of(tmp_path / "out.xlsx", "none") == [[*table]]
    assert rows_of(tmp_path / "out.xlsx", "some")[1:] == [
        ["<a & b>", datetime.datetime(2024, 12, 31), True, 1.5],
        ["=1+1", None, 3, "inf"],
        ["交易 ", datetime.datetime(1999, 1, 1), None, None],
        [None, None, "x", 0],
    ]
