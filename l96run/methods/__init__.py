"""Assimilation methods, one a file, by family."""

from l96run.extension.registry import declare
from l96run.methods.base import Method

declare(
    "method",
    __name__,
    {
        "none": "free_run",
        "oi": "kalman.oi",
        "3dvar": "variational.var3d",
        "4dvar": "variational.var4d",
        "hybrid": "variational.hybrid",
        "ekf": "kalman.ekf",
        "enkf": "ensemble.enkf",
        "denkf": "ensemble.denkf",
        "ensrf": "ensemble.ensrf",
        "etkf": "ensemble.etkf",
        "enkf_n": "ensemble.enkf_n",
        "letkf": "ensemble.letkf",
        "rhf": "ensemble.rhf",
        "eks": "smoothers.eks",
        "enks": "smoothers.enks",
        "ienks": "smoothers.ienks",
        "particle": "particle.bootstrap",
        "lnetf": "particle.lnetf",
        "lpf": "particle.lpf",
        "ensf": "particle.ensf",
    },
)

__all__ = ["Method"]
