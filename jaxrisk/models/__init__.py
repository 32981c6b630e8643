"""Models as plain functions of arrays, which work under ``jit``, ``vmap`` and ``grad``."""

from jaxrisk.models._black import bachelier, black

__all__ = ["bachelier", "black"]
