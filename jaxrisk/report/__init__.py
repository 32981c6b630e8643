"""Self-contained HTML pages, and their plots."""

__all__: list[str] = []
