"""Models as plain functions of arrays, which work under ``jit``, ``vmap`` and ``grad``."""

from jaxrisk.models._american import american
from jaxrisk.models._black import bachelier, black, black_scholes
from jaxrisk.models._cos_options import cos_price, cos_price_within
from jaxrisk.models._hjm import HJM
from jaxrisk.models._levy import CGMY, NIG, Brownian, VarianceGamma
from jaxrisk.models._market_model import LiborMarketModel, humped_vol
from jaxrisk.models._reset import reset_option
from jaxrisk.models._short_rate import CIR, HullWhite, Vasicek

__all__ = [
    "CGMY",
    "CIR",
    "HJM",
    "NIG",
    "Brownian",
    "HullWhite",
    "LiborMarketModel",
    "VarianceGamma",
    "Vasicek",
    "american",
    "bachelier",
    "black",
    "black_scholes",
    "cos_price",
    "cos_price_within",
    "humped_vol",
    "reset_option",
]
