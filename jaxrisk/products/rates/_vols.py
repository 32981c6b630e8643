"""The vol columns, and which values of them are plausible."""

import numpy as np

from jaxrisk.engine import Column, Review, Trades
from jaxrisk.market._names import LEAST_LOGNORMAL_VOL
from jaxrisk.products._columns import one_of

VOL_TYPE = one_of(
    "vol_type",
    "lognormal",
    "normal",
    lognormal=("black", "shifted", "shifted lognormal"),
    normal=("bachelier",),
)
HULL_WHITE_COLUMNS = (Column("vol", "vol"), Column("mean_reversion", "vol"))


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
        (speed < -0.05) | (speed > 1),
        "mean_reversion",
        "must be from -0.05 to 1 a year. Write it like 0.03 or 3%",
    )
