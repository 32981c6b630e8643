"""Results that several jobs ask for, worked out once."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

Result = TypeVar("Result")


class Memo:
    """Under each name, the last result. Unless it ``is_on`` it holds nothing."""

    def __init__(self, is_on: bool) -> None:
        self.is_on = is_on
        self._last: dict[str, tuple[list[bytes], Any]] = {}
        self._locks: dict[str, threading.Lock] = {}

    def recall(
        self, name: str, arrays: object, work: Callable[[], Result], anew: bool = False
    ) -> Result:
        """``arrays`` are all that the result rests on. A second thread waits for the first's."""
        if not self.is_on:
            return work()
        key = [np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(arrays)]
        with self._locks.setdefault(name, threading.Lock()):
            if anew or name not in self._last or self._last[name][0] != key:
                self._last[name] = key, work()
            return self._last[name][1]
