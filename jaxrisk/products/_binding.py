"""A book resolved against a market's layout and cut into tiles, ready for the kernels."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrisk._errors import InputError, warn
from jaxrisk.dates._schedule import is_first
from jaxrisk.market._market import Market
from jaxrisk.numerics._tiles import bucket, pad, tiling
from jaxrisk.products._book import Book
from jaxrisk.products._currencies import find_exchange_rates
from jaxrisk.products._levels import Slots
from jaxrisk.products._lookups import Lookups, Span
from jaxrisk.products._product import Levels, Pricer, Rows

_LEAST_ROWS = 256


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Tiles:
    """What one call of a kernel prices. Arrays other than ``shared`` start with [tile, row].

    ``owner`` numbers the trades from zero. Padding belongs to the last of ``capacity`` owners.
    """

    terms: Any
    reads: Levels
    owner: Any
    shared: Any
    pricer: Pricer = dataclasses.field(metadata={"static": True})
    capacity: int = dataclasses.field(metadata={"static": True})


class Chunk(NamedTuple):
    tiles: Tiles
    positions: np.ndarray
    """Each owner's place in the book."""
    last_day: np.ndarray
    """One entry for each row that is not padding."""
    batch: int | None

    def add_to(self, totals: np.ndarray, by_owner: np.ndarray) -> None:
        """Add a kernel's result to an array that is in the order of the book."""
        at: Any = self.positions
        if (np.diff(at) == 1).all():
            at = slice(at[0], at[-1] + 1)
        totals[at] += by_owner[: len(self.positions)]


class Bound(NamedTuple):
    book: Book
    slots: Slots
    chunks: tuple[Chunk, ...]
    notes: tuple[str, ...]
    """Warnings."""
    remarks: tuple[str, ...]
    """Assumptions to state with the results."""
    spot_names: tuple[str, ...]
    vol_names: tuple[str, ...]
    credit_names: tuple[str, ...]
    reports: dict[str, np.ndarray]

    def batches(self) -> list["Bound"]:
        """The simulated trades alone, once for each batch of paths."""
        numbers = sorted({chunk.batch for chunk in self.chunks if chunk.batch is not None})
        return [
            self._replace(chunks=tuple(c for c in self.chunks if c.batch == n)) for n in numbers
        ]


def _known(value: Any) -> int | None:
    """The value of a day that is concrete, as it still is under ``grad``."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else int(value)


def _span_of(market: Market) -> Span:
    first, last = _known(market.paid_until), _known(market.as_of)
    return Span() if first is None or last is None else Span(first, last)


def bind(book: Book, market: Market, span: Span | None = None, *, quiet: bool = False) -> Bound:
    """Resolve the book, or reuse the last resolution if only the market's levels have changed."""
    span = span or _span_of(market)
    key = (jax.tree.structure(market), span, tiling())
    cached = book._cache.get("bound")
    if cached is None or cached[0] != key:
        book._cache["bound"] = cached = None  # Frees the old arrays before new ones are made.
        # The arrays outlive any trace that this call is part of.
        with jax.core.eval_context():
            cached = book._cache["bound"] = key, _resolve(book, market, span)
    bound = Bound(book, *cached[1])
    for note in () if quiet else bound.notes:
        warn(note)
    return bound


def _resolve(book: Book, market: Market, span: Span) -> tuple[Any, ...]:
    """The fields of ``Bound`` after the book, which must not refer to itself through its cache."""
    lookups = Lookups(book, market, span)
    fx_powers, currency = find_exchange_rates(lookups)
    chunks: list[Chunk] = []
    for product, trades in book._parts:
        for rows in product.resolve(trades, lookups):
            if currency is not None:
                rows = rows._replace(reads=rows.reads._replace(fx=currency[rows.trade]))
            chunks += _cut(rows, span)
    if lookups.faults:
        raise InputError(*dict.fromkeys(lookups.faults))
    live = np.zeros(len(book), bool)
    for chunk in chunks:
        live[chunk.positions] = True
    lookups.note(np.flatnonzero(~live), "Nothing is left to pay on {trades}: valued at zero.")
    credit_names = dict.fromkeys(
        market.recoveries.names[name] for name, _ in lookups.credit.issuers
    )
    found: tuple[Any, ...] = (
        chunks,
        lookups.notes(),
        lookups.remarks,
        lookups.spot_currencies,
        lookups.vol_names,
        credit_names,
    )
    return lookups.slots(fx_powers), *map(tuple, found), lookups.reports


def _cut(rows: Rows, span: Span) -> Iterator[Chunk]:
    """Cut the live rows into chunks of one shape, so that they share one compiled kernel."""
    live = np.flatnonzero(rows.last_day > span.first)
    if not len(live):
        return
    cost = bucket(rows.pricer.cost)
    width = max(tiling().rows // cost, 1)
    size = min(bucket(len(live), _LEAST_ROWS // cost), width * tiling().tiles)
    width = min(width, size)
    pieces = [live[start : start + size] for start in range(0, len(live), size)]
    openings = [is_first(rows.trade[piece]) for piece in pieces]
    capacity = bucket(max(int(opening.sum()) for opening in openings), width) + 1
    shared = jax.device_put(rows.shared)

    for piece, opening in zip(pieces, openings, strict=True):
        owner = np.full(size, capacity - 1, np.int32)
        owner[: len(piece)] = np.cumsum(opening) - 1
        index = pad(piece, size).reshape(-1, width)
        terms, reads = jax.tree.map(lambda x, at=index: x[at], (rows.terms, rows.reads))
        terms, reads, owner = jax.device_put((terms, reads, owner.reshape(-1, width)))
        tiles = Tiles(terms, reads, owner, shared, rows.pricer, capacity)
        yield Chunk(tiles, rows.trade[piece][opening], rows.last_day[piece], rows.batch)
