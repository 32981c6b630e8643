"""The products that a book may hold."""

from jaxrisk.products._baskets import BASKETS
from jaxrisk.products._bond_options import BOND_OPTIONS
from jaxrisk.products._bonds import BONDS
from jaxrisk.products._callable_bonds import CALLABLE_BONDS
from jaxrisk.products._caps import CAPS
from jaxrisk.products._cds import CDS
from jaxrisk.products._options import OPTIONS
from jaxrisk.products._shares import SHARES

PRODUCTS = (
    CAPS,
    BONDS,
    CALLABLE_BONDS,
    BOND_OPTIONS,
    SHARES,
    OPTIONS,
    CDS,
    BASKETS,
)
