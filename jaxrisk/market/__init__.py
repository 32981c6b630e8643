"""Curves, volatilities, one day's market and its history."""

import typing as _typing

from jaxrisk import _lazy

if _typing.TYPE_CHECKING:
    from jaxrisk.market._chain import OptionChain
    from jaxrisk.market._history import History
    from jaxrisk.market._market import Market
    from jaxrisk.market._vol_table import VolTable
    from jaxrisk.models.credit._hazard import HazardCurve
    from jaxrisk.models.rates._bootstrap import bootstrap, bootstrap_swaps, par_yields
    from jaxrisk.models.rates._curve import Curve

__all__ = [
    "Curve",
    "HazardCurve",
    "History",
    "Market",
    "OptionChain",
    "VolTable",
    "bootstrap",
    "bootstrap_swaps",
    "par_yields",
]

__getattr__ = _lazy.loader(__name__)
