"""Which volatilities are plausible."""

import numpy as np

from jaxrisk.products._trades import Review, Trades

LARGEST_BARE_VOL = 3.0
LEAST_LOGNORMAL_VOL = 0.03
LARGEST_NORMAL_VOL = 0.1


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
        "is {percent} of rate a year, too large for a normal vol. Write it like 80bp or 0.008, "
        "or set vol_type to lognormal",
    )
