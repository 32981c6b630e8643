"""Trades in two currencies."""
