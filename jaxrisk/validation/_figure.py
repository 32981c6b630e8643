"""A published figure beside the one computed here."""

from typing import NamedTuple


class Figure(NamedTuple):
    """Where the source is wrong, ``corrected`` holds the figure worked out independently."""

    source: str
    name: str
    published: float
    computed: float
    tolerance: float
    corrected: float | None = None
    note: str = ""
