"""Outright forwards: a payment in each currency, on that currency's curve."""

from collections.abc import Iterator

import numpy as np

from jaxrisk._errors import InputError
from jaxrisk.engine import Column, Levels, Lookups, Product, Review, Rows, Trades, Valued
from jaxrisk.market._names import currency_pair
from jaxrisk.numerics._groups import groups
from jaxrisk.products._columns import MATURITY, NOTIONAL
from jaxrisk.products._payments import PAYMENTS, Payment

_COLUMNS = (
    Column("pair", "text", aliases=("currency pair", "ccy pair")),
    NOTIONAL,
    Column("strike", "number"),
    MATURITY,
)
_FARTHEST_STRIKE = 3.0


def _complete(trades: Trades, review: Review) -> Trades:
    bought, sold = np.full((2, len(trades)), "", "U3")
    for (text,), at in groups(trades["pair"]):
        try:
            pair = currency_pair(text)
        except InputError:
            continue
        bought[at], sold[at] = pair[:3], pair[3:]
    currency = np.where(trades["currency"] == "", sold, trades["currency"])
    return trades.with_columns(bought=bought, sold=sold, currency=currency)


def _review(trades: Trades, review: Review) -> None:
    review.fault(
        review.given("pair") & (trades["bought"] == trades["sold"]),
        "pair",
        "is not two currencies. Write it like EURUSD, for dollars per euro",
    )
    review.fault(trades["strike"] <= 0, "strike", "must be positive: it is an exchange rate")


def _resolve(trades: Trades, lookups: Lookups) -> Iterator[Rows]:
    trades = trades.take(trades["maturity"] > lookups.span.first)
    if not len(trades):
        return
    currencies = np.column_stack([trades["bought"], trades["sold"]]).ravel()
    sides = trades.take(np.repeat(np.arange(len(trades)), 2)).with_columns(currency=currencies)
    discount = lookups.curves.discount(lookups.curves.find(sides), sides["maturity"])
    fx = lookups.fx.find(sides.positions, currencies)
    if lookups.failed:
        return
    if (worth := lookups.fx.worth(fx)) is not None:
        far = np.abs(np.log(worth[::2] / worth[1::2] / trades["strike"])) > np.log(_FARTHEST_STRIKE)
        lookups.note(
            trades.positions[far],
            "The strike of {trades} is far from the spot rate. It is in the pair's second "
            "currency per unit of its first.",
        )

    def forward(valued: Valued) -> dict[str, np.ndarray]:
        worth = valued.tables.discount[discount] * valued.tables.fx[fx]
        return {"forward": worth[::2] / worth[1::2]}

    lookups.measure(trades.positions, forward)
    amounts = np.column_stack([trades["notional"], -trades["notional"] * trades["strike"]]).ravel()
    payments = Payment(amounts, sides["maturity"])
    yield Rows(
        PAYMENTS, sides.positions, sides["maturity"], payments, Levels(discount=discount, fx=fx)
    )


FX_FORWARDS = Product(("fx_forward",), _COLUMNS, _resolve, complete=_complete, review=_review)
