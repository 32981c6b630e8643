"""The value of one option on a share."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrisk.dates._days import to_date
from jaxrisk.models import _american
from jaxrisk.models._black import black, black_scholes
from jaxrisk.models._reset import reset_value
from jaxrisk.models._reset_window import ResetRule, moving_average, reset_bonus, strike_after
from jaxrisk.numerics._elementary import log_positive, positive_part, smallest
from jaxrisk.products._product import Pricer, Row

_BIVARIATE_COST = 16


class Option(NamedTuple):
    """It reads its spot, its vol, and discount factors that end with the one to expiry."""

    shares: Any
    strike: Any
    vol: Any
    dividend_yield: Any
    expiry_day: Any
    is_call: Any
    reset: Any = None


class ResetDate(NamedTuple):
    """``close`` is NaN if the history does not hold it."""

    day: Any
    close: Any


class ResetWindow(NamedTuple):
    """The trading days that the averages span. Padding repeats the last, and is not ``tested``."""

    days: Any
    closes: Any
    tested: Any
    rule: ResetRule


def _held(row: Row) -> Array:
    """An option is still in the book on its expiry date, at its intrinsic value."""
    return jnp.where(row.terms.expiry_day >= row.clock.paid_until, row.terms.shares, 0.0)


def _life(row: Row) -> Array:
    return positive_part(row.clock.years_to(row.terms.expiry_day))


def _discount(row: Row, read: int = -1, day: Array | None = None) -> Array:
    """Once the day has come, whatever it settles is settled at the spot."""
    day = row.terms.expiry_day if day is None else day
    return jnp.where(row.clock.years_to(day) > 0, row.seen.discount[read], 1.0)


def _flat_rate(discount: Array, years: Array) -> Array:
    return -log_positive(discount) / jnp.where(years > 0, years, 1.0)


def european_value(row: Row) -> Array:
    option, life = row.terms, _life(row)
    prepaid = row.seen.spot * jnp.exp(-option.dividend_yield * life)
    vol = option.vol + row.seen.vol
    return _held(row) * black(
        prepaid, option.strike * _discount(row), vol, life, call=option.is_call
    )


def _american_value(row: Row) -> Array:
    option, life = row.terms, _life(row)
    rate, vol = _flat_rate(_discount(row), life), option.vol + row.seen.vol
    return _held(row) * _american.american(
        row.seen.spot, option.strike, vol, life, rate, option.dividend_yield, call=option.is_call
    )


def _reset_date_value(row: Row) -> Array:
    option, reset, life = row.terms, row.terms.reset, _life(row)
    happened = (reset.day <= row.clock.as_of) & ~jnp.isnan(reset.close)
    favours = jnp.where(option.is_call, reset.close < option.strike, reset.close > option.strike)
    return _held(row) * reset_value(
        row.seen.spot,
        jnp.where(happened & favours, reset.close, option.strike),
        option.vol + row.seen.vol,
        (jnp.where(happened, life, row.clock.years_to(reset.day)), life),
        (_discount(row, 0, reset.day), _discount(row)),
        option.dividend_yield,
        option.is_call,
    )


def _inspect_reset_date(row: Row) -> tuple[Array, Array]:
    reset = row.terms.reset
    return (reset.day >= row.clock.as_of) | ~jnp.isnan(reset.close) | (_held(row) == 0), reset.day


def _inspect_window(row: Row) -> tuple[Array, Array]:
    window = row.terms.reset
    missing = (window.days < row.clock.as_of) & jnp.isnan(window.closes)
    return ~missing.any() | (_held(row) == 0), window.days[missing.argmax()]


def _explain_missing_close(_: Option, day: float) -> str:
    return (
        f"its strike depends on the close of {to_date(day)}, which --prices does not hold. Give a "
        "longer history, or enter the present strike and clear the reset columns."
    )


def _reset_window_value(row: Row, is_american: bool) -> Array:
    option, window, spot = row.terms, row.terms.reset, row.seen.spot
    vol, carry, life = option.vol + row.seen.vol, option.dividend_yield, _life(row)
    length = len(window.days) - len(window.tested) + 1
    years = row.clock.years_to(window.days)
    published = (window.days <= row.clock.as_of) & ~jnp.isnan(window.closes)
    closes = jnp.where(published, window.closes, spot)
    past = window.tested & (years[length - 1 :] <= 0)
    lowest = smallest(jnp.where(past, moving_average(closes, length), jnp.inf), 0)
    strike = strike_after(option.strike, lowest, window.rule)

    to_end, near, far = positive_part(years[-1]), _discount(row, 0, window.days[-1]), _discount(row)
    after = (vol, life - to_end, _flat_rate(far / near, life - to_end), carry)

    def european_at_end(spot: Array, strike: Array) -> Array:
        return black_scholes(spot, strike, *after)

    bonus = reset_bonus(
        spot,
        strike,
        vol,
        _flat_rate(near, to_end) - carry,
        years=years,
        closes=closes,
        tested=window.tested,
        length=length,
        rule=window.rule,
        normals=row.shared,
        call_at_end=_american.tabulated_call(*after) if is_american else european_at_end,
    )
    plain = _american.american if is_american else black_scholes
    return _held(row) * (
        plain(spot, strike, vol, life, _flat_rate(far, life), carry) + near * bonus
    )


EUROPEAN = Pricer(european_value)
AMERICAN = Pricer(_american_value, cost=_american.COST)
RESET_DATE = Pricer(
    _reset_date_value, _inspect_reset_date, _explain_missing_close, cost=_BIVARIATE_COST
)


@functools.cache
def reset_window_pricer(is_american: bool, cost: int) -> Pricer:
    price = functools.partial(_reset_window_value, is_american=is_american)
    return Pricer(price, _inspect_window, _explain_missing_close, cost=cost)
