"""Sizes of the pieces that work is cut into, and the padding that lets kernels be reused."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np


class Tiling(NamedTuple):
    rows: int
    """Closed-form prices evaluated together. On a CPU their temporaries should fit in cache."""
    tiles: int
    """Tiles in one call of a kernel."""
    prices: int
    """Rows times scenarios evaluated together."""
    scenarios: int
    """Scenarios among them."""


_CPU = Tiling(rows=4096, tiles=32, prices=1 << 15, scenarios=1024)
_ACCELERATOR = Tiling(rows=1 << 20, tiles=2, prices=1 << 22, scenarios=1 << 13)
_ALIGNMENT = 64


def tiling() -> Tiling:
    return _CPU if jax.default_backend() == "cpu" else _ACCELERATOR


def bucket(size: int, least: int = 1) -> int:
    """The padded size: a power of two, so that sizes that are alike share one compiled kernel."""
    return 1 << (max(size, least, 1) - 1).bit_length()


def bucket_within(size: int) -> int:
    """The largest power of two that is no more than ``size``, and at least one."""
    return 1 << (max(size, 1).bit_length() - 1)


def pad_together(arrays: Sequence[np.ndarray], size: int) -> list[np.ndarray]:
    """``pad`` for each, aligned so that JAX can use them on a CPU without copying.

    They share one block, which the system can supply in a few large pages.
    """
    shapes = [(size, *array.shape[1:]) for array in arrays]
    lengths = [math.prod(s) * array.itemsize for s, array in zip(shapes, arrays, strict=True)]
    block = np.empty(sum(lengths) + _ALIGNMENT * len(arrays), np.uint8)
    address, start, padded = block.ctypes.data, 0, []
    for array, shape, length in zip(arrays, shapes, lengths, strict=True):
        start += -(address + start) % _ALIGNMENT
        longer: np.ndarray = np.ndarray(shape, array.dtype, block, start)
        longer[: len(array)], longer[len(array) :] = array, array[-1:] if len(array) else 0
        padded.append(longer)
        start += length
    return padded


def pad(array: np.ndarray, size: int) -> np.ndarray:
    """Lengthen by repeating the last entry, so that padding is as well-behaved as real data."""
    return array if len(array) == size else pad_together([array], size)[0]
