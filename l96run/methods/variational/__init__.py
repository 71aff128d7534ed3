"""Methods that minimise a cost function."""

from l96run.methods.variational import var3d, var4d

__all__ = ["var3d", "var4d"]
