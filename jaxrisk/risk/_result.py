"""What a value-at-risk run returns."""

import dataclasses
import datetime

import pandas as pd


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class ValueAtRisk:
    """``var`` and ``es`` are positive losses in the book's currency.

    Attributes:
        assumptions: One line that says how the figures were made.
        time_decay: The loss from the passage of time that they include; zero without ``decay``.
        trades: ``pv``, ``var`` and ``es`` by trade id. The contributions sum to the totals.
        vertices: ``exposure``, daily ``vol``, ``var`` and ``es`` by vertex. The contributions sum
            to the totals less ``time_decay``.
        mapping: The book's net cash flow on each date, and how it was split: ``alpha`` is the
            share on the ``near`` vertex and ``far_share`` that on the ``far`` one.
    """

    var: float
    es: float
    pv: float
    method: str
    date: datetime.date
    confidence: float
    horizon: int
    assumptions: str
    time_decay: float
    trades: pd.DataFrame = dataclasses.field(repr=False)
    vertices: pd.DataFrame = dataclasses.field(repr=False)
    mapping: pd.DataFrame = dataclasses.field(repr=False)
