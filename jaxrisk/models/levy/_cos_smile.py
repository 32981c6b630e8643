"""European options at many strikes, under a Lévy process or Heston's model, by the COS method.

Prices are undiscounted puts on a forward of one. A call follows by parity, since its own payoff has
no bound.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxrisk._errors import ConvergenceError, require
from jaxrisk.models.levy._cos_options import martingale
from jaxrisk.models.levy._heston import Heston
from jaxrisk.models.levy._levy import MODELS, Levy
from jaxrisk.numerics._elementary import as_floats, cos_sin_pi, log_positive, positive_part
from jaxrisk.numerics._shapes import Batch, Flags, Floats, Scalar
from jaxrisk.runtime._devices import map_on_cores
from jaxrisk.runtime._kernels import kernel
from jaxrisk.runtime._tiles import bucket, pad

Model = Levy | Heston
OPTION_MODELS: dict[str, type[Model]] = {**MODELS, "heston": Heston}

BLOCK, MOST_TERMS = 64, 1 << 15
LEAST_WIDTH, _MOST_ROUNDS = 12.0, 12
_PROBES = np.array([0.25, 0.5])
_TERMS = np.unique(BLOCK * np.round(2 ** np.arange(0, 9.01, 0.25))).astype(int)
_UNTAPERED = 0.6


def log_characteristic(model: Model, u: Array, years: Scalar) -> Array:
    if isinstance(model, Heston):
        return model.log_characteristic(u + 0j, years)
    return years * martingale(model.exponent)(u + 0j)


def _range(model: Model, years: Scalar, width: Floats) -> tuple[Scalar, Scalar]:
    """``width × √(c2 + √c4)`` on each side, with the cumulants from two values near zero."""
    near, far = -2 * log_characteristic(model, jnp.asarray(_PROBES), years).real / _PROBES**2
    fourth = 12 * jnp.abs(near - far) / (_PROBES[1] ** 2 - _PROBES[0] ** 2)
    reach = width * jnp.sqrt(near + jnp.sqrt(fourth))
    reach, middle = lax.stop_gradient((jnp.asarray(reach), -near / 2))
    return middle - reach, reach


def _terms_of_puts(
    model: Model,
    years: Scalar,
    log_strikes: Array,
    ends: tuple[Scalar, Scalar],
    index: Array,
    terms: Floats,
) -> Float[Array, " strikes"]:
    """The sum of some terms. The last ones fade out, or a peaked density would ring."""
    low, high = ends
    u = np.pi * index / (high - low)
    fading = jnp.clip((index / terms - _UNTAPERED) / (1 - _UNTAPERED), 0, 1)
    taper = jnp.where(index == 0, 0.5, 1 - fading**3 * (10 - fading * (15 - 6 * fading)))
    series = taper * jnp.exp(log_characteristic(model, u, years) - 1j * u * low).real
    edge = jnp.clip(log_strikes, low, high)[:, None]
    cos, sin = cos_sin_pi((edge - low) / (high - low) * index[None])
    cash = jnp.where(index[None] == 0, edge - low, sin / jnp.where(index == 0, 1.0, u)[None])
    share = (jnp.exp(edge) * (cos + u[None] * sin) - jnp.exp(low)) / (1 + u**2)[None]
    return (jnp.exp(log_strikes)[:, None] * cash - share) @ series * (2 / (high - low))


def puts(model: Model, years: Scalar, log_strikes: Array, width: Floats, terms: int) -> Array:
    index = jnp.arange(terms, dtype=float)
    return _terms_of_puts(model, years, log_strikes, _range(model, years, width), index, terms)


class Effort(NamedTuple):
    """By expiry, the reach of the range and the number of terms, a multiple of ``BLOCK``."""

    width: Float[np.ndarray, " expiries"]
    terms: Int[np.ndarray, " expiries"]


def puts_by_expiry(
    model: Model,
    years: Floats,
    log_strikes: Float[Array | np.ndarray, "expiries strikes"],
    effort: Effort,
) -> Float[Array, "expiries strikes"]:
    """One kernel serves any number of terms. So it can be differentiated in forward mode alone."""

    def expiry(own: tuple[Scalar, Array, Effort]) -> Array:
        life, strikes, (width, terms) = own
        ends = _range(model, life, width)

        def add(block: Array, total: Array) -> Array:
            index = BLOCK * block + jnp.arange(BLOCK, dtype=float)
            return total + _terms_of_puts(model, life, strikes, ends, index, terms)

        return lax.fori_loop(0, terms // BLOCK, add, jnp.zeros(len(strikes)))

    return lax.map(expiry, (years, log_strikes, effort))


puts_now = kernel(puts_by_expiry)


@kernel
def _omitted(model: Model, years: Array, width: Array) -> Float[Array, "expiries choices"]:
    """For each number of terms, about what the terms from the taper on could add."""

    def expiry(life: Scalar, width: Scalar) -> Array:
        low, high = _range(model, life, width)
        u = np.pi * _UNTAPERED * _TERMS / (high - low)
        return jnp.exp(log_characteristic(model, u, life).real) / (u**2 * (high - low))

    return jax.vmap(expiry)(years, width)


def effort_for(
    model: Model,
    years: np.ndarray,
    log_strikes: np.ndarray,
    tolerance: float,
    most_terms: int = MOST_TERMS,
    wanted: np.ndarray | bool = True,
    least: Effort | None = None,
) -> tuple[Effort, np.ndarray]:
    """What each expiry needs, and the change that a wider range and finer terms make to its prices.

    One that is not ``wanted`` gets no terms. The search starts from ``least``.
    """

    def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (np.abs(first - second) / np.maximum(np.exp(log_strikes), 1)).max(axis=1)

    def prices(width: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return np.asarray(puts_now(model, years, log_strikes, Effort(width, terms)))

    width, fewest = least or (np.full(len(years), LEAST_WIDTH), 0)
    more = np.ones(len(years))
    is_short, error = np.broadcast_to(wanted, len(years)), np.zeros(len(years))
    for _ in range(_MOST_ROUNDS):
        is_enough = np.asarray(_omitted(model, years, width)) < 10 * tolerance
        terms = np.where(is_enough.any(axis=1), _TERMS[is_enough.argmax(axis=1)], most_terms)
        terms = more * np.maximum(terms, fewest)
        terms = np.minimum(BLOCK * np.ceil(terms / BLOCK).astype(int), most_terms) * wanted
        effort = Effort(width, terms)
        trials = (width, terms * is_short), (1.5 * width, 3 * terms * is_short)
        found, better = map_on_cores(lambda trial: prices(*trial), trials)
        error = np.where(is_short, distance(found, better), error)
        # Once the terms run out, a wider range only makes each of them coarser.
        if not (is_short := ~(error <= tolerance) & (effort.terms < most_terms)).any():
            break
        finer = prices(width, 2 * effort.terms * is_short)
        lacks_terms = distance(found, finer) > distance(finer, better)
        more = np.where(is_short & lacks_terms, 1.5 * more, more)
        width = np.where(is_short & ~lacks_terms, 1.5 * width, width)
    return effort, error


def from_put(put: Batch, forward: Batch, strike: Batch, call: Flags) -> Batch:
    """An undiscounted price from the put on a forward of one. Rounding never takes it below intrinsic."""
    time_value = positive_part(forward * put - positive_part(strike - forward))
    return time_value + jnp.where(
        call, jnp.where(strike <= forward, forward - strike, 0.0), positive_part(strike - forward)
    )


def european_price(
    model: Model,
    spot: Floats,
    strike: Floats,
    expiry: Floats,
    rate: Floats = 0.0,
    dividend_yield: Floats = 0.0,
    *,
    call: Flags = True,
    terms: int | None = None,
    width: float = LEAST_WIDTH,
) -> Batch:
    """European options under Heston's model, or a Lévy process in years with a risk-neutral drift.

    By default the range and the terms are chosen for 1e-9 of the spot or strike, and
    ``ConvergenceError`` is raised if 1e-6 cannot be reached. Given ``terms``, this is a pure JAX
    function that checks nothing.

    >>> model = Heston(v0=0.0175, kappa=1.5768, theta=0.0398, sigma=0.5751, rho=-0.5711)
    >>> round(float(european_price(model, 100, 100, 1)), 6)
    5.785155
    """
    spot, strike, expiry, rate, carry = as_floats(spot, strike, expiry, rate, dividend_yield)
    forward, is_live = (
        spot * jnp.exp((rate - carry) * expiry),
        (expiry > 0) & (spot > 0) & (strike > 0),
    )
    years = jnp.where(is_live, expiry, 1.0).ravel()
    logs = log_positive(jnp.where(is_live, strike / forward, 1.0)).reshape(-1, 1)
    if terms is None:
        model.check()
        padded = [pad(np.asarray(x), bucket(len(years), 8)) for x in (years, logs)]
        effort, error = effort_for(model, padded[0], padded[1], 1e-10)
        if not error.max() <= 1e-6:
            raise ConvergenceError(
                f"The COS series still moves by {error.max():.2g} of the spot. Check the parameters."
            )
        found = puts_now(model, *padded, effort)[: len(years)]
    else:
        require(terms >= 2, f"terms is {terms}. Give 2 or more.")
        found = jax.vmap(lambda life, own: puts(model, life, own, width, terms))(years, logs)
    put = jnp.where(is_live, found.reshape(spot.shape), 0.0)
    return jnp.exp(-rate * positive_part(expiry)) * from_put(put, forward, strike, call)
