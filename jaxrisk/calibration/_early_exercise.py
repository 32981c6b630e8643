"""What early exercise and cash dividends add to Black's price of a chain's options."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.models._black import black
from jaxrisk.models.equity._american import Life
from jaxrisk.models.equity._exercise_boundary import TIMES
from jaxrisk.models.equity._lattice import lattice_option
from jaxrisk.runtime._devices import map_on_cores
from jaxrisk.runtime._kernels import kernel_with, large_kernel
from jaxrisk.runtime._tiles import bucket, pad

_EVEN_TIMES = np.linspace(0, 1, 257)
_OPTIONS_AT_ONCE = 32


class Share(NamedTuple):
    """``interest`` gives ``∫r dt`` up to some years. Without it each expiry's rate is flat."""

    spot: float | None = None
    interest: Callable[[np.ndarray], np.ndarray] | None = None
    dividend_years: np.ndarray = np.zeros(0)
    dividends: np.ndarray = np.zeros(0)

    def paid_by(self, years: np.ndarray, carry: np.ndarray) -> np.ndarray:
        """Today's value of the dividends up to each expiry, given its yield times its life."""
        if not self.interest:
            return np.zeros(len(years))
        times = self.dividend_years[None]
        values = self.dividends * np.exp(
            carry[:, None] * times / years[:, None] - self.interest(times)
        )
        return (values * (times <= years[:, None])).sum(axis=1)

    def carry(self, years: np.ndarray, prepaid: np.ndarray) -> np.ndarray:
        """The yield, times the life, that is left to explain some discounted forwards."""
        carry = np.zeros(len(years))
        for _ in range(20 if len(self.dividends) else 1) if self.spot else ():
            carry = np.log((self.spot - self.paid_by(years, carry)) / prepaid)
        return carry


class Options(NamedTuple):
    years: np.ndarray
    strike: np.ndarray
    is_call: np.ndarray
    discount: np.ndarray
    forward: np.ndarray


@kernel_with("is_american", compiler=large_kernel)
def _excess(
    options: Options,
    vol: Array,
    spot: Array,
    carry: Array,
    interest: Array,
    dividends: tuple[Array, Array] | None,
    is_american: bool,
) -> Array:
    def one(
        own: Options,
        vol: Array,
        spot: Array,
        carry: Array,
        interest: Array,
        dividends: tuple[Array, Array] | None,
    ) -> Array:
        years, strike, call, discount, forward = map(jnp.asarray, own)
        if dividends is None:
            price = Life(interest, carry * TIMES, vol * jnp.sqrt(years)).option(spot, strike, call)
        else:
            between = functools.partial(jnp.interp, xp=years * _EVEN_TIMES, fp=interest)
            price = lattice_option(
                spot, strike, vol, years, carry / years, call, between, dividends, is_american
            )
        return price - discount * black(forward, strike, vol, years, call=call)

    return jax.vmap(one)(options, vol, spot, carry, interest, dividends)


def excess_over_black(
    options: Options, vol: np.ndarray, share: Share, is_american: bool
) -> np.ndarray:
    """By the pricers that a book uses, so that its options have the chain's prices."""
    years, prepaid = options.years, options.discount * options.forward
    is_due = share.dividend_years <= years[:, None]
    excess, has_cash = np.zeros(len(years)), is_due.any(axis=1)
    spot, carry = (
        np.full(len(years), share.spot) if share.spot else prepaid,
        share.carry(years, prepaid),
    )
    for chosen, times in ((has_cash, _EVEN_TIMES), (~has_cash & is_american, TIMES)):
        interest = (
            share.interest(np.outer(years, times))
            if share.interest
            else np.outer(-np.log(options.discount), times)
        )
        dividends = None
        if times is _EVEN_TIMES and (most := int(is_due.sum(axis=1).max(initial=0))):
            both = np.minimum(share.dividend_years, years[:, None]), share.dividends * is_due
            dividends = tuple(
                np.pad(x[:, :most], ((0, 0), (0, bucket(most, 4) - most))) for x in both
            )
        columns = options, vol, spot, carry, interest, dividends

        def price(at: np.ndarray, columns: tuple[object, ...] = columns) -> np.ndarray:
            own = jax.tree.map(lambda column: pad(column[at], _OPTIONS_AT_ONCE), columns)
            return np.asarray(_excess(*own, is_american))[: len(at)]

        places = np.flatnonzero(chosen)
        parts = [
            places[at : at + _OPTIONS_AT_ONCE] for at in range(0, len(places), _OPTIONS_AT_ONCE)
        ]
        excess[places] = np.concatenate([np.zeros(0), *map_on_cores(price, parts)])
    return excess
