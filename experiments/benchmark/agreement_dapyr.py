"""One update of DAPyr's local particle filter, in its own environment: agreement_dapyr.py FOLDER.

In the folder, case.npz holds the problem. The analysis members and the CPU time go to dapyr.npz.
"""

import importlib
import importlib.util
import sys
import time
from pathlib import Path

import numpy as np

# The package is entered without running its __init__, which imports its models and their Fortran solver.
sys.modules["DAPyr"] = importlib.util.module_from_spec(importlib.util.find_spec("DAPyr"))
lpf_update = importlib.import_module("DAPyr.DA").lpf_update


def update(case):
    def likelihood(y, predicted):
        return np.exp(-((y - predicted) ** 2) / (2 * case["variance"]))

    analysis, failed = lpf_update(
        case["members"].T.copy(), case["predicted"].T.copy(), case["y"], case["H"], case["taper"],
        N_eff=case["effective_share"] * len(case["members"]), gamma=case["mixing"], min_res=0, maxiter=case["passes"],
        kddm_flag=0, e_flag=0, qcpass=np.zeros(case["y"].size), L=likelihood,
    )  # fmt: skip
    assert not failed
    return analysis.T


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    case, seconds = dict(np.load(folder / "case.npz")), []
    for _ in range(3):
        began = time.process_time()
        analysis = update(case)
        seconds.append(time.process_time() - began)
    np.savez(folder / "dapyr.npz", analysis=analysis, seconds=min(seconds))
