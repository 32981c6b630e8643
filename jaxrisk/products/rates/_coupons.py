"""A fixed-rate bond's columns and periods."""

from typing import NamedTuple

import numpy as np

from jaxrisk.dates._day_count import ACT_ACT_ICMA, THIRTY_360
from jaxrisk.dates._days import NEVER
from jaxrisk.dates._schedule import is_last
from jaxrisk.engine import Column, Trades
from jaxrisk.products.rates._legs import in_force, leg_columns, leg_periods, leg_years, rolled

_ACCRUAL_DATES = {"adjusted": ("rolled",), "unadjusted": ("none",)}
BOND_COLUMNS = (
    *leg_columns(frequency=6, day_count=THIRTY_360, plain_act_act=ACT_ACT_ICMA),
    Column("coupon", "rate", 0.0, aliases=("coupon rate",), may_change=True),
    Column("accrual_dates", "choice", "adjusted", _ACCRUAL_DATES, is_guarded=False),
)


def shares_of_notional(trades: Trades, trade: np.ndarray, start: np.ndarray) -> np.ndarray:
    """What is outstanding in each period, per unit of the book's notional."""
    if "notional" not in trades.changes:
        return np.ones(len(trade))
    first, now = trades["notional"][trade], in_force(trades, "notional", trade, start)
    return np.divide(now, first, out=np.ones(len(trade)), where=first != 0)


def repaid(trade: np.ndarray, outstanding: np.ndarray) -> np.ndarray:
    """At the end of each period."""
    return outstanding - np.where(is_last(trade), 0.0, np.roll(outstanding, -1))


class Coupons(NamedTuple):
    """Every period, by trade and then by date. Amounts are per unit of notional, and paid on ``day``."""

    trade: np.ndarray
    start: np.ndarray
    end: np.ndarray
    day: np.ndarray
    outstanding: np.ndarray
    rate: np.ndarray
    interest: np.ndarray
    principal: np.ndarray
    accruing: Trades
    """The trades, with the roll of their accrual dates."""

    @classmethod
    def of(cls, trades: Trades) -> "Coupons":
        accruing, is_named = trades, trades["accrual_dates"] == "unadjusted"
        if is_named.any():
            accruing = trades.with_columns(roll=np.where(is_named, "unadjusted", trades["roll"]))
        trade, start, end, accrual = leg_periods(accruing)
        day = rolled(trades, trade, end) if is_named.any() else end
        outstanding, rate = (
            shares_of_notional(trades, trade, start),
            in_force(trades, "coupon", trade, start),
        )
        amounts = outstanding * rate * accrual, repaid(trade, outstanding)
        return cls(trade, start, end, day, outstanding, rate, *amounts, accruing)

    @property
    def final_day(self) -> np.ndarray:
        """By trade."""
        return self.day[is_last(self.trade)]

    def next_after(self, trade: np.ndarray, day: np.ndarray) -> np.ndarray:
        """The period that is next to pay after each day, or else the last."""
        keys = self.trade.astype(np.int64) * 2 * NEVER + self.day
        before_end = np.minimum(day, self.final_day[trade] - 1)
        return np.searchsorted(keys, trade.astype(np.int64) * 2 * NEVER + before_end, side="right")

    def accrued(
        self, trade: np.ndarray, day: np.ndarray, until: np.ndarray | None = None
    ) -> np.ndarray:
        """What the next coupon after each day has earned by then, or by ``until``."""
        at = self.next_after(trade, day)
        until = np.clip(day if until is None else until, self.start[at], self.end[at])
        years = leg_years(self.accruing, trade, self.start[at], until)
        return np.where(day < self.day[at], self.outstanding[at] * self.rate[at] * years, 0.0)
