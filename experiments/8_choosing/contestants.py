"""The set-ups, the methods, and the ladders of values along which each method is tuned."""

import math
from typing import NamedTuple

from experiments.climbing import INFLATION, LENGTH, VARIANCE, Ladder, at_an_edge, climb, settings_at

RING = {"cycles": 350, "burn_in": 50, "initial": {"variance": 0.1}}
SET_UPS = {
    "every 6 hours": RING,
    "every 24 hours": RING | {"observations": {"every": 4}},
    "every 48 hours": RING | {"observations": {"every": 8}},
    "arctan x, every 12 hours": RING | {"observations": {"every": 2, "operator": "arctan", "error_variance": 0.0025}},
    "ln |x|, every 12 hours": RING | {"observations": {"every": 2, "operator": "log_abs", "error_variance": 0.1}},
}
LORENZ63 = {"model": "lorenz63", "cycles": 1000, "observations": {"every": 25, "error_variance": 2}}


class Contestant(NamedTuple):
    method: dict
    ladders: tuple[Ladder, ...]
    sizes: tuple = (5, 10, 20, 40)

    def tuned(self, set_up):
        """For each ensemble size: the error, its settings, and the keys whose best value ends its ladder."""
        ladders, found = self.ladders, []
        place = tuple(ladder.values.index(ladder.first) for ladder in ladders)
        for size in self.sizes:
            method = self.method | ({"members": size} if size else {})
            error, best = climb(set_up | {"method": method}, ladders, place)
            place = best if error < math.inf else place
            settings, edges = settings_at(ladders, best), at_an_edge(ladders, best)
            found.append({"members": size, "error": error, "settings": settings, "edges": edges})
        return found


CERTAINTY = Ladder("method.certainty", (32, 16, 8, 4, 2, 1, 0.5, 0.25, 0.12, 0.06), 1)
SHARE = Ladder("method.effective_share", (0.02, 0.05, 0.12, 0.25, 0.45, 0.65, 0.8, 0.9, 0.95), 0.45)
BETA = Ladder("method.eps_beta", (0.0015, 0.003, 0.006, 0.012, 0.025, 0.05, 0.1, 0.2, 0.4, 0.7, 1), 0.1)
JITTER = Ladder("method.jitter", (0.2, 0.35, 0.55, 0.9, 1.5, 2.4, 3.5, 5, 8), 2.4)

IENKS = {"name": "ienks", "rotate": True, "window": 2, "shift": 1, "tolerance": 0.02, "max_iterations": 10}
ON_THE_RING = {
    "LETKF": Contestant({"name": "letkf", "rotate": True}, (INFLATION, LENGTH)),
    "DEnKF": Contestant({"name": "denkf"}, (INFLATION, LENGTH)),
    "corrected EnSRF": Contestant({"name": "ensrf", "sampling_error_correction": True}, (INFLATION,)),
    "ETKF": Contestant({"name": "etkf", "rotate": True}, (INFLATION,), (10, 20, 40)),
    "EnKF-N": Contestant({"name": "enkf_n", "rotate": True}, (CERTAINTY,), (10, 20, 40)),
    "iEnKS": Contestant(IENKS, (INFLATION,), (10, 20, 40)),
    "local iEnKS": Contestant(IENKS, (INFLATION, LENGTH), (5, 10)),
    "hybrid": Contestant(
        {"name": "hybrid", "ensemble_weight": 0.9, "tolerance": 1e-3, "probes": 0}, (INFLATION, LENGTH), (5, 10)
    ),
    "RHF": Contestant({"name": "rhf"}, (INFLATION, LENGTH), (10, 20, 40)),
    "LNETF": Contestant({"name": "lnetf"}, (INFLATION, LENGTH), (20, 40)),
    "LPF": Contestant({"name": "lpf"}, (SHARE, LENGTH), (20, 40)),
    "EnSF": Contestant({"name": "ensf", "steps": 100}, (BETA,), (20,)),
    "3D-Var": Contestant({"name": "3dvar", "probes": 0}, (VARIANCE,), (None,)),
    "4D-Var": Contestant({"name": "4dvar", "window": 2, "shift": 1, "probes": 0}, (VARIANCE,), (None,)),
}
ON_LORENZ63 = {
    "ETKF": Contestant({"name": "etkf", "rotate": True}, (INFLATION,), (5, 10, 30, 100)),
    "iEnKS": Contestant(IENKS | {"window": 1}, (INFLATION,), (5, 10, 30, 100)),
    "RHF": Contestant({"name": "rhf", "localization": "none"}, (INFLATION,), (10, 30, 100)),
    "LPF": Contestant({"name": "lpf", "localization": "none"}, (SHARE,), (30, 100)),
    "particle": Contestant({"name": "particle", "resample_below": 0.3}, (JITTER,), (30, 100, 300, 1000)),
}
