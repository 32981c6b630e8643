"""Trades, books, and the one function that values them."""

from jaxrisk.products._book import Book
from jaxrisk.products._present_value import present_value

__all__ = ["Book", "present_value"]
