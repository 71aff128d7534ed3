"""Methods that minimise a cost function."""

from l96run.methods.variational import hybrid, var3d, var4d

__all__ = ["hybrid", "var3d", "var4d"]
