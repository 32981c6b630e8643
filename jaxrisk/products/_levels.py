"""From a market to the tables of levels that rows read."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrisk.dates._days import DAYS_PER_YEAR
from jaxrisk.market._market import Market
from jaxrisk.products._credit_levels import CreditSlots, credit_levels
from jaxrisk.products._product import Clock, Levels

ABSENT = -1


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Slots:
    """What each entry of the tables stands for. Millions of rows share a few thousand dates."""

    curve: Any
    day: Any
    vol_shift: Any
    vol_level: Any
    vol_table: Any
    vol_day: Any
    vol_strike: Any
    fx_powers: Any
    credit: CreditSlots | None
    curve_names: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    table_names: tuple[str, ...] = dataclasses.field(metadata={"static": True})


def clock_of(market: Market) -> Clock:
    return Clock(market.time, lax.stop_gradient(market.as_of), lax.stop_gradient(market.paid_until))


def discount_factors(slots: Slots, market: Market) -> Array:
    """A day that has passed reads as today: the money is in hand, and earns from here on."""
    clock = clock_of(market)
    day = jnp.where(slots.day > clock.as_of, slots.day, clock.as_of)
    tenor = (day - clock.as_of) / DAYS_PER_YEAR
    rate = jnp.zeros_like(tenor)
    for index, name in enumerate(slots.curve_names):
        rate = jnp.where(slots.curve == index, market.curves[name].zero_rate(tenor), rate)
    return jnp.exp(-rate * clock.years_to(day))


def _vols(slots: Slots, market: Market) -> Array:
    vols = market.vol_shifts.array[slots.vol_shift]
    if len(market.vols):
        vols += jnp.where(slots.vol_level == ABSENT, 0.0, market.vols.array[slots.vol_level])
    expiry = (slots.vol_day - clock_of(market).as_of) / DAYS_PER_YEAR
    for index, name in enumerate(slots.table_names):
        quoted = market.vol_tables[name].vol(expiry, slots.vol_strike)
        vols += jnp.where(slots.vol_table == index, quoted, 0.0)
    return vols


@jax.jit
def market_levels(slots: Slots, market: Market) -> tuple[Levels, Clock]:
    tables = Levels(
        discount=discount_factors(slots, market),
        vol=_vols(slots, market),
        spot=market.spots.array,
        fx=jnp.exp(slots.fx_powers @ jnp.log(market.fx.array)),
        credit=credit_levels(slots.credit, market, clock_of(market))
        if slots.credit
        else jnp.zeros(0),
    )
    return tables, clock_of(market)
