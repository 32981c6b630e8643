"""Writing results."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from jaxrisk._errors import require
from jaxrisk._files import replacing
from jaxrisk.io._write_xlsx import write_xlsx

FORMATS = (".csv", ".xlsx", ".parquet")
_MOST_SHEET_ROWS = 1_048_575
_FORMULA = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def require_writable(path: Path, formats: tuple[str, ...] = FORMATS) -> None:
    require(
        path.suffix.lower() in formats,
        f"{path} has no known format. End its name with {' or '.join(formats)}.",
    )
    require(path.parent.is_dir(), f"{path} cannot be written: there is no folder {path.parent}.")


def _without_controls(text: str) -> str:
    return _CONTROL.sub("\ufffd", text)


def _without_formula(text: str) -> str:
    return _FORMULA.sub("'", _without_controls(text))


def _with_text(frame: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    frame = frame.rename(columns=change)
    for place, kind in enumerate(frame.dtypes):
        if kind.kind == "O":
            cells = frame.iloc[:, place].tolist()
            frame.isetitem(place, [change(x) if isinstance(x, str) else x for x in cells])
    return frame


def write_tables(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """XLSX gets a sheet for each table; CSV and Parquet hold the first. Text is never a formula."""
    require_writable(path)
    first = next(iter(tables.values()))
    with replacing(path) as scratch:
        if scratch.suffix == ".parquet":
            require(
                first.columns.is_unique,
                f"{path} cannot hold two columns of one name. Write .csv or .xlsx.",
            )
            first.to_parquet(scratch, index=False)
        elif scratch.suffix == ".csv":
            text = _with_text(first, _without_formula).to_csv(index=False)
            # Excel needs the byte-order mark to see UTF-8; other readers are happier without it.
            scratch.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
        else:
            _write_workbook(tables, scratch)


def _write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    require(
        max(map(len, tables.values())) <= _MOST_SHEET_ROWS,
        "The result has more rows than a spreadsheet holds. Write .csv or .parquet.",
    )
    write_xlsx({name: _with_text(table, _without_controls) for name, table in tables.items()}, path)
