"""The command line. Each command imports what it needs when it runs."""

from jaxrisk.cli._app import main

__all__ = ["main"]
