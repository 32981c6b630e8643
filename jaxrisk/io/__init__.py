"""Reading books and market data as people save them."""

from jaxrisk.io._bank_rates import read_bank_rates
from jaxrisk.io._book import read_book
from jaxrisk.io._borrowers import read_firms, read_ratings
from jaxrisk.io._cap_quotes import read_cap_quotes
from jaxrisk.io._chain import read_chain
from jaxrisk.io._covariance import read_covariance
from jaxrisk.io._history import read_history
from jaxrisk.io._holdings import read_holdings
from jaxrisk.io._pools import read_tranche_quotes
from jaxrisk.io._saved_fit import read_fit, write_fit
from jaxrisk.io._scenarios import read_scenarios
from jaxrisk.io._series import read_series

__all__ = [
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
    "write_fit",
]
