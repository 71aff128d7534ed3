"""Ensemble smoothers: estimates that have also seen later observations."""

from l96run.methods.smoothers import enks, ienks

__all__ = ["enks", "ienks"]
