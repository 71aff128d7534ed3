"""Time DAPPER, in its own environment: time_dapper.py wall|cpu [CASE CYCLES]. Each line of input asks for a run."""

import json
import sys
import time

import dapper
import dapper.da_methods as methods
import dapper.tools.progressbar
import numpy as np
from dapper.mods.Lorenz96.sakov2008 import HMM

# DAPPER's `infl` multiplies an ensemble's spread, and the EKF's covariance once per unit of time.
CASES = {
    "3dvar": lambda: methods.Var3D(B=0.25 * np.eye(40)),
    "ekf": lambda: methods.ExtKF(infl=1.1**20),
    "enkf": lambda: methods.EnKF("PertObs", N=40, infl=1.124**0.5),
    "etkf": lambda: methods.EnKF("Sqrt", N=24, infl=1.05**0.5),
    "ensrf10": lambda: methods.SL_EAKF(N=10, loc_rad=5, infl=1.05**0.5),
    "letkf10": lambda: methods.LETKF(N=10, loc_rad=5, infl=1.05**0.5),
    "letkf20": lambda: methods.LETKF(N=20, loc_rad=5, infl=1.05**0.5),
}


clock = time.process_time if sys.argv[1] == "cpu" else time.perf_counter


def run(case, cycles, seed=1):
    dapper.set_seed(seed)
    HMM.tseq.BurnIn = 0
    HMM.tseq.Ko = cycles - 1
    truth, observations = HMM.simulate()
    experiment = CASES[case]()
    began = clock()
    experiment.assimilate(HMM, truth, observations, liveplots=False)
    experiment.stats.average_in_time()
    seconds = clock() - began
    return {"run": seconds, "rmse": float(experiment.stats.err.rms.a[min(200, cycles // 5) :].mean())}


if __name__ == "__main__":
    dapper.tools.progressbar.disable_progbar = True
    if sys.argv[2:]:
        run(sys.argv[2], int(sys.argv[3]))
    for line in sys.stdin:
        print(json.dumps(run(**json.loads(line))), flush=True)
