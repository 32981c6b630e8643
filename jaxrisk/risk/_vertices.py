"""The vertices of parametric VaR and the covariance of their returns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrisk._errors import require, some_of
from jaxrisk.dates._days import to_date
from jaxrisk.dates._tenor import split_named_tenor
from jaxrisk.market._history import history_of, quoted_tenors
from jaxrisk.market._market import UNNAMED, Market
from jaxrisk.products._binding import Bound
from jaxrisk.risk._covariance import estimate_covariance, require_possible
from jaxrisk.risk._greeks import pillar_label
from jaxrisk.risk._window import window_days


class Vertices(NamedTuple):
    """Each curve's vertices in turn, from short to long. ``curve`` indexes the book's curves."""

    labels: list[str]
    curve: np.ndarray
    years: np.ndarray
    covariance: np.ndarray
    origin: str


def vertices_from_history(
    bound: Bound, market: Market, window: int | None, ewma: float | None
) -> Vertices:
    """A zero-coupon bond of tenor t returns ``-t Δz``, as in the paper."""
    names = bound.slots.curve_names
    series = [history_of(market)._curves[name] for name in names]
    days = window_days(series, int(market.as_of), window)
    labels, curve, years, returns = [], [], [], []
    for number, (name, one) in enumerate(zip(names, series, strict=True)):
        quoted = quoted_tenors(market, name)
        labels += [pillar_label(name, tenor) for tenor in np.array(one.tenors)[quoted]]
        curve += [number] * quoted.sum()
        years += list(one.times[quoted])
        returns.append((-one.times * one.changes(np.searchsorted(one.days, days)))[:, quoted])
    weights = "equal weights" if ewma is None else f"EWMA {ewma:g}"
    origin = f"{len(days) - 1} changes from {to_date(days[0])} to {to_date(days[-1])}, {weights}"
    covariance = estimate_covariance(np.hstack(returns), ewma)
    return Vertices(labels, np.array(curve), np.array(years), covariance, origin)


def vertices_from_table(bound: Bound, table: pd.DataFrame, repair: bool) -> Vertices:
    """The table's labels are the vertices. A bare tenor serves a book that has one curve."""
    names = bound.slots.curve_names
    parsed = [split_named_tenor(str(label)) for label in table.columns]
    labels, curve, years, picked = [], [], [], []
    for number, name in enumerate(names):
        owners = {owner.upper() for owner, tenor in parsed if tenor}
        lone = len(names) == 1 and (owners == {""} or (name == UNNAMED and len(owners) == 1))
        found = sorted(
            (tenor, column)
            for column, (owner, tenor) in enumerate(parsed)
            if tenor and (lone or owner.upper() == name.upper())
        )
        require(
            found,
            f"The covariance matrix has no vertex for curve {name!r}, only "
            f"{some_of(list(table.columns))}. Label its rows like '{pillar_label(name, '3M')}'.",
        )
        require(
            len({tenor.years for tenor, _ in found}) == len(found),
            f"The covariance matrix has a tenor of curve {name!r} twice. Keep one of them.",
        )
        labels += [pillar_label(name, tenor.label) for tenor, _ in found]
        curve += [number] * len(found)
        years += [tenor.years for tenor, _ in found]
        picked += [column for _, column in found]
    covariance = require_possible(table.to_numpy(float)[np.ix_(picked, picked)], repair)
    return Vertices(labels, np.array(curve), np.array(years), covariance, "the covariance given")
