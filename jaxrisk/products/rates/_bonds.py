"""Fixed-rate and zero-coupon bonds."""

from collections.abc import Iterator

import numpy as np

from jaxrisk.engine import Levels, Link, Lookups, Product, Review, Rows, Trades, Valued
from jaxrisk.market._market import Market
from jaxrisk.products._links import linear
from jaxrisk.products._payments import PAYMENTS, Payment
from jaxrisk.products.rates._bond_credit import ISSUER, Spreads, by_credit, moving_spreads
from jaxrisk.products.rates._bond_prices import Flows, solved_spreads, z_spreads
from jaxrisk.products.rates._bond_sale import Sale, settlement_slots
from jaxrisk.products.rates._bond_terms import BOND_COLUMNS, complete_bond, review_bond, started
from jaxrisk.products.rates._bond_yields import (
    QUOTE_COLUMNS,
    Yields,
    is_quoted,
    quoted_prices,
    review_quotes,
)
from jaxrisk.products.rates._coupons import Coupons
from jaxrisk.products.rates._held_prices import hold_bond_prices
from jaxrisk.products.rates._legs import note_changes_within_periods
from jaxrisk.products.rates._listed_prices import first_listed


def _review(trades: Trades, review: Review) -> None:
    review_bond(trades, review)
    review_quotes(trades, review)


def _flows(sale: Sale, market: Market, lookups: Lookups) -> Flows:
    coupons, at = sale.coupons, np.flatnonzero(sale.bought)
    curve, trade, day = coupons.accruing["curve_index"], coupons.trade[at], coupons.day[at]
    values = sale.bought[at] * lookups.curves.discounts_on(market, curve[trade], day)
    values /= lookups.curves.discounts_on(market, curve, sale.day)[trade]
    # The price is paid at settlement, so the spread counts from there.
    return sale.holding, trade, day - sale.day[trade] + sale.today, values


def _spreads(trades: Trades, coupons: Coupons, amounts: np.ndarray, lookups: Lookups) -> Spreads:
    """Each trade's own, or the z-spread that gives its price or its yield."""

    def solve(market: Market, prices: np.ndarray) -> np.ndarray:
        sale = Sale.on(today := int(market.as_of), coupons, amounts)
        return z_spreads(prices, today, _flows(sale, market, lookups))

    quoted, stated = trades.positions[is_quoted(trades)], trades["spread"]
    if len(quoted) and (market := lookups.market_of_prices(quoted)):
        sale = Sale.on(int(market.as_of), coupons, amounts)
        priced = trades.with_columns(price=quoted_prices(trades, sale, lookups))
        solved = solved_spreads(priced, lookups, lambda market: _flows(sale, market, lookups))
        stated = np.where(np.isnan(solved), stated, solved)
    return moving_spreads(trades, stated, lookups, solve)


def _sale_on(today: int, trades: Trades) -> Sale:
    coupons = Coupons.of(trades)
    return Sale.on(today, coupons, coupons.interest + coupons.principal)


def _rows(trades: Trades, lookups: Lookups) -> Rows:
    curve, trades = trades["curve_index"], started(trades, lookups, first_listed(trades, lookups))
    coupons = Coupons.of(trades)
    note_changes_within_periods(coupons.accruing, lookups, "notional", "coupon")
    amounts = coupons.interest + coupons.principal
    pays = (amounts != 0) | ("coupon" in lookups.traced)
    trade, day, amount = (x[pays] for x in (coupons.trade, coupons.day, amounts))
    spreads = _spreads(trades, coupons, amounts, lookups)
    slots = lookups.curves.discount(curve[trade], day)
    settles_later = trades["is_quoted_at_settlement"].any()
    to_settlement = settlement_slots(coupons, curve, lookups) if settles_later else None

    def figures(valued: Valued) -> dict[str, np.ndarray]:
        sale, table = Sale.on(int(valued.clock.as_of), coupons, amounts), valued.tables.discount
        z_spread = spreads.on(valued)
        factors = table[slots] * np.exp(-z_spread[trade] * sale.years[pays])
        dirty = np.bincount(trade, sale.bought[pays] * factors, len(trades))
        if to_settlement is not None:
            dirty = dirty / table[to_settlement]
        return sale.holding.figures(dirty) | {
            "yield": Yields(sale).at(dirty),
            "z_spread": np.where(np.isnan(sale.holding.face), np.nan, z_spread),
        }

    if (day > lookups.span.first).any():
        lookups.measure(trades.positions, figures)
    payments = Payment(
        trades["notional"][trade] * amount, day, spreads.own[trade] if spreads.own.any() else None
    )

    def interest(trades: Trades) -> dict[str, np.ndarray]:
        return {"amount": trades["notional"][trade] * Coupons.of(trades).interest[pays]}

    def links() -> list[Link]:
        return [*linear(trades, interest, "coupon"), Link("spread", "spread"), Link("price")]

    hold_bond_prices(trades.with_columns(solved_spread=spreads.total), _sale_on, lookups)
    reads = Levels(discount=slots, credit=spreads.reads(trade))
    return Rows(PAYMENTS, trades.positions[trade], day, payments, reads, links=links)


def _resolve(trades: Trades, lookups: Lookups) -> Iterator[Rows]:
    curve = lookups.curves.find(trades)
    if (curve >= 0).all():
        for group in by_credit(trades.with_columns(curve_index=curve), lookups):
            yield _rows(group, lookups)


BONDS = Product(
    ("bond",),
    (*BOND_COLUMNS, *QUOTE_COLUMNS, ISSUER),
    _resolve,
    complete=complete_bond,
    review=_review,
)
