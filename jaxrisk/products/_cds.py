"""Single-name credit default swaps."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxrisk._errors import closest, some_of
from jaxrisk.models._cds import quoted_terms
from jaxrisk.models._cds_bootstrap import explain_unfit
from jaxrisk.products._credit_levels import Credit
from jaxrisk.products._legs import CURVE, MATURITY, NOTIONAL
from jaxrisk.products._lookups import Lookups, match_name
from jaxrisk.products._product import Levels, Pricer, Product, Row, Rows
from jaxrisk.products._shares import UNDERLYING
from jaxrisk.products._trades import Column, Review, Trades, groups

CREDIT_COLUMNS = (UNDERLYING, NOTIONAL, MATURITY, CURVE, Column("coupon", "rate"))
_READS = (
    Credit.PROTECTION,
    Credit.ANNUITY,
    Credit.REBATE,
    Credit.SETTLEMENT,
    Credit.RECOVERY,
    Credit.UNFIT,
)


class Swap(NamedTuple):
    notional: Any
    coupon: Any
    maturity: Any


def _value(row: Row) -> Array:
    protection, annuity, _, _, recovery, _ = row.seen.credit
    return row.terms.notional * ((1 - recovery) * protection - row.terms.coupon * annuity)


def _figures(row: Row) -> dict[str, Array]:
    protection, annuity, rebate, settlement, recovery, _ = row.seen.credit
    on_default = row.terms.notional * (1 - recovery - row.terms.coupon * rebate / settlement)
    jump = (on_default - _value(row)) * (1.0 if row.seen.fx is None else row.seen.fx)
    return quoted_terms(
        (1 - recovery) * protection, annuity - rebate, row.terms.coupon, settlement
    ) | {"jump_to_default": jump}


def _inspect(row: Row) -> tuple[Array, Array]:
    unfit = row.seen.credit[-1]
    return (unfit == 0) | (row.terms.maturity <= row.clock.paid_until), unfit


@functools.cache
def _pricer(tenors: tuple[str, ...]) -> Pricer:
    return Pricer(_value, _inspect, lambda _, code: explain_unfit(code, tenors), figures=_figures)


def find_issuer(wanted: str, curve: int, positions: np.ndarray, lookups: Lookups) -> int:
    """A name's issuer on a curve, or -1 after a fault."""
    names = lookups.market.recoveries.names
    if (name := match_name(wanted, names)) is None:
        given = f" (given: {some_of(names)})" if names else ""
        guess = f" Did you mean {near!r}?" if (near := closest(wanted, names)) else ""
        lookups.fault(
            positions,
            f"{wanted!r} has no spreads on the valuation date{given}.{guess} Add it to --spreads FILE.",
        )
        return -1
    lookups.use(lookups.history._recoveries.get(name))
    return lookups.credit.issuer(names.index(name), lookups.curve_names[curve])


def _review(trades: Trades, review: Review) -> None:
    review.fault(
        trades["coupon"] < 0,
        "coupon",
        "is negative. To sell protection, make the notional negative",
    )


def _resolve(trades: Trades, lookups: Lookups) -> Iterator[Rows]:
    trades = trades.take(trades["maturity"] > lookups.span.first)
    curve, issuer, maturity = lookups.curves(trades), np.zeros(len(trades), int), trades["maturity"]
    if (curve < 0).any() or not len(trades):
        return
    for (name, own_curve), at in groups(trades["underlying"], curve):
        issuer[at] = find_issuer(name, own_curve, trades.positions[at], lookups)
    if (issuer >= 0).all():
        reads = Levels(credit=tuple(lookups.credit.slot(kind, issuer, maturity) for kind in _READS))
        swap = Swap(trades["notional"], trades["coupon"], maturity)
        yield Rows(_pricer(lookups.market.spread_tenors), trades.positions, maturity, swap, reads)


CDS = Product(("cds",), CREDIT_COLUMNS, _review, _resolve)
