"""Value at risk and expected shortfall."""

import pandas as pd

from jaxrisk._errors import count, require, require_choice
from jaxrisk.dates._days import DateLike
from jaxrisk.market._history import History
from jaxrisk.products._binding import bind
from jaxrisk.products._book import Book
from jaxrisk.risk._mapping import MAPPINGS
from jaxrisk.risk._parametric import parametric_var
from jaxrisk.risk._result import ValueAtRisk
from jaxrisk.risk._vertices import vertices_from_history, vertices_from_table

METHODS = ("parametric",)


def value_at_risk(
    book: Book,
    history: History,
    *,
    method: str = "parametric",
    date: DateLike | None = None,
    confidence: float = 0.99,
    horizon: int = 1,
    window: int | None = None,
    ewma: float | None = None,
    covariance: pd.DataFrame | None = None,
    repair_covariance: bool = False,
    decay: bool = False,
    mapping: str = "variance",
) -> ValueAtRisk:
    """The book's VaR and ES at the close of ``date``, with each trade's contribution."""
    require_choice("Method", method, METHODS)
    require_choice("Mapping", mapping, MAPPINGS)
    require(0.5 < confidence < 1, f"--confidence is {confidence:g}. Give a level like 0.99.")
    require(horizon >= 1, f"--horizon is {horizon}. Give a whole number of trading days from 1.")
    require(window is None or window >= 2, f"--window is {window}. Give at least 2 changes.")
    require(ewma is None or 0 < ewma < 1, f"--ewma is {ewma}. Give a factor like 0.94.")
    market = history.market(date)
    bound = bind(book, market)
    if covariance is None:
        vertices = vertices_from_history(bound, market, window, ewma)
    else:
        vertices = vertices_from_table(bound, covariance, repair_covariance)
    decay_days = horizon + 2 * (horizon // 5) if decay else 0
    result = parametric_var(
        bound,
        market,
        vertices,
        confidence=confidence,
        horizon=horizon,
        decay_days=decay_days,
        mapping=mapping,
    )
    pv, var, es = result.trades.sum()
    time = f"{count(decay_days, 'calendar day')} of time decay" if decay else "time held still"
    return ValueAtRisk(
        var=var,
        es=es,
        pv=pv,
        method=method,
        date=market.date,
        confidence=confidence,
        horizon=horizon,
        assumptions=f"{horizon}-day {100 * confidence:g}% {method} VaR; {vertices.origin}; {time}",
        **result._asdict(),
    )
