"""Assimilation methods, one a file, by family. Importing this registers them."""

from l96run.methods import free_run
from l96run.methods.base import Method
from l96run.methods.ensemble import denkf, enkf, enkf_n, ensrf, etkf, letkf, rhf
from l96run.methods.kalman import ekf, oi

# isort: split
from l96run.methods import particle, smoothers, variational

__all__ = [
    "Method",
    "denkf",
    "ekf",
    "enkf_n",
    "enkf",
    "ensrf",
    "etkf",
    "free_run",
    "letkf",
    "oi",
    "particle",
    "rhf",
    "smoothers",
    "variational",
]
