"""Fixed-rate and zero-coupon bonds."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.dates._day_count import ACT_ACT_ICMA, THIRTY_360
from jaxrisk.dates._schedule import is_last
from jaxrisk.products._legs import leg_columns, leg_periods, review_leg
from jaxrisk.products._lookups import Lookups
from jaxrisk.products._product import Levels, Pricer, Product, Row, Rows
from jaxrisk.products._trades import Column, Review, Trades

BOND_COLUMNS = (
    *leg_columns(frequency=6, day_count=THIRTY_360, plain_act_act=ACT_ACT_ICMA),
    Column("coupon", "rate", 0.0, aliases=("coupon rate",)),
)


class Payment(NamedTuple):
    amount: Any
    day: Any


def payment_value(row: Row) -> Array:
    return jnp.where(
        row.terms.day > row.clock.paid_until, row.terms.amount * row.seen.discount, 0.0
    )


def _review(trades: Trades, review: Review) -> None:
    review_leg(trades, review)


def _resolve(trades: Trades, lookups: Lookups) -> Iterator[Rows]:
    curve = lookups.curves(trades)
    if (curve < 0).any():
        return
    trade, _, day, accrual = leg_periods(trades)
    redeems = is_last(trade)
    amount = trades["notional"][trade] * (trades["coupon"][trade] * accrual + redeems)
    pays = redeems | (amount != 0)
    trade, day, amount = trade[pays], day[pays], amount[pays]
    reads = Levels(discount=lookups.discount(curve[trade], day))
    yield Rows(Pricer(payment_value), trades.positions[trade], day, Payment(amount, day), reads)


BONDS = Product(("bond",), BOND_COLUMNS, _review, _resolve)
