"""Fixed-rate and zero-coupon bonds."""

from collections.abc import Iterator

import numpy as np

from jaxrisk.dates._days import DAYS_PER_YEAR
from jaxrisk.engine import Levels, Lookups, Product, Review, Rows, Trades, Valued
from jaxrisk.market._market import Market
from jaxrisk.products._payments import PAYMENTS, Payment
from jaxrisk.products.rates._bond_prices import (
    PRICE,
    SPREAD,
    Holding,
    holding_on,
    review_price,
    solved_spreads,
    yields,
)
from jaxrisk.products.rates._coupons import BOND_COLUMNS, Coupons
from jaxrisk.products.rates._legs import note_changes_within_periods, review_leg


def _review(trades: Trades, review: Review) -> None:
    review_leg(trades, review)
    review_price(review)


def _resolve(trades: Trades, lookups: Lookups) -> Iterator[Rows]:
    curve = lookups.curves.find(trades)
    if (curve < 0).any():
        return
    note_changes_within_periods(trades, lookups, "notional", "coupon")
    coupons = Coupons.of(trades)
    amounts = coupons.interest + coupons.principal
    trade, day, amount = (x[amounts != 0] for x in (coupons.trade, coupons.day, amounts))

    def flows_on(market: Market) -> tuple[Holding, np.ndarray, np.ndarray, np.ndarray]:
        values = amount * lookups.curves.discounts_on(market, curve[trade], day)
        return holding_on(coupons, int(market.as_of)), trade, day, values

    solved = solved_spreads(trades, lookups, flows_on)
    spreads = np.where(np.isnan(solved), trades["spread"], solved)
    slots = lookups.curves.discount(curve[trade], day)

    def figures(valued: Valued) -> dict[str, np.ndarray]:
        today = int(valued.clock.as_of)
        factors = valued.tables.discount[slots] * np.exp(
            spreads[trade] * np.minimum(today - day, 0) / DAYS_PER_YEAR
        )
        values = np.bincount(trade, (day > today) * amount * factors, len(trades))
        holding = holding_on(coupons, today)
        return holding.figures(values) | {
            "yield": yields(coupons, amounts, today, values),
            "z_spread": np.where(np.isnan(holding.face), np.nan, spreads),
        }

    if (day > lookups.span.first).any():
        lookups.measure(trades.positions, figures)
    payments = Payment(
        trades["notional"][trade] * amount, day, spreads[trade] if spreads.any() else None
    )
    yield Rows(PAYMENTS, trades.positions[trade], day, payments, Levels(discount=slots))


BONDS = Product(("bond",), (*BOND_COLUMNS, SPREAD, PRICE), _resolve, review=_review)
