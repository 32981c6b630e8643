"""Reading a book."""

import re
from collections.abc import Sequence

import numpy as np

from jaxrisk._errors import closest, warn
from jaxrisk.io._book_columns import ProductReader, read_choice
from jaxrisk.io._grids import Cell, Source
from jaxrisk.io._numbers import split_unit
from jaxrisk.io._table import Dialect, Table, as_text, key_of, read_table
from jaxrisk.products._book import Book
from jaxrisk.products._registry import PRODUCTS
from jaxrisk.products._trades import Column

_TYPES = {name: product.spellings.get(name, ()) for product in PRODUCTS for name in product.types}
_COMMON = (
    Column("id", "text", aliases=("trade id", "deal id")),
    Column("type", "choice", choices=_TYPES, aliases=("trade type",)),
    Column("currency", "text", None, aliases=("ccy",)),
)


def _names_of(columns: Sequence[Column]) -> dict[str, str]:
    return {key_of(spelling): c.name for c in columns for spelling in (c.name, *c.aliases)}


def _is_trade(row: Sequence[Cell]) -> bool:
    return any(key_of(as_text(cell)) in map(key_of, _TYPES) for cell in row)


def _match_columns(table: Table, names: dict[str, str], required: Sequence[str]) -> dict[str, int]:
    """A header that resembles a missing column is a fault. Any other unknown one gets a warning."""
    found: dict[str, int] = {}
    unknown = []
    for column, header in enumerate(table.header):
        if (name := names.get(key_of(split_unit(header)[0]))) is None:
            unknown.append(column)
        elif found.setdefault(name, column) != column:
            first = table.header[found[name]]
            table.faults.append(
                (0, f"{table.source}: columns {first!r} and {header!r} are both {name}. Keep one.")
            )
    absent = {key: name for key, name in names.items() if name not in found}
    unused = []
    for column in unknown:
        header = table.header[column]
        if key := closest(key_of(re.sub(r"[(\[].*", "", header)), absent, cutoff=0.8):
            table.faults.append(
                (
                    0,
                    f"{table.source}: column {header!r} is not known. If it means {absent[key]}, "
                    "call it that; if not, delete it or give it a less similar name.",
                )
            )
            found.setdefault(absent[key], column)
        else:
            unused.append(column)
    table.warn_unused(unused)
    for name in required:
        if name not in found:
            table.faults.append((0, f"{table.source} has no {name} column. Add one."))
    if not set(required) <= found.keys():
        table.finish()
    return found


def read_named_columns(
    source: Source, dialect: Dialect, columns: Sequence[Column], required: Sequence[str]
) -> tuple[Table, dict[str, int]]:
    """A table of records, and where each known column is. ``id``, ``type`` and ``currency`` are
    known.
    """
    columns = (*_COMMON, *columns)
    names = _names_of(columns)

    least = 3 if "id" in required else len(required)

    def is_header(row: Sequence[Cell]) -> bool:
        return (
            len({names.get(key_of(split_unit(as_text(cell))[0])) for cell in row} - {None}) >= least
        )

    table = read_table(
        source, dialect, is_header, _is_trade, f"{', '.join(required)} and the terms of each row"
    )
    found = _match_columns(table, names, required)

    def of_kind(*kinds: str) -> set[int]:
        return {found[c.name] for c in columns if c.kind in kinds and c.name in found}

    table.learn(
        numbers=of_kind("number", "rate", "vol", "prices", "price", "share"), dates=of_kind("date")
    )
    return table, found


def read_ids(table: Table, column: int) -> np.ndarray:
    ids = table.texts(column)
    table.fault(column, np.flatnonzero(ids == ""), "is needed. Give every trade an id")
    _, first, inverse = np.unique(ids, return_index=True, return_inverse=True)
    table.fault(
        column,
        np.flatnonzero(first[inverse] != np.arange(len(ids))),
        lambda row: f"is also the id in row {table.lines[first[inverse[row]]]}. Make ids unique",
    )
    return ids


def read_currencies(table: Table, column: int | None) -> np.ndarray:
    if column is None:
        return np.full(len(table), "")
    filled = table.filled(column)
    currencies = np.strings.upper(table.texts(column))
    named = np.unique(currencies[filled])
    if len(named) > 1:
        table.fault(column, np.flatnonzero(~filled), "is needed: the book has several currencies")
    return np.where(filled, currencies, named[0] if len(named) else "")


def read_book(
    source: Source,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Book:
    """Read and check a book from CSV, TSV, XLSX, Parquet or a DataFrame, one row per trade.

    Args:
        encoding: The code page of a file that is neither UTF-8 nor UTF-16.
        decimal: ``.`` or ``,``, where the numbers do not show which is the decimal mark.
        date_order: ``dmy``, ``mdy`` or ``ymd``, where the dates do not show it.

    Raises:
        InputError: With every fault in the book, by row, column and value.
    """
    columns = [column for product in PRODUCTS for column in product.columns]
    table, found = read_named_columns(
        source, Dialect(encoding, decimal, date_order), columns, ("id", "type")
    )
    ids = read_ids(table, found["id"])
    types = read_choice(table, found["type"], _COMMON[1], None)
    table.fault(found["type"], np.flatnonzero(types == ""), f"is needed: {', '.join(_TYPES)}")
    currencies = read_currencies(table, found.get("currency"))

    parts, doubts = [], []
    for product in PRODUCTS:
        rows = np.flatnonzero(np.isin(types, product.types))
        if len(rows):
            reader = ProductReader(table, found, rows, types[rows])
            parts.append(
                (product, reader.read(product.columns, product.review, currency=currencies[rows]))
            )
            doubts += reader.doubts
    table.finish()
    for doubt in doubts:
        warn(doubt)
    return Book(
        ids=ids,
        types=types,
        currencies=currencies,
        _source=table.source,
        _lines=table.lines,
        _parts=tuple(parts),
    )
