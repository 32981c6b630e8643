"""Special functions, solvers and tiling. Nothing here knows about finance."""

__all__: list[str] = []
