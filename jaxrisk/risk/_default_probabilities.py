"""Default probabilities from firms' equity, from a rating table, or from spreads."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxrisk._errors import ConvergenceError, InputError, require, some_of
from jaxrisk.market._curve import tenor_years
from jaxrisk.market._hazard import HazardCurve
from jaxrisk.market._market import Market
from jaxrisk.models._structural import black_cox, implied_assets, merton
from jaxrisk.risk._credit import named_hazards


@jax.jit
def _solve_firms(firms: dict[str, Any], rate: float) -> dict[str, Any]:
    assets, vol = implied_assets(
        firms["equity"], firms["equity_vol"], firms["debt"], firms["horizon"], rate
    )
    terms = (assets, firms["debt"], vol, firms["horizon"], rate)
    early = black_cox(*terms, barrier=firms["barrier"], drift=firms["drift"]).default_probability
    return {"assets": assets, "asset_vol": vol, "first_passage_probability": early} | merton(
        *terms, drift=firms["drift"]
    )._asdict()


def from_firms(firms: pd.DataFrame, rate: float) -> pd.DataFrame:
    """Merton's model, and Black and Cox's first passage on the same assets."""
    inputs = firms.fillna({"drift": rate, "barrier": firms["debt"]})
    solved = jax.device_get(
        _solve_firms({name: column.to_numpy(float) for name, column in inputs.items()}, rate)
    )
    columns = [
        "assets",
        "asset_vol",
        "distance_to_default",
        "default_probability",
        "first_passage_probability",
        "debt_value",
        "spread",
    ]
    table = pd.DataFrame(solved, firms.index)[columns]
    if len(failed := table.index[~np.isfinite(table).all(axis=1)]):
        raise ConvergenceError(
            f"No asset value and vol give the equity of {some_of(failed)}. Check its figures."
        )
    return table.assign(horizon=firms["horizon"]).reset_index()


def _rows(name: str, tenors: Any, years: np.ndarray, curve: HazardCurve) -> pd.DataFrame:
    chances = 1 - np.asarray(curve.survival(years))
    return pd.DataFrame(
        {
            "name": name,
            "tenor": list(tenors),
            "default_probability": chances,
            "hazard": np.asarray(curve.hazards),
        }
    )


def from_ratings(table: pd.DataFrame) -> pd.DataFrame:
    """``table`` has cumulative default probabilities by rating and tenor."""
    parts, faults = [], []
    for rating, row in table.iterrows():
        given = row.dropna()
        try:
            years = tenor_years(given.index)
            parts.append(
                _rows(str(rating), given.index, years, HazardCurve.from_cumulative(years, given))
            )
        except InputError as error:
            faults.append(f"{table.attrs.get('source', 'The table')}, rating {rating}: {error}")
    if faults:
        raise InputError(*faults)
    return pd.concat(parts, ignore_index=True)


def from_spreads(market: Market) -> pd.DataFrame:
    """The bootstrapped probability to each tenor, beside that from ``λ = s/(1 - R)``."""
    require(
        len(market.curves) == 1, "Spreads need one discount curve. Pass --curve FILE or --rate."
    )
    names, tenors, years = (
        market.recoveries.names,
        market.spread_tenors,
        tenor_years(market.spread_tenors),
    )
    spreads, recoveries = (
        np.asarray(market.spreads.array).reshape(len(names), -1),
        np.asarray(market.recoveries.array),
    )
    (curve,) = market.curves.values()
    hazards = named_hazards(curve, market, names, spreads, recoveries)
    columns = {
        "spread": spreads,
        "default_probability": 1 - np.asarray(hazards.survival(years)),
        "hazard": np.asarray(hazards.hazards),
        "approximation": -np.expm1(-spreads / (1 - recoveries[:, None]) * years),
    }
    index = pd.MultiIndex.from_product([names, tenors], names=["name", "tenor"])
    return pd.DataFrame(
        {key: values.ravel() for key, values in columns.items()}, index
    ).reset_index()
