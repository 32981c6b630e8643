"""From a chain of quotes to each expiry's variance, and the 30-day index."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrisk._errors import InputError, count, require, require_choice, some_of, warn
from jaxrisk.calibration._arbitrage import arbitrages, one_sided
from jaxrisk.market._chain import OptionChain
from jaxrisk.models._cboe import INDEX_YEARS, cboe_strip, thirty_day_index
from jaxrisk.models._implied import QuoteStatus, black_implied_vol
from jaxrisk.models._model_free import (
    LEAST_STRIKES,
    POINTS,
    forward_variance,
    model_free_variance,
    parity_forward,
    require_integration,
)
from jaxrisk.numerics._tiles import bucket, pad

_STATUSES = np.array([status.name.lower().replace("_", " ") for status in QuoteStatus])
_FIGURES = ("forward", "variance", "vol", "total_variance", "forward_variance")
_DETAILS = ("lowest_strike", "highest_strike", "truncation_error", "discretisation_error")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class ChainVols:
    """What ``implied_vol`` returns.

    Attributes:
        index: The 30-day vol in points, or None if no two expiries enclose 30 days.
        expiries: ``variance`` is per year, and ``forward_variance`` runs from the expiry before. The
            errors are in total variance. ``problems`` lists what is wrong with the quotes.
        skipped: Expiries that gave no variance, with the ``reason``.
        quotes: Each option's ``vol`` and ``status``, and its ``weight`` in the portfolio that
            replicates its expiry's total variance.
    """

    method: str
    index: float | None
    expiries: pd.DataFrame
    skipped: pd.DataFrame
    quotes: pd.DataFrame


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


def _invert(own: pd.DataFrame) -> _Inverted:
    years, rate, given = (float(own[name].iloc[0]) for name in ("years", "rate", "forward"))
    require(years > 0, "it has expired")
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


def _one_expiry(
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
    problems = [
        f"{status}: {_rows(failed)} left out"
        for status, failed in wanted[(wanted["status"] != "solved") & (wanted["bid"] > 0)].groupby(
            "status"
        )
    ]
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


def _add_forward_variances(rows: list[dict[str, Any]]) -> None:
    for at, row in enumerate(rows):
        if earlier := [other for other in rows[:at] if other["expiry"] != row["expiry"]]:
            near = earlier[-1]
            between = forward_variance(
                near["variance"], near["years"], row["variance"], row["years"]
            )
            row["forward_variance"] = between
            if between < 0:
                row["problems"].append(f"arbitrage: less total variance than {near['expiry']}")


def _index(expiries: pd.DataFrame) -> float | None:
    pairs = expiries[["variance", "years"]].to_numpy()
    near, far = pairs[pairs[:, 1] <= INDEX_YEARS], pairs[pairs[:, 1] > INDEX_YEARS]
    if len(near) and near[-1, 1] == INDEX_YEARS:
        return 100 * float(near[-1, 0]) ** 0.5
    return float(thirty_day_index(*near[-1], *far[0])) if len(near) and len(far) else None


def _prepared(
    chain: OptionChain, rate: float | None, spot: float | None, carry: float
) -> pd.DataFrame:
    quotes = chain.quotes.copy()
    for name in ("rate", "forward"):
        quotes[name] = quotes.groupby(["years", "series"])[name].transform("first")
    quotes["rate"] = quotes["rate"].fillna(np.nan if rate is None else rate)
    require(quotes["rate"].notna().all(), "The riskless rate is needed. Pass it like --rate 4%.")
    if spot is not None:
        require(0 < spot < np.inf, f"--spot is {spot:g}. Give a positive price.")
        grown = spot * np.exp((quotes["rate"] - carry) * quotes["years"])
        quotes["forward"] = quotes["forward"].fillna(grown)
    require(spot is not None or not carry, "--dividend-yield needs --spot.")
    quotes["bid"] = quotes["bid"].fillna(0.0)
    absent = quotes["ask"].isna() | ((quotes["ask"] == 0) & (quotes["bid"] > 0))
    status = np.select([absent, quotes["bid"] > quotes["ask"]], ["no quote", "crossed"], "not used")
    return quotes.assign(
        mid=(quotes["bid"] + quotes["ask"]) / 2, vol=np.nan, status=status, weight=0.0
    )


def implied_vol(
    chain: OptionChain,
    *,
    rate: float | None = None,
    spot: float | None = None,
    dividend_yield: float = 0.0,
    method: str | None = None,
    use: str = "otm",
    rule: str = "trapezoid",
    tails: str = "flat",
    points: int = POINTS,
) -> ChainVols:
    """Each expiry's model-free variance from mid prices of European options, and the 30-day index.

    Args:
        rate: Continuous, for expiries that have none in the chain.
        spot, dividend_yield: Give the forward, in place of put-call parity.
        method: ``cboe`` or ``spline``. The default is Cboe's for calls and puts with bids and asks,
            unless one of the spline's settings below is changed.
        use: ``otm`` for out-of-the-money options, ``calls`` or ``puts``.
        rule, tails, points: As in ``jaxrisk.models.model_free_variance``.
    """
    require_choice("--use", use, ("otm", "calls", "puts"))
    require_integration(rule, tails, points)
    quotes = _prepared(chain, rate, spot, dividend_yield)
    plain = (use, rule, tails, points) == ("otm", "trapezoid", "flat", POINTS)
    two_way = quotes[(quotes["bid"] > 0) & (quotes["ask"] > quotes["bid"])]["type"].nunique() == 2
    method = method or ("cboe" if plain and two_way else "spline")
    require_choice("--method", method, ("cboe", "spline"))
    require(
        plain or method == "spline", "--use, --rule, --tails and --points need --method spline."
    )

    rows, skipped = [], []
    settings = {"rule": rule, "tails": tails, "points": points}
    for (years, series), own in quotes.copy().groupby(["years", "series"]):
        label = {"expiry": own["expiry"].iloc[0], "series": series, "years": years}
        crossed = own[own["status"] == "crossed"]
        notes = [f"crossed: {_rows(crossed)} left out"] if len(crossed) else []
        try:
            inverted = _invert(own)
            quotes.loc[inverted.quotes.index, ["vol", "status"]] = inverted.quotes[
                ["vol", "status"]
            ]
            weights, row = _one_expiry(inverted, method, use, settings)
            quotes.loc[weights.index, "weight"] = weights
            rows.append(label | row | {"problems": notes + row["problems"]})
        except InputError as error:
            skipped.append(label | {"reason": "; ".join([str(error).rstrip("."), *notes])})
    _add_forward_variances(rows)

    def where(row: dict[str, Any]) -> str:
        return f"{chain.source}, expiry {row['expiry']} {row['series']}".strip()

    reasons = [f"{where(row)} was skipped: {row['reason']}." for row in skipped]
    if not rows:
        raise InputError(*reasons)
    for message in reasons + [f"{where(row)}: {text}." for row in rows for text in row["problems"]]:
        warn(message)
    labels = ["expiry", "series", "years"]
    expiries = pd.DataFrame(
        [row | {"problems": "; ".join(row["problems"])} for row in rows],
        columns=[*labels, "rate", *_FIGURES, "strikes", *_DETAILS, "problems"],
    )
    kept = [*labels, "type", "strike", "bid", "ask", "vol", "status", "weight", "row"]
    return ChainVols(
        method=method,
        index=_index(expiries),
        expiries=expiries,
        skipped=pd.DataFrame(skipped, columns=[*labels, "reason"]),
        quotes=quotes[kept],
    )
