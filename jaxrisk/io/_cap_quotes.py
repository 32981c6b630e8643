"""Reading quoted cap vols."""

import numpy as np
import pandas as pd

from jaxrisk.io._book import read_named_columns
from jaxrisk.io._book_columns import ProductReader
from jaxrisk.io._grids import Source
from jaxrisk.io._table import Dialect
from jaxrisk.products._trades import Column, Review, Trades
from jaxrisk.products._vols import VOL_TYPE, review_rate_vol

_COLUMNS = (
    Column("tenor", "months", aliases=("maturity", "term")),
    Column("strike", "rate", None),
    Column("vol", "vol", aliases=("volatility",)),
    VOL_TYPE,
    Column("shift", "rate", 0.0),
)


def _review(trades: Trades, review: Review) -> None:
    review_rate_vol(trades, review, "vol")
    review.fault(trades["vol"] == 0, "vol", "must be above zero")
    repeated = pd.DataFrame({name: trades[name] for name in ("tenor", "strike")}).duplicated()
    review.fault(
        repeated.to_numpy() & (trades["tenor"] > 0),
        "tenor",
        "is quoted twice at this strike. Keep one",
    )


def read_cap_quotes(
    source: Source, *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read one flat cap vol to a row: ``tenor``, ``strike`` (blank or ATM for at the money), ``vol``,
    and optionally ``vol_type`` and ``shift``, all as in a book.
    """
    table, found = read_named_columns(
        source, Dialect(encoding, decimal), _COLUMNS, ("tenor", "strike", "vol")
    )
    cells = table.columns[found["strike"]]
    blanked = ["" if str(cell).strip().upper() == "ATM" else cell for cell in cells.distinct]
    table.columns[found["strike"]] = cells._replace(distinct=blanked)
    quotes = ProductReader(
        table, found, np.arange(len(table)), np.full(len(table), "quote")
    ).read_all(_COLUMNS, _review)
    columns = {column.name: quotes[column.name] for column in _COLUMNS}
    return pd.DataFrame(columns | {"tenor": table.texts(found["tenor"]), "months": quotes["tenor"]})
