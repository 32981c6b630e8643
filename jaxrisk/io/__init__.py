"""Reading books and market data as people save them."""

import typing as _typing

from jaxrisk import _lazy

if _typing.TYPE_CHECKING:
    from jaxrisk.io._history import read_history
    from jaxrisk.io._saved_fit import read_fit, read_option_fit, write_fit
    from jaxrisk.io.layouts._bank_rates import read_bank_rates
    from jaxrisk.io.layouts._book import read_book
    from jaxrisk.io.layouts._borrowers import read_firms, read_ratings
    from jaxrisk.io.layouts._cap_quotes import read_cap_quotes
    from jaxrisk.io.layouts._chain import read_chain
    from jaxrisk.io.layouts._covariance import read_covariance
    from jaxrisk.io.layouts._holdings import read_holdings
    from jaxrisk.io.layouts._pools import read_tranche_quotes
    from jaxrisk.io.layouts._scenarios import read_scenarios
    from jaxrisk.io.layouts._series import read_series
    from jaxrisk.io.tables._source import Source

__all__ = [
    "Source",
    "read_bank_rates",
    "read_book",
    "read_cap_quotes",
    "read_chain",
    "read_covariance",
    "read_firms",
    "read_fit",
    "read_history",
    "read_holdings",
    "read_option_fit",
    "read_ratings",
    "read_scenarios",
    "read_series",
    "read_tranche_quotes",
    "write_fit",
]

__getattr__ = _lazy.loader(__name__)
