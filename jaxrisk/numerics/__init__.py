"""Special functions, solvers and tiling. Nothing here knows about finance."""

from jaxrisk.numerics._bessel import log_bessel_k

__all__ = ["log_bessel_k"]
