"""The vol columns, and which values of them are plausible."""

import numpy as np

from jaxrisk.engine import Column, Lookups, Review, Trades
from jaxrisk.market._names import LEAST_LOGNORMAL_VOL, SPEEDS
from jaxrisk.products._columns import one_of

VOL_TYPE = one_of(
    "vol_type",
    "lognormal",
    "normal",
    lognormal=("black", "shifted", "shifted lognormal"),
    normal=("bachelier",),
)
HULL_WHITE_COLUMNS = (Column("vol", "vol"), Column("mean_reversion", "vol"))
USUAL_SPEED = 0.03


def review_rate_vol(trades: Trades, review: Review, name: str) -> None:
    """A vol whose kind the ``vol_type`` column gives."""
    review.vol(trades, name, trades["vol_type"] == "normal")
    assumed = ~review.given("vol_type") & (trades["vol_type"] != "normal")
    review.fault(
        assumed & (review.unit(name) == "bp"),
        name,
        "is in basis points, like a normal vol. Say normal or lognormal in a vol_type column",
    )
    review.doubt(
        assumed & (trades[name] > 0) & (trades[name] < LEAST_LOGNORMAL_VOL),
        name,
        "is low for a lognormal vol, but was taken as one. Say which it is in a vol_type column",
    )


def review_hull_white(trades: Trades, review: Review) -> None:
    review.vol(trades, "vol", np.ones(len(trades), bool))
    review_speed(trades, review)


def review_speed(trades: Trades, review: Review) -> None:
    speed = trades["mean_reversion"]
    review.fault(
        (speed < SPEEDS[0]) | (speed > SPEEDS[1]),
        "mean_reversion",
        "must be from -0.05 to 1 a year. Write it like 0.03 or 3%",
    )


def with_quoted_vols(trades: Trades, lookups: Lookups, for_caps: bool) -> Trades:
    """With each trade's ``sheet`` of quotes, or -1, and the kind of vol and the shift of that."""
    sheet = np.full(len(trades), -1, np.int8)
    if (blank := np.isnan(trades["vol"])).any():
        sheet[blank] = lookups.quoted.find(trades.take(blank), for_caps)
    kinds = [(one.vol_type, one.shift) for one in lookups.quoted.sheets]
    return with_kinds_of_vol(trades.with_columns(sheet=sheet), sheet, kinds)


def with_kinds_of_vol(trades: Trades, source: np.ndarray, kinds: list[tuple[str, float]]) -> Trades:
    """A vol is used as what its source says that it is, where that says so."""
    if not any(vol_type for vol_type, _ in kinds):
        return trades
    vol_type, shift = (np.array(x)[source] for x in zip(*kinds, ("", 0.0), strict=True))
    return trades.with_columns(
        vol_type=np.where(vol_type == "", trades["vol_type"], vol_type),
        shift=np.where(vol_type == "", trades["shift"], shift),
    )


def refuse_unreachable(trades: Trades, lookups: Lookups, strike: str) -> None:
    lookups.fault(
        trades.positions[
            (trades["vol_type"] == "lognormal") & (trades[strike] + trades["shift"] < 0)
        ],
        f"its {strike} is below minus the shift of its lognormal vols, where the rate cannot go. "
        "Give normal vols, or ones with a larger shift.",
    )


def with_speeds(trades: Trades, lookups: Lookups, is_fitted: np.ndarray) -> Trades:
    """Any mean reversion fits the swaptions that end with a trade, so it must be chosen."""
    blank = is_fitted & np.isnan(trades["mean_reversion"])
    lookups.note(
        trades.positions[blank],
        f"mean_reversion is blank for {{trades}}, and is taken as {USUAL_SPEED:.0%}. "
        "A higher one makes the choice of date worth more.",
    )
    return trades.with_columns(
        mean_reversion=np.where(blank, USUAL_SPEED, trades["mean_reversion"])
    )
