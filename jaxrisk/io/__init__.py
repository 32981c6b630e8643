"""Reading books and market data as people save them."""

from jaxrisk.io._book import read_book
from jaxrisk.io._covariance import read_covariance
from jaxrisk.io._history import read_history
from jaxrisk.io._scenarios import read_scenarios

__all__ = ["read_book", "read_covariance", "read_history", "read_scenarios"]
