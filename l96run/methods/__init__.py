"""Assimilation methods, one a file, and the parts they share. Importing this registers them."""

from l96run.methods import ekf, enkf, ensrf, etkf, free_run, letkf, oi, var3d, var4d
from l96run.methods.base import Method

__all__ = ["Method", "ekf", "enkf", "ensrf", "etkf", "free_run", "letkf", "oi", "var3d", "var4d"]
