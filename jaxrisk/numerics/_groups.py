"""Splitting arrays by their values."""

from collections.abc import Iterator
from typing import Any

import numpy as np


def groups(*keys: np.ndarray) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    """Each distinct combination of the keys, with the indices that have it."""
    if not len(keys[0]):
        return
    code = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        if any(key.strides) and (key != key[0]).any():
            distinct, inverse = np.unique(key, return_inverse=True)
            code = code * len(distinct) + inverse
    order = np.argsort(code, kind="stable")
    for selection in np.split(order, np.flatnonzero(np.diff(code[order])) + 1):
        yield tuple(key[selection[0]].item() for key in keys), selection


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first place of each distinct combination, and which of those each row is."""
    keys = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        keys = keys * len(values) + codes
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
