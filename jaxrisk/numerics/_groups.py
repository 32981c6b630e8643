"""Splitting arrays by their values."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np


def _codes(columns: Sequence[np.ndarray]) -> np.ndarray:
    """A number for each row, which orders the rows as their values do."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, inverse = np.unique(column, return_inverse=True)
        codes = codes * len(distinct) + inverse
    return codes


def groups(*keys: np.ndarray) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    """Each distinct combination of the keys, with the indices that have it."""
    if not len(keys[0]):
        return
    selections = [np.arange(len(keys[0]))]
    if varying := [key for key in keys if any(key.strides) and (key != key[0]).any()]:
        code = _codes(varying)
        order = np.argsort(code, kind="stable")
        selections = np.split(order, np.flatnonzero(np.diff(code[order])) + 1)
    for selection in selections:
        yield tuple(key[selection[0]].item() for key in keys), selection


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first place of each distinct combination, and which of those each row is."""
    return np.unique(_codes(columns), return_index=True, return_inverse=True)[1:]
