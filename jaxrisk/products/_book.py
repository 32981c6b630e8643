"""A book of trades."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrisk.products._product import Product
from jaxrisk.products._trades import Trades


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Book:
    """Checked trades, in the order of their file. Get one from ``read_book``.

    ``ids``, ``types`` and ``currencies`` have one entry per trade. To JAX a book is a constant.
    """

    ids: np.ndarray
    types: np.ndarray
    currencies: np.ndarray
    _source: str
    _lines: np.ndarray
    _parts: tuple[tuple[Product, Trades], ...]
    _cache: dict[Any, Any] = dataclasses.field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.types, return_counts=True), strict=True)
        return f"Book({', '.join(f'{n:,} {kind}' for kind, n in counts)})"

    def _locate(self, position: int) -> str:
        return f"{self._source}, row {self._lines[position]}, trade {str(self.ids[position])!r}"
