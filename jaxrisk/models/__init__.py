"""Models as plain functions of arrays, which work under ``jit``, ``vmap`` and ``grad``."""

from jaxrisk.models._american import american
from jaxrisk.models._black import bachelier, black, black_scholes
from jaxrisk.models._cos_options import cos_price, cos_price_within
from jaxrisk.models._levy import CGMY, NIG, Brownian, VarianceGamma
from jaxrisk.models._reset import reset_option

__all__ = [
    "CGMY",
    "NIG",
    "Brownian",
    "VarianceGamma",
    "american",
    "bachelier",
    "black",
    "black_scholes",
    "cos_price",
    "cos_price_within",
    "reset_option",
]
