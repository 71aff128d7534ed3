from l96run.extension.options import option
from l96run.extension.registry import register
from l96run.methods.ensemble.base import SquareRootFilter
from l96run.methods.ensemble.serial import SerialFilter


@register
class EnSRF(SquareRootFilter, SerialFilter):
    """Serial ensemble square-root filter: one observation at a time, with no perturbations.

    For each station in turn, with y its observed anomalies and ρ the taper:

        K = ρ Xᵀ y / (m - 1) / (HPHᵀ + R)
        mean += K (observation - its forecast)
        X -= y Kᵀ / (1 + √(R / (HPHᵀ + R)))
    """

    name = "ensrf"
    aliases = ("serial_ensrf", "eakf")
    finds_likelihood = True
    tuned = {"method": {"members": 10, "localization": "gaspari_cohn"}, "inflation": 1.05}

    members: int = option(28, "ensemble size", ge=2, le=10**15)
