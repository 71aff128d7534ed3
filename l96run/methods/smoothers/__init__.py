"""Ensemble smoothers: estimates that have also seen later observations."""
