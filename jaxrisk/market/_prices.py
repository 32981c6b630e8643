"""A share's or an exchange rate's closes."""

import dataclasses
import math

import numpy as np

from jaxrisk._errors import some_of
from jaxrisk.dates._days import to_date
from jaxrisk.market._series import Series

VOL_WINDOW = 250
LEAST_VOL_RETURNS = 20
TRADING_DAYS = 252
# Three for two, the smallest common split, takes a third off the price.
_SPLIT_RATIO = 1.45


@dataclasses.dataclass(frozen=True, eq=False)
class PriceSeries(Series):
    """``values`` are the prices to value at, and ``adjusted`` those to take returns from.

    ``named`` is False if the series is only called after its file.
    """

    adjusted: np.ndarray
    description: str
    named: bool

    def changes(self, index: np.ndarray) -> np.ndarray:
        """Relative changes between successive positions."""
        prices = self.adjusted[index]
        return prices[1:] / prices[:-1] - 1

    def historical_vol(self, day: int, window: int) -> float:
        """The annualised sample deviation of the last log returns, or NaN if they are too few."""
        end = int(self.latest(day)) + 1
        returns = np.diff(np.log(self.adjusted[max(end - window - 1, 0) : end]))
        enough = len(returns) >= min(window, LEAST_VOL_RETURNS)
        return float(returns.std(ddof=1)) * math.sqrt(TRADING_DAYS) if enough else math.nan

    def suspected_split(self, name: str, day: int) -> str | None:
        """A warning if, up to ``day``, either kind of close moves as a split would move it."""
        for prices, effect in (
            (self.adjusted, "VaR and vol"),
            (self.values, "backtests and resets"),
        ):
            ratios = prices[1:] / prices[:-1]
            at = np.flatnonzero(
                (np.abs(np.log(ratios)) > math.log(_SPLIT_RATIO)) & (self.days[1:] <= day)
            )
            if len(at):
                moves = some_of(
                    [f"{ratios[i] - 1:+.0%} on {to_date(self.days[i + 1])}" for i in at]
                )
                return (
                    f"{self.source}: {name} moves {moves}, which looks like an unadjusted split. "
                    f"If so it distorts {effect}: give prices adjusted for it."
                )
        return None
