"""Count the arithmetic of an LETKF's analysis, and time a large matrix product: arithmetic.py CONFIG."""

import json
import sys
import timeit

import numpy as np

import l96run
from l96run.config.source import read_source
from l96run.kernels.local_transform import LIMITS, chebyshev_series
from l96run.planning.plan import plan_assimilation


def operations(anomalies, taper):
    """Multiplications and additions that the transform needs for every site observed with R = I."""
    members, total = len(anomalies), 0
    for weights in taper:
        C = (anomalies * weights) @ anomalies.T / (members - 1)
        degree = chebyshev_series()[0][np.searchsorted(LIMITS, np.linalg.norm(C))]
        total += 2 * (np.count_nonzero(weights) * members * (members + 3) // 2 + int(degree) * members**2)
    return int(total)


def main(config):
    settings = read_source(config).data | {"cycles": 30, "initial": {"variance": 0.05}}
    result = l96run.assimilate(settings | {"output": {"ensemble": True}}, output="members.h5")
    members, sites = result.read("background_ensemble", -1), result["station"]
    taper = plan_assimilation(read_source(settings)).method.taper.between(sites, sites, l96run.Grid.ring(sites.size))
    square = np.ones((600, 600))
    peak = 2 * 600**3 / min(timeit.repeat(lambda: square @ square, repeat=30, number=1))
    print(json.dumps({"operations": operations(members - members.mean(axis=0), taper), "peak": peak}))


if __name__ == "__main__":
    main(sys.argv[1])
