"""The products that a book may hold."""

from jaxrisk.products._bonds import BONDS
from jaxrisk.products._caps import CAPS

PRODUCTS = (
    CAPS,
    BONDS,
)
