"""The products that a book may hold."""

from jaxrisk.products._bonds import BONDS
from jaxrisk.products._caps import CAPS
from jaxrisk.products._options import OPTIONS
from jaxrisk.products._shares import SHARES

PRODUCTS = (
    CAPS,
    BONDS,
    SHARES,
    OPTIONS,
)
