"""Distance, neighbours and interpolation."""

from l96run.geometry.grid import Grid

__all__ = ["Grid"]
