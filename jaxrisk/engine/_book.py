"""A book of trades."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxrisk._errors import InputError, closest, require, some_of
from jaxrisk.engine._product import Product
from jaxrisk.engine._trades import Trades
from jaxrisk.market._names import first_named
from jaxrisk.numerics._sampling import BATCHES, Sampler

DEFAULT_PATHS = 8192
MOST_PATHS = 1 << 21


@dataclasses.dataclass(frozen=True, eq=False)
class Ledger:
    """What a book holds beyond what it shows.

    ``lines`` are the trades' rows in their file, and ``texts`` reads each of its columns. ``added`` has
    the position at which another file's trades begin, and its name. If it ``shares_work``, as in a
    command, its measures use the same kernels and keep their last results for each other.
    """

    source: str
    lines: np.ndarray
    parts: tuple[tuple[Product, Trades], ...]
    texts: Mapping[str, Callable[[], np.ndarray]] = dataclasses.field(default_factory=dict)
    added: tuple[int, str] | None = None
    paths: int = DEFAULT_PATHS
    sampler: Sampler = dataclasses.field(default_factory=lambda: Sampler(stream=1))
    shares_work: bool = False
    cache: dict[str, Any] = dataclasses.field(default_factory=dict, init=False)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Book:
    """Checked trades, in the order of their file. Get one from ``read_book``.

    ``ids``, ``types`` and ``currencies`` have one entry per trade. To JAX a book is a constant.
    """

    ids: np.ndarray
    types: np.ndarray
    currencies: np.ndarray
    _ledger: Ledger

    def with_simulation(
        self, *, paths: int = DEFAULT_PATHS, seed: int = 0, sampling: str = "sobol"
    ) -> "Book":
        """The same trades, with other settings for those whose price is simulated.

        ``sampling`` is ``sobol`` (scrambled), ``antithetic`` or ``random``. ``paths`` is rounded up
        to fill sixteen equal batches, whose spread gives the standard errors.
        """
        require(
            2 * BATCHES <= paths <= MOST_PATHS,
            f"--paths is {paths}. Give {2 * BATCHES} to {MOST_PATHS:,}.",
        )
        sampler = Sampler(seed, sampling, self._ledger.sampler.stream)
        return with_ledger(self, paths=paths + -paths % BATCHES, sampler=sampler)

    def column(self, name: str) -> np.ndarray:
        """Each trade's text in any column of the book's file, such as ``desk``, for grouping results."""
        known = {_plain(header): read for header, read in self._ledger.texts.items()}
        known |= {"type": self.types.copy, "currency": self.currencies.copy}
        if (key := _plain(name)) not in known:
            headers = {_plain(header): header for header in self._ledger.texts}
            guess = f"Did you mean {headers[near]}? " if (near := closest(key, headers)) else ""
            raise InputError(
                f"{self._ledger.source} has no column {name!r} to group by. {guess}"
                f"It has {some_of(headers.values(), 20)}."
            )
        return known[key]()

    @property
    def underlyings(self) -> np.ndarray:
        """Each trade's underlying, or empty text if it has none."""
        names = np.full(len(self), "", object)
        for _, trades in self._ledger.parts:
            if "underlying" in trades.columns:
                names[trades.positions] = trades["underlying"]
        return names

    @property
    def currency(self) -> str:
        """The first that a trade has, which is the currency of results if there is no base."""
        return first_named(self.currencies)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.types, return_counts=True), strict=True)
        return f"Book({', '.join(f'{n:,} {kind}' for kind, n in counts)})"


def _plain(header: str) -> str:
    return "".join(filter(str.isalnum, header.casefold()))


def ledger_of(book: Book) -> Ledger:
    return book._ledger


def with_ledger(book: Book, **changes: Any) -> Book:
    return dataclasses.replace(book, _ledger=dataclasses.replace(book._ledger, **changes))


def joined(book: Book, more: Book) -> Book:
    """One book's trades and then another's. A book that names no currency takes the other's only one."""
    first, second = book._ledger, more._ledger
    taken = np.intersect1d(book.ids, more.ids)
    require(
        not len(taken),
        f"{second.source} has ids that {first.source} has too: {some_of(taken)}. Give new trades new ids.",
    )
    currencies = np.concatenate([book.currencies, more.currencies])
    if len(named := np.unique(currencies[currencies != ""])) == 1:
        currencies = np.full(len(currencies), named[0])

    def placed(trades: Trades, start: int) -> Trades:
        changes = {k: x._replace(position=x.position + start) for k, x in trades.changes.items()}
        at = trades.positions + start
        return Trades(at, {**trades.columns, "currency": currencies[at]}, changes)

    parts = tuple(
        (product, placed(trades, start))
        for ledger, start in ((first, 0), (second, len(book)))
        for product, trades in ledger.parts
    )
    lines, added = np.append(first.lines, second.lines), (len(book), second.source)
    return Book(
        ids=np.append(book.ids, more.ids),
        types=np.append(book.types, more.types),
        currencies=currencies,
        _ledger=dataclasses.replace(first, lines=lines, parts=parts, texts={}, added=added),
    )


def locate(book: Book, position: int) -> str:
    ledger = book._ledger
    source = ledger.added[1] if ledger.added and position >= ledger.added[0] else ledger.source
    return f"{source}, row {ledger.lines[position]}, trade {str(book.ids[position])!r}"
