"""Special functions, solvers, and the division of work. Nothing here knows about finance."""

from jaxrisk.numerics._bessel import log_bessel_k
from jaxrisk.numerics._hosts import join_hosts

__all__ = ["join_hosts", "log_bessel_k"]
