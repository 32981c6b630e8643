"""Market data through time."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxrisk._errors import InputError, require
from jaxrisk.dates._days import DateLike, day_number, to_date, to_datetimes
from jaxrisk.market._market import Market
from jaxrisk.market._series import CurveSeries, Series
from jaxrisk.market._vol_table import VolTable


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class History:
    """Curves and fixings by date. Get one from ``read_history``."""

    _curves: Mapping[str, CurveSeries] = dataclasses.field(default_factory=dict)
    _fixings: Mapping[str, Series] = dataclasses.field(default_factory=dict)
    _vol_tables: Mapping[str, VolTable] = dataclasses.field(default_factory=dict)

    def _dated(self) -> list[Series]:
        return [*self._curves.values()]

    @property
    def dates(self) -> np.ndarray:
        """Every date that has market data, oldest first."""
        days = [series.days for series in self._dated()]
        return to_datetimes(np.unique(np.concatenate([np.zeros(0, int), *days])))

    def market(self, date: DateLike | None = None) -> Market:
        """The market at the close of ``date``, by default the latest that all the data reaches.

        A series with no quote that day gives its last one from the week before.
        """
        require(self._dated(), "There is no market data. Pass --curve FILE.")
        day = self._last_day() if date is None else day_number(date)
        curves = {
            name: series.curve(index)
            for name, series in self._curves.items()
            if (index := int(series.latest(day))) >= 0
        }
        if not curves:
            spans = "; ".join(sorted({series.span() for series in self._dated()})[:5])
            raise InputError(
                f"There is no market data for {to_date(day)} or the week before it: {spans}. "
                "Pass another --date, or data that covers this one."
            )
        market = Market.on(to_date(day), curves=curves, vol_tables=self._vol_tables)
        return dataclasses.replace(market, _history=self)

    def _last_day(self) -> int:
        return min(int(series.days[-1]) for series in self._curves.values())

    def __repr__(self) -> str:
        dates = self.dates
        span = f"{dates[0]} to {dates[-1]}" if len(dates) else "empty"
        return f"History({span}, curves={list(self._curves)})"


def history_of(market: Market) -> History:
    return market._history or _NO_HISTORY


def quoted_tenors(market: Market, curve: str) -> np.ndarray:
    """Which of a curve's tenors were published on the market's day."""
    series, tenors = history_of(market)._curves.get(curve), market.curves[curve].tenors
    if series and series.tenors == tenors and (index := series.latest(int(market.as_of))) >= 0:
        return series.quoted(int(index))
    return np.ones(len(tenors), bool)


_NO_HISTORY = History()
