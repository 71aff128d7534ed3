"""Time the parts of a 20-member LETKF cycle, and count its arithmetic: time_parts.py CONFIG SIZE."""

import json
import sys
import timeit

import numpy as np

import l96run
from l96run.config.source import read_source
from l96run.kernels.local_transform import LIMITS, chebyshev_series
from l96run.observations import Report
from l96run.planning.plan import plan_assimilation
from l96run.threads import computing

CYCLES = 30


def fastest(task):
    timer = timeit.Timer(task)
    calls = max(1, timer.autorange()[0] // 5)
    return min(timer.repeat(15, calls)) / calls


def operations(anomalies, taper):
    """Multiplications and additions that the transform needs for every site observed with R = I."""
    members, total = len(anomalies), 0
    for weights in taper:
        C = (anomalies * weights) @ anomalies.T / (members - 1)
        degree = chebyshev_series()[0][np.searchsorted(LIMITS, np.linalg.norm(C))]
        total += 2 * (np.count_nonzero(weights) * members * (members + 3) // 2 + int(degree) * members**2)
    return int(total)


def main(config, size):
    settings = read_source(config).data | {"model": {"size": size}, "cycles": CYCLES, "initial": {"variance": 0.05}}
    result = l96run.assimilate(settings | {"output": {"ensemble": True}}, output="parts.h5")
    members, y = result.read("background_ensemble", -1), result.read("observation", -1)
    result.path.unlink()
    plan, background = plan_assimilation(read_source(settings)), l96run.Ensemble.of(members)
    H, model = plan.observing.H, plan.config.model
    window = [background], [background], [Report(H, y, np.ones(size))]
    with computing():
        found = {
            "forecast": fastest(lambda: model.step(members)),
            "analysis": fastest(lambda: plan.method.analyse_window(*window, None)),
        }
        if size == 40:
            square = np.ones((600, 600))
            found["peak"] = 2 * 600**3 / fastest(lambda: square @ square)
            found["operations"] = operations(background.anomalies, plan.method.taper.between(*[H.positions] * 2, size))
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
