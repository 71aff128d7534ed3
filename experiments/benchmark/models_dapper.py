"""DAPPER's Kuramoto-Sivashinsky, in its own environment: models_dapper.py steps|wall|cpu.

`steps` prints states and the steps from them. Otherwise each line of input asks for a timed run of the LETKF.
"""

import json
import sys
import time

import dapper.da_methods as methods
import dapper.tools.progressbar
import numpy as np
from dapper.mods.KS import Model


def steps(dt, half_turns, size):
    model = Model(dt=dt, DL=half_turns, Nx=size)
    starts = model.x0 + np.linspace(0, 1, 5)[:, None] * np.random.default_rng(0).standard_normal(size)
    options = {"dt": dt, "length": half_turns * np.pi, "size": size}
    return {"options": options, "starts": starts.tolist(), "ends": model.step(starts, np.nan, dt).tolist()}


def run(case, cycles):
    from dapper.mods.KS.bocquet2019 import HMM

    members, width, factor = case
    HMM.tseq.BurnIn = 0
    HMM.tseq.Ko = cycles - 1
    truth, observations = HMM.simulate()
    experiment = methods.LETKF(N=members, loc_rad=width / 1.82, infl=factor, rot=True)
    clock = time.process_time if sys.argv[1] == "cpu" else time.perf_counter
    began = clock()
    experiment.assimilate(HMM, truth, observations, liveplots=False)
    return {"run": clock() - began}


if __name__ == "__main__":
    dapper.tools.progressbar.disable_progbar = True
    if sys.argv[1] == "steps":
        print(json.dumps([steps(0.5, 32, 128), steps(0.25, 32, 128), steps(0.25, 22, 90)]))
    else:
        for line in sys.stdin:
            print(json.dumps(run(**json.loads(line))), flush=True)
