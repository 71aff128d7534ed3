"""Ensemble smoothers: estimates that have also seen later observations."""

from l96run.methods.ensemble import denkf, enkf_n
from l96run.methods.smoothers import enks, ienks

__all__ = ["denkf", "enkf_n", "enks", "ienks"]
