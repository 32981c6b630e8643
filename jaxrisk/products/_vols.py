"""The vol columns, and which values of them are plausible."""

import numpy as np

from jaxrisk.products._trades import Column, Review, Trades, one_of

LARGEST_BARE_VOL = 3.0
LEAST_LOGNORMAL_VOL = 0.03
LARGEST_NORMAL_VOL = 0.1

VOL_TYPE = one_of(
    "vol_type",
    "lognormal",
    "normal",
    lognormal=("black", "shifted", "shifted lognormal"),
    normal=("bachelier",),
)
HULL_WHITE_COLUMNS = (Column("vol", "vol"), Column("mean_reversion", "vol"))


def review_vol(trades: Trades, review: Review, name: str, normal: np.ndarray) -> None:
    vol, bare = trades[name], review.unit(name) == ""
    review.fault(vol < 0, name, "is negative. A vol is zero or more")
    review.fault(
        ~normal & bare & (vol > LARGEST_BARE_VOL),
        name,
        "is read as a decimal, which makes it {percent}. Write {value}% if that is meant",
    )
    review.fault(
        normal & (vol >= LARGEST_NORMAL_VOL),
        name,
        "is {percent} of rate a year, too large for a normal vol. Write it like 80bp or 0.008",
    )


def review_rate_vol(trades: Trades, review: Review, name: str) -> None:
    """A vol whose kind the ``vol_type`` column gives."""
    review_vol(trades, review, name, trades["vol_type"] == "normal")
    review.fault(
        ~review.given("vol_type") & (review.unit(name) == "bp"),
        name,
        "is in basis points, like a normal vol. Say normal or lognormal in a vol_type column",
    )
    review.doubt(
        ~review.given("vol_type") & (trades[name] > 0) & (trades[name] < LEAST_LOGNORMAL_VOL),
        name,
        "is low for a lognormal vol, but was taken as one. Say which it is in a vol_type column",
    )


def review_hull_white(trades: Trades, review: Review) -> None:
    review_vol(trades, review, "vol", np.ones(len(trades), bool))
    speed = trades["mean_reversion"]
    review.fault(
        (speed < -0.05) | (speed > 1),
        "mean_reversion",
        "must be from -0.05 to 1 a year. Write it like 0.03 or 3%",
    )
