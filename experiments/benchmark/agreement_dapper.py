"""Run one case in DAPPER, in its own environment: agreement_dapper.py FOLDER.

In the folder, case.json describes it and case.npz holds its start, truth and observations. The means, the spread and
the CPU time go to dapper.npz.
"""

import json
import sys
import time
from pathlib import Path

import dapper
import dapper.da_methods as methods
import dapper.mods as modelling
import dapper.tools.progressbar
import numpy as np
from dapper.mods import Lorenz63, Lorenz96
from dapper.tools.localization import nd_Id_localization

STEPS = {2: lambda x, t, dt: x, 3: Lorenz63.step}
"""By the size of the state."""


def set_up(case, given):
    size, sites = given["start"].shape[1], given["sites"]
    near = nd_Id_localization((size,), (1,), sites)
    observing = modelling.Operator(
        **modelling.partial_Id_Obs(size, sites),
        noise=case["error_variance"],
        # DAPPER's LNETF passes a time that its localizer no longer takes.
        localizer=lambda radius, direction, *rest: near(radius, direction, rest[-1]),
    )
    return modelling.HiddenMarkovModel(
        modelling.Operator(M=size, model=STEPS.get(size, Lorenz96.step), noise=0),
        observing,
        modelling.Chronology(case["dt"], dko=case["every"], Ko=len(given["observation"]) - 1, BurnIn=0),
        modelling.RV(M=size, func=lambda count: given["start"].copy()),
    )


def run(case, given):
    dapper.set_seed(1)
    truth = np.vstack([given["truth"][:1], given["truth"].repeat(case["every"], axis=0)])
    experiment, model = getattr(methods, case["method"])(**case["options"]), set_up(case, given)
    began = time.process_time()
    experiment.assimilate(model, truth, given["observation"], liveplots=False)
    seconds, means = time.process_time() - began, experiment.stats.mu
    found = {"seconds": seconds, "analysis": means.a, "spread": experiment.stats.spread.a}
    return found | ({"smoothed": means.s} if "Lag" in case["options"] else {})


if __name__ == "__main__":
    dapper.tools.progressbar.disable_progbar = True
    folder = Path(sys.argv[1])
    case, given = json.loads((folder / "case.json").read_text()), dict(np.load(folder / "case.npz"))
    np.savez(folder / "dapper.npz", **run(case, given))
