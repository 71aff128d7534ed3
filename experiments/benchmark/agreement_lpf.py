"""One update of `lpf` beside DAPyr's, on the same members and observations: agreement_lpf.py DAPYR_PYTHON.

It prints a Markdown table, and fails if any member differs by more than is allowed.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from agreement import HERE, ONE_THREAD, header, row

from l96run.covariances.ensemble import Ensemble
from l96run.extension.registry import lookup
from l96run.methods.base import Problem
from l96run.methods.particle.lpf import LocalParticleFilter
from l96run.models.lorenz96 import Lorenz96
from l96run.observations import CycleObservations, Observer
from l96run.stages.prior import screened

ALLOWED = 1e-3
# The operator, the sites between stations, R, and the filter's options.
CASES = {
    "every site, 1 pass": ("identity", 1, 1.0, {"passes": 1}),
    "every site, 3 passes": ("identity", 1, 1.0, {}),
    "every other site": ("identity", 2, 1.0, {"effective_share": 0.4, "mixing": 0.5}),
    "every other site, no tempering": ("identity", 2, 8.0, {"effective_share": 0.05}),
    "80 members, every fourth site, x²": ("square", 4, 25.0, {"members": 80, "effective_share": 0.4, "mixing": 0.5}),
    "every other site, `log_abs`": ("log_abs", 2, 0.3, {}),
    "every site, `arctan`": ("arctan", 1, 0.1, {}),
}
# DAPyr divides by the taper, so this one reaches round the whole ring.
TAPER = {"name": "gaussian", "length": 5.5}


def compare(operator, spacing, variance, options, python, folder, rng):
    """The largest difference of a member, and the seconds that we and they take."""
    model, method = Lorenz96(), LocalParticleFilter(**{"localization": TAPER} | options)
    truth = model.advance(model.initial_state(rng), 500)
    states = model.advance(truth + 0.5 * rng.standard_normal((1 + method.members, model.size)), 4)
    sites = model.positions()
    H = Observer(sites[::spacing], model.grid, sites, lookup("operator", operator)(), None)
    y = H(states[0]) + np.sqrt(variance) * rng.standard_normal(H.count)
    prior = screened(Ensemble.of(states[1:]), CycleObservations(H, y, np.full(H.count, variance)), (), 1.0)

    def update():
        return method.analyse_window(Problem(model), [prior], rng)[0].members

    seconds = min(timeit.repeat(update, timer=time.process_time, number=1, repeat=5))
    given = {"members": states[1:], "predicted": H(states[1:]), "y": y, "variance": variance}
    given |= {"H": np.eye(model.size)[::spacing], "taper": method.taper.between(H.centres, sites, model.grid)}
    given |= {key: getattr(method, key) for key in ("effective_share", "mixing", "passes")}
    np.savez(folder / "case.npz", **given)
    subprocess.run([python, HERE / "agreement_dapyr.py", folder], check=True, env=os.environ | ONE_THREAD)
    theirs = np.load(folder / "dapyr.npz")
    return np.abs(update() - theirs["analysis"]).max(), seconds, theirs["seconds"]


def main():
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    header("one update of `lpf`", "largest difference from DAPyr", "ms", "DAPyr: ms", "times faster")
    for seed, (label, case) in enumerate(CASES.items()):
        with tempfile.TemporaryDirectory() as folder:
            gap, we, they = compare(*case, sys.argv[1], Path(folder), np.random.default_rng(seed))
        row(label, f"{gap:.0e}", f"{1000 * we:.3g}", f"{1000 * they:.3g}", f"{they / we:.0f}")
        if not gap <= ALLOWED:
            sys.exit(f"a member differs from DAPyr's by more than {ALLOWED:g}")


if __name__ == "__main__":
    main()
