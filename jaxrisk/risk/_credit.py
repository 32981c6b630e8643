"""Spread risk by name, and the loss distribution of a pool."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxrisk._errors import InputError, require, some_of
from jaxrisk.dates._days import DAYS_PER_YEAR
from jaxrisk.market._history import history_of
from jaxrisk.market._market import Market, without_history
from jaxrisk.models._cds import bootstrap_hazards
from jaxrisk.models._copulas import Copula
from jaxrisk.models._pool import Pool
from jaxrisk.numerics._sampling import standard_error
from jaxrisk.products._binding import bind
from jaxrisk.products._book import Book
from jaxrisk.products._levels import Slots, market_levels
from jaxrisk.products._lookups import match_name
from jaxrisk.products._present_value import levels, values_and_slopes
from jaxrisk.risk._tail import var_and_es
from jaxrisk.risk._value import BASIS_POINT


@jax.jit
def _to_quotes(slots: Slots, market: Market, slopes: Array) -> tuple[Any, Any]:
    def credit(spreads: Any, recoveries: Any) -> Array:
        return market_levels(slots, market.replace(spreads=spreads, recoveries=recoveries))[
            0
        ].credit

    return jax.vjp(credit, market.spreads, market.recoveries)[1](slopes)


def spread_risk(book: Book, market: Market) -> pd.DataFrame:
    """The book's risk to each name's quotes, through the bootstrap, from one reverse pass.

    A row per name: the change for +1 bp at each tenor, their sum ``cs01``, and ``rec01`` for +1
    point of recovery with the spreads held still.
    """
    bound = bind(book, market)
    require(bound.slots.credit, "The book has no live credit trade.")
    _, (slopes, _) = values_and_slopes(bound, levels(bound, market))
    spreads, recoveries = jax.device_get(
        _to_quotes(bound.slots, without_history(market), slopes.credit)
    )
    names = pd.Index(market.recoveries.names, name="name")
    table = pd.DataFrame(
        spreads.array.reshape(len(names), -1) * BASIS_POINT, names, market.spread_tenors
    )
    return table.assign(cs01=table.sum(axis=1), rec01=recoveries.array / 100).loc[
        list(bound.credit_names)
    ]


def market_pool(
    market: Market,
    years: float,
    *,
    pool: str | None = None,
    correlation: float | None = None,
    factor_dof: int | None = None,
    name_dof: int | None = None,
) -> Pool:
    """A pool of the market's history, with quarterly ACT/360 premiums for ``years``.

    Its default probabilities are those that the spreads imply. ``correlation`` replaces the loadings.
    """
    pools = history_of(market)._pools
    name, curve = match_name(pool or "", pools, lone=True), match_name("", market.curves, lone=True)
    require(name, f"Give one pool with --pool, or name one of: {some_of(pools) or 'none'}.")
    require(curve, "Give one discount curve, with --curve FILE or --rate.")
    require(0 < years <= 50, f"--horizon is {years:g}. Give years, up to 50.")
    require(
        correlation is None or 0 <= correlation <= 0.95,
        f"--correlation is {correlation}. Give 0 to 0.95.",
    )
    members, known = pools[str(name)], market.recoveries.names
    found = [match_name(member, known) for member in members.names]
    missing = [member for member, match in zip(members.names, found, strict=True) if match is None]
    require(
        not missing, f"{some_of(missing)} of the pool have no spreads. Add them to --spreads FILE."
    )
    loadings = members.loadings if correlation is None else np.sqrt(correlation)
    require(
        not np.isnan(loadings).any(), "Pass --correlation, or give each name of the pool a loading."
    )
    places = [known.index(str(match)) for match in found]
    recoveries, times = (
        np.asarray(market.recoveries.array)[places],
        np.arange(years, 1e-9, -0.25)[::-1],
    )
    spreads = np.asarray(market.spreads.array).reshape(len(known), -1)[places]
    hazards = named_hazards(market.curves[str(curve)], market, members.names, spreads, recoveries)
    built = Pool.of(
        times,
        market.curves[str(curve)].discount(times),
        1 - hazards.survival(times),
        recoveries=recoveries,
        loadings=loadings,
        notionals=members.notionals,
        factor_dof=factor_dof,
        name_dof=name_dof,
    )
    scale, schedule = DAYS_PER_YEAR / 360, built.schedule
    return dataclasses.replace(
        built,
        schedule=schedule._replace(
            accruals=scale * schedule.accruals, on_default=scale * schedule.on_default
        ),
    )


def named_hazards(
    curve: Any, market: Market, names: tuple[str, ...], spreads: np.ndarray, recoveries: np.ndarray
) -> Any:
    try:
        return bootstrap_hazards(curve, market.date, market.spread_tenors, spreads, recoveries)
    except InputError as error:
        rows = (fault.removeprefix("Curve ").partition(":") for fault in error.faults)
        raise InputError(*(f"{names[int(row)]}:{problem}" for row, _, problem in rows)) from None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class CreditLoss:
    """Default losses by the pool's last date, in its currency. ``var`` is the quantile itself.

    ``distribution`` has each ``loss`` and its ``probability``. Standard errors are for simulations.
    """

    expected_loss: float
    var: float
    es: float
    distribution: pd.DataFrame = dataclasses.field(repr=False)
    var_se: float | None = None
    es_se: float | None = None


def credit_loss(
    pool: Pool,
    *,
    confidence: float = 0.99,
    copula: Copula | None = None,
    paths: int = 65_536,
    seed: int = 0,
) -> CreditLoss:
    """From the pool's factor model, or by simulation under ``copula``."""
    require(0.5 < confidence < 1, f"--confidence is {confidence:g}. Give a level like 0.99.")
    total, errors = float(pool.notionals.sum()), {}
    last = dataclasses.replace(pool, defaults=pool.defaults[:, -1:])
    if copula is None:
        lattice, by_date = jax.device_get(
            jax.jit(Pool.loss_distribution, static_argnums=1)(last, last.lattice_size(2.0))
        )
        losses, chances = total * lattice, np.maximum(by_date[0], 0)
    else:
        batches = total * last.simulate(copula, paths=paths, seed=seed).losses()[..., 0]
        losses, counts = np.unique(np.round(batches / total, 12) * total, return_counts=True)
        chances = counts / counts.sum()
        errors = dict(
            zip(
                ("var_se", "es_se"),
                standard_error(np.array([var_and_es(b, confidence) for b in batches])).tolist(),
                strict=True,
            )
        )
    var = losses[min(int(np.searchsorted(np.cumsum(chances), confidence - 1e-12)), len(losses) - 1)]
    es = var + chances @ np.maximum(losses - var, 0) / (1 - confidence)
    distribution = pd.DataFrame({"loss": losses, "probability": chances})[chances > 0]
    return CreditLoss(
        expected_loss=float(chances @ losses),
        var=float(var),
        es=float(es),
        distribution=distribution,
        **errors,
    )
