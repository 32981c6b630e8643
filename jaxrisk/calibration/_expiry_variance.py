"""One expiry of a chain: its forward, its vols and its variance."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrisk._errors import count, require, some_of
from jaxrisk.calibration._arbitrage import arbitrages, one_sided
from jaxrisk.calibration._parity import require_parity
from jaxrisk.models._implied import QuoteStatus, black_implied_vol
from jaxrisk.models.equity._cboe import cboe_strip
from jaxrisk.models.equity._model_free import LEAST_STRIKES, model_free_variance, parity_forward
from jaxrisk.runtime._tiles import bucket, pad

_STATUSES = np.array([status.name.lower().replace("_", " ") for status in QuoteStatus])


def _side(quotes: pd.DataFrame, kind: str, column: str, strikes: np.ndarray) -> np.ndarray:
    return quotes[quotes["type"] == kind].set_index("strike")[column].reindex(strikes).to_numpy()


def _forward(quotes: pd.DataFrame, discount: float) -> float:
    bid = quotes[quotes["bid"] > 0]
    strikes = np.unique(bid["strike"])
    calls, puts = (_side(bid, kind, "mid", strikes) for kind in ("call", "put"))
    require(
        np.isfinite(calls - puts).any(),
        "no strike has bids for both a call and a put to give the forward; pass --spot",
    )
    forward = float(parity_forward(strikes, calls, puts, discount=discount))
    require(forward > 0, f"put-call parity gives a forward of {forward:g}")
    return forward


def _by_cboe(
    quotes: pd.DataFrame, forward: float, discount: float
) -> tuple[pd.Series, dict[str, Any]]:
    quotes = quotes[quotes["status"] != "above maximum"]
    strikes = np.unique(quotes["strike"])
    call_bids, put_bids = (_side(quotes, kind, "bid", strikes) for kind in ("call", "put"))
    strip = cboe_strip(strikes, call_bids, put_bids, forward)
    at = np.searchsorted(strikes, quotes["strike"])
    chosen = np.where(quotes["type"] == "call", strip.calls[at], strip.puts[at])
    weights = pd.Series(chosen / discount, quotes.index)[chosen > 0]
    total = (weights * quotes["mid"]).sum() - (forward / strip.central_strike - 1) ** 2
    require(total > 0, "the strikes are too far apart for Cboe's sum; try --method spline")
    return weights, {"total_variance": total}


def _wanted(quotes: pd.DataFrame, forward: float, use: str) -> pd.DataFrame:
    if use != "otm":
        return quotes[quotes["type"] + "s" == use]
    if quotes["type"].nunique() == 1:
        return quotes
    return quotes[(quotes["type"] == "call") == (quotes["strike"] >= forward)]


def _by_spline(
    quotes: pd.DataFrame, forward: float, discount: float, settings: dict[str, Any]
) -> tuple[pd.Series, dict[str, Any]]:
    quotes = quotes[(quotes["status"] == "solved") & (quotes["bid"] > 0)].sort_values("strike")
    require(
        len(quotes) >= LEAST_STRIKES,
        f"{count(len(quotes), 'usable quote')}, where {LEAST_STRIKES} are needed",
    )
    result = model_free_variance(
        quotes["mid"].to_numpy(),
        forward,
        quotes["strike"].to_numpy(),
        float(quotes["years"].iloc[0]),
        call=(quotes["type"] == "call").to_numpy(),
        discount=discount,
        **settings,
    )
    figures = ("total_variance", "truncation_error", "discretisation_error")
    return pd.Series(np.asarray(result.portfolio), quotes.index), {
        name: float(getattr(result, name)) for name in figures
    }


def _rows(quotes: pd.DataFrame) -> str:
    return f"{count(len(quotes), 'quote')} (row {some_of(quotes['row'].unique())})"


class _Inverted(NamedTuple):
    """One expiry's usable quotes, with their vols and statuses."""

    quotes: pd.DataFrame
    years: float
    rate: float
    discount: float
    forward: float


def invert(own: pd.DataFrame) -> _Inverted:
    years, rate, given = (float(own[name].iloc[0]) for name in ("years", "rate", "forward"))
    require(years > 0, "it has expired")
    require(
        (own["status"] != "adjusted").all(),
        "it is an adjusted root, on another deliverable; give it a file of its own",
    )
    require_parity(own)
    discount, quotes = float(np.exp(-rate * years)), own[own["status"] == "not used"]
    forward = _forward(quotes, discount) if np.isnan(given) else given
    require(len(quotes), "it has no usable quote")
    size = bucket(len(quotes), 1024)
    mids, strikes, calls = (
        pad(column.to_numpy(), size)
        for column in (quotes["mid"], quotes["strike"], quotes["type"] == "call")
    )
    implied = black_implied_vol(mids, forward, strikes, years, call=calls, discount=discount)
    vols, statuses = (np.asarray(part)[: len(quotes)] for part in implied)
    return _Inverted(
        quotes.assign(vol=vols, status=_STATUSES[statuses]), years, rate, discount, forward
    )


def unsolved(quotes: pd.DataFrame) -> list[str]:
    """Why some quotes with a bid have no vol."""
    failed = quotes[
        quotes["status"].isin(_STATUSES) & (quotes["status"] != "solved") & (quotes["bid"] > 0)
    ]
    return [f"{status}: {_rows(own)} left out" for status, own in failed.groupby("status")]


def one_expiry(
    inverted: _Inverted, method: str, use: str, settings: dict[str, Any]
) -> tuple[pd.Series, dict[str, Any]]:
    """The quotes' weights, and one row of results."""
    quotes, years, rate, discount, forward = inverted
    wanted = _wanted(quotes, forward, use)
    weights, figures = (
        _by_cboe(quotes, forward, discount)
        if method == "cboe"
        else _by_spline(wanted, forward, discount, settings)
    )
    used = np.unique(quotes["strike"][weights.index])
    problems = unsolved(wanted)
    for kind, side in quotes.groupby("type"):
        problems += arbitrages(kind, *side[["strike", "bid", "ask"]].to_numpy().T, discount)  # type: ignore[call-arg]
    variance = figures["total_variance"] / years
    return weights, figures | {
        "rate": rate,
        "forward": forward,
        "variance": variance,
        "vol": variance**0.5,
        "strikes": len(used),
        "lowest_strike": used[0],
        "highest_strike": used[-1],
        "problems": [*problems, *one_sided(used, forward)],
    }


def left_out(own: pd.DataFrame, row: dict[str, Any]) -> list[str]:
    """Crossed quotes, and the unquoted options that leave gaps in the sum."""
    missing = own[:0]
    if row:
        inside = own[own["strike"].between(row["lowest_strike"], row["highest_strike"])]
        missing = _wanted(inside, row["forward"], "otm").query("status == 'no quote'")
    faults = {"crossed": own[own["status"] == "crossed"], "no quote": missing}
    return [f"{fault}: {_rows(quotes)} left out" for fault, quotes in faults.items() if len(quotes)]
