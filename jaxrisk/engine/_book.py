"""A book of trades."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrisk._errors import require
from jaxrisk.engine._product import Product
from jaxrisk.engine._trades import Trades
from jaxrisk.market._names import first_named
from jaxrisk.numerics._sampling import BATCHES, Sampler

DEFAULT_PATHS = 8192
MOST_PATHS = 1 << 21


@dataclasses.dataclass(frozen=True, eq=False)
class Ledger:
    """What a book holds beyond what it shows. ``lines`` are the trades' rows in their file."""

    source: str
    lines: np.ndarray
    parts: tuple[tuple[Product, Trades], ...]
    paths: int = DEFAULT_PATHS
    sampler: Sampler = dataclasses.field(default_factory=lambda: Sampler(stream=1))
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


def ledger_of(book: Book) -> Ledger:
    return book._ledger


def with_ledger(book: Book, **changes: Any) -> Book:
    return dataclasses.replace(book, _ledger=dataclasses.replace(book._ledger, **changes))


def locate(book: Book, position: int) -> str:
    ledger = book._ledger
    return f"{ledger.source}, row {ledger.lines[position]}, trade {str(book.ids[position])!r}"
