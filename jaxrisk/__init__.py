"""A differentiable, vectorised pricing and risk engine.

Importing the package turns on JAX's 64-bit mode, unless ``JAX_ENABLE_X64`` is set. Names load on
first use, so that the command line can answer ``--help`` without importing JAX.
"""

import importlib as _importlib
import os as _os
import sys as _sys
import typing as _typing

__version__ = "0.1.0"

if "JAX_ENABLE_X64" not in _os.environ:
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        _os.environ["JAX_ENABLE_X64"] = "1"

if _typing.TYPE_CHECKING:
    from jaxrisk._errors import ConvergenceError, HostLostError, InputError, JaxriskWarning
    from jaxrisk.calibration import (
        Calibration,
        CapFit,
        ChainVols,
        EmbeddedVol,
        Fit,
        calibrate,
        calibrate_caps,
        embedded_vol,
        implied_correlations,
        implied_vol,
    )
    from jaxrisk.io import (
        read_bank_rates,
        read_book,
        read_cap_quotes,
        read_chain,
        read_covariance,
        read_firms,
        read_fit,
        read_history,
        read_holdings,
        read_ratings,
        read_scenarios,
        read_series,
        read_tranche_quotes,
        write_fit,
    )
    from jaxrisk.market import Curve, History, Market, OptionChain
    from jaxrisk.numerics import join_hosts
    from jaxrisk.products import Book, present_value
    from jaxrisk.risk import (
        Backtest,
        CreditLoss,
        ValueAtRisk,
        backtest,
        cash_flows,
        credit_loss,
        firm_default_probabilities,
        holdings_reinvestment_risk,
        market_pool,
        rating_default_probabilities,
        reinvestment_risk,
        revalue,
        spread_default_probabilities,
        spread_risk,
        stress,
        value,
        value_at_risk,
    )
    from jaxrisk.validation import reproduce, verify

__all__ = [
    "Backtest",
    "Book",
    "Calibration",
    "CapFit",
    "ChainVols",
    "ConvergenceError",
    "CreditLoss",
    "Curve",
    "EmbeddedVol",
    "Fit",
    "History",
    "HostLostError",
    "InputError",
    "JaxriskWarning",
    "Market",
    "OptionChain",
    "ValueAtRisk",
    "backtest",
    "calibrate",
    "calibrate_caps",
    "cash_flows",
    "credit_loss",
    "embedded_vol",
    "firm_default_probabilities",
    "holdings_reinvestment_risk",
    "implied_correlations",
    "implied_vol",
    "join_hosts",
    "market_pool",
    "present_value",
    "rating_default_probabilities",
    "read_bank_rates",
    "read_book",
    "read_cap_quotes",
    "read_chain",
    "read_covariance",
    "read_firms",
    "read_fit",
    "read_history",
    "read_holdings",
    "read_ratings",
    "read_scenarios",
    "read_series",
    "read_tranche_quotes",
    "reinvestment_risk",
    "reproduce",
    "revalue",
    "spread_default_probabilities",
    "spread_risk",
    "stress",
    "value",
    "value_at_risk",
    "verify",
    "write_fit",
]

# Searched in turn, so that a name loads no layer above its own.
_HOMES = (
    "_errors",
    "numerics",
    "market",
    "models",
    "products",
    "calibration",
    "risk",
    "io",
    "validation",
)


def __getattr__(name: str) -> _typing.Any:
    if name in _HOMES:
        return _importlib.import_module(f"jaxrisk.{name}")
    if name in __all__:
        for home in _HOMES:
            module = _importlib.import_module(f"jaxrisk.{home}")
            if name in module.__all__:
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'jaxrisk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
