"""Models as plain functions of arrays, which work under ``jit``, ``vmap`` and ``grad``."""

from jaxrisk.models._american import american
from jaxrisk.models._black import bachelier, black, black_scholes
from jaxrisk.models._reset import reset_option

__all__ = ["american", "bachelier", "black", "black_scholes", "reset_option"]
