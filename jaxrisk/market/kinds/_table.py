"""The kinds of market data, in the order of their risk factors."""

from typing import NamedTuple

from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from jaxrisk.market.kinds._credit import Spreads
from jaxrisk.market.kinds._curves import Curves
from jaxrisk.market.kinds._enquiry import Enquiry
from jaxrisk.market.kinds._fx import ExchangeRates
from jaxrisk.market.kinds._rate_quotes import RateQuotes
from jaxrisk.market.kinds._smiles import Smiles
from jaxrisk.market.kinds._spots import Spots
from jaxrisk.market.kinds._vols import Vols


class Levels(NamedTuple):
    """Market levels by kind: the slots that rows read, and the levels that a row then sees.

    Each field is None, an array, or a tuple of arrays. Use them by name: more will be added.

    Attributes:
        discount: Discount factors, from ``lookups.curves``.
        spot: Share prices, from ``lookups.spots``.
        fx: The value of the row's currency in the base. The engine applies it, and reads the
            trade's own unless the row has one from ``lookups.fx``.
        vol: What to add to a row's own vol, from ``lookups.vols``.
        credit: What quoted spreads imply, from ``lookups.credit``.
        quoted: A caplet's or a swaption's vol, from ``lookups.quoted``. Add ``vol`` to it.
        smile: An option's vol on its share's surface, from ``lookups.smiles``. Add ``vol`` to it.
    """

    discount: PyTree = None
    spot: PyTree = None
    fx: PyTree = None
    vol: PyTree = None
    credit: PyTree = None
    quoted: PyTree = None
    smile: PyTree = None

    def with_vol(self, own: ArrayLike) -> Array:
        """A row's own vol, plus what the market adds to it."""
        return sum((x for x in (self.quoted, self.smile) if x is not None), own + self.vol)


class Kinds:
    """One of each, for one book."""

    def __init__(self, enquiry: Enquiry) -> None:
        self.curves = Curves(enquiry)
        self.spots = Spots(enquiry)
        self.fx = ExchangeRates(enquiry)
        self.vols = Vols(enquiry, self.curves, self.spots)
        self.credit = Spreads(enquiry, self.curves)
        self.quoted = RateQuotes(enquiry, self.curves, self.vols)
        self.smiles = Smiles(enquiry, self.spots)
