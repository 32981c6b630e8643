"""Known amounts on known days."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.engine import Pricer, Row
from jaxrisk.numerics._shapes import Term


class Payment(NamedTuple):
    """It reads one discount factor. ``spread`` is continuous, over that curve."""

    amount: Term
    day: Term
    spread: Term | None = None


def spread_discount(row: Row, day: Term) -> Array | float:
    if row.terms.spread is None:
        return 1.0
    return jnp.exp(-row.terms.spread * row.clock.years_to(jnp.maximum(day, row.clock.as_of)))


def _value(row: Row) -> Array:
    value = row.terms.amount * row.seen.discount * spread_discount(row, row.terms.day)
    return jnp.where(row.terms.day > row.clock.paid_until, value, 0.0)


PAYMENTS = Pricer(_value)
