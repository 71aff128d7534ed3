"""How well a run predicts its observations: scores that need no truth."""

import numpy as np

from l96run.diagnostics.running_sums import RunningSums, row_sums
from l96run.diagnostics.segments import Estimate
from l96run.runtime.arrays import Array, Block


class FitSums(RunningSums):
    def series(self, block: Block, at_stations: Block) -> dict[str, Array]:
        present, omb = at_stations["present"], at_stations["omb"]
        r = np.where(present, at_stations["r"], 1)
        assumed = r + at_stations["hbh"]
        return super().series(block, at_stations) | {
            "misfit": row_sums(omb * omb / assumed + np.log(assumed)),
            "r_factor": np.vecdot(at_stations["oma"], omb / r),
        }

    def scores(self) -> dict[str, Estimate]:
        """Means per report after the burn-in. With S = HBHᵀ + R as assumed:

        `misfit` is OMB²/S + ln S, `r_factor` is OMA OMB / R, and `omb_square` is OMB².
        """
        sums = self.segments
        names = {"misfit": "misfit", "r_factor": "r_factor", "omb_square": "innovation_estimated"}
        return {key: sums.estimate(sums[name], sums["present"]) for key, name in names.items()}
