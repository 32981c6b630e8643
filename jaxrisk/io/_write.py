"""Writing results."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from jaxrisk._errors import require
from jaxrisk._files import replacing

FORMATS = (".csv", ".xlsx", ".parquet")
_MOST_SHEET_ROWS = 1_048_575
_FORMULA = r"^(?=[=+\-@\t\r])"
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f]"


def require_writable(path: Path, formats: tuple[str, ...] = FORMATS) -> None:
    require(
        path.suffix.lower() in formats,
        f"{path} has no known format. End its name with {' or '.join(formats)}.",
    )
    require(path.parent.is_dir(), f"{path} cannot be written: there is no folder {path.parent}.")


def _with_text_replaced(frame: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    compiled = re.compile(pattern)
    frame = frame.rename(columns=lambda name: compiled.sub(replacement, name))
    for name in frame.columns:
        if pd.api.types.is_string_dtype(frame[name]):
            frame[name] = [compiled.sub(replacement, text) for text in frame[name]]
    return frame


def write_tables(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """XLSX gets a sheet for each table; CSV and Parquet hold the first. Text is never a formula."""
    require_writable(path)
    first = next(iter(tables.values()))
    with replacing(path) as scratch:
        if scratch.suffix == ".parquet":
            first.to_parquet(scratch, index=False)
        elif scratch.suffix == ".csv":
            text = _with_text_replaced(first, _FORMULA, "'").to_csv(index=False)
            # Excel needs the byte-order mark to see UTF-8; other readers are happier without it.
            scratch.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
        else:
            _write_workbook(tables, scratch)


def _write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    require(
        max(map(len, tables.values())) <= _MOST_SHEET_ROWS,
        "The result has more rows than a spreadsheet holds. Write .csv or .parquet.",
    )
    with pd.ExcelWriter(path, engine="openpyxl", datetime_format="YYYY-MM-DD") as writer:
        for name, table in tables.items():
            inert = _with_text_replaced(table, _CONTROL, "\ufffd")
            inert.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            for row in writer.sheets[name].iter_rows():
                for cell in row:
                    if cell.data_type in ("f", "e"):
                        cell.data_type = "s"
