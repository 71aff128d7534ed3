"""Our methods beside DAPPER's, on the same start and observations: agreement.py DAPPER_PYTHON [means] [rhf] [speed].

It prints Markdown tables, and fails if two means differ by more than is allowed.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

import l96run

HERE = Path(__file__).resolve().parent
BURN_IN, SHORT, ROUNDS = 100, 12, 3
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
EVERY_4 = {"observations": {"every": 4}}
LORENZ63 = {"model": "lorenz63", "observations": {"every": 25, "error_variance": 2}}
SPARSE = {"model": {"size": 80}, "observations": {"every": 2, "network": {"name": "regular", "count": 40}}}


class Case(NamedTuple):
    ours: dict
    theirs: tuple[str, dict]
    config: dict = {}
    cycles: int = 20
    allowed: float = 1e-8


def ienks(theirs, **ours):
    method = {"name": "ienks", "members": 25, "window": 2, "shift": 1}
    return method | ours, ("iEnKS", {"upd_a": "Sqrt", "N": 25, "Lag": 2} | theirs)


def posterior(factor):
    return {"inflation": {"factor": factor, "when": "posterior"}}


def etkf():
    return {"name": "etkf", "members": 24}, ("EnKF", {"upd_a": "Sqrt", "N": 24})


def denkf():
    return {"name": "denkf", "members": 40}, ("EnKF", {"upd_a": "DEnKF", "N": 40})


def enks():
    return {"name": "enks", "members": 24, "lag": 4}, ("EnKS", {"upd_a": "Sqrt", "N": 24, "Lag": 4})


def enkf_n(certainty, rotate=False):
    ours = {"name": "enkf_n", "members": 24, "certainty": certainty, "rotate": rotate}
    return ours, ("EnKF_N", {"N": 24, "xN": certainty, "rot": rotate})


def lnetf(members, rotate, taper=("gaspari_cohn", "GC")):
    ours = {"name": "lnetf", "members": members, "localization": {"name": taper[0], "length": 5}, "rotate": rotate}
    return ours, ("LNETF", {"N": members, "loc_rad": 5, "taper": taper[1], "rot": rotate})


# Without random rotations. DAPPER inflates after the analysis.
MEANS = {
    "etkf, posterior inflation": Case(*etkf(), posterior(1.1)),
    "denkf, posterior inflation": Case(*denkf(), posterior(1.1)),
    "denkf": Case(*denkf()),
    "enkf_n": Case(*enkf_n(1), allowed=1e-3),
    "enkf_n, certainty 2": Case(*enkf_n(2), allowed=1e-3),
    "enks, lag 4": Case(*enks()),
    "ienks, window 2": Case(*ienks({"nIter": 60}, tolerance=1e-13, max_iterations=60)),
    "ienks, 3 iterations": Case(*ienks({"nIter": 3}, tolerance=1e-13, max_iterations=3)),
    "ienks, mda": Case(*ienks({"nIter": 4, "MDA": True}, mda=True, max_iterations=4)),
    "ienks, certainty 2": Case(*ienks({"nIter": 60, "xN": 2}, certainty=2, tolerance=1e-13, max_iterations=60)),
    # DAPPER rounds Gaspari-Cohn's width and drops its weights below 0.001, so only the boxcars are the same.
    "lnetf, boxcar, 5 cycles": Case(*lnetf(40, False, ("boxcar", "Step")), cycles=5, allowed=1e-6),
}
SPEED = {
    "denkf, 40 members": Case(*denkf(), {"inflation": 1.02}, 1460),
    "enkf_n, 24 members": Case(*enkf_n(2, rotate=True), {}, 1460),
    "enks, 24 members, lag 4": Case(*enks(), {"inflation": 1.04}, 1460),
    # DAPPER stops by the size of a step. Its recommended wtol is about our tolerance of 0.02.
    "ienks, 25 members, window 2, every 4 steps": Case(
        *ienks({"rot": True, "wtol": 1e-5}, rotate=True, tolerance=0.02), EVERY_4 | {"inflation": 1.1}, 1000
    ),
    "particle, 800, Lorenz-63": Case(
        {"name": "particle", "members": 800, "jitter": 0.9, "resample_below": 0.2},
        ("PartFilt", {"N": 800, "reg": 0.9, "NER": 0.2}),
        LORENZ63,
        500,
    ),
    "rhf, 50 members, Lorenz-63": Case(
        {"name": "rhf", "members": 50, "localization": "none"}, ("RHF", {"N": 50}), LORENZ63 | {"inflation": 1.04}, 500
    ),
    "lnetf, 80 members, n = 80": Case(
        *lnetf(80, rotate=True),
        SPARSE | {"inflation": 1.124, "observations": SPARSE["observations"] | {"assumed": {"error_variance": 2}}},
        300,
    ),
}


def ours(case, folder, cycles):
    """The result, and the CPU seconds of the whole run with its truth, statistics and file."""
    config = {"inflation": "none", "initial": {"file": str(folder / "start.npy")}} | case.config
    config |= {"method": case.ours, "cycles": cycles}
    began = time.process_time()
    result = l96run.assimilate(config, output=folder / f"{cycles}.h5", force=True)
    return result, time.process_time() - began


def both(case, python, folder, variance):
    """Our result, and what DAPPER made of the same start and observations."""
    observations = {key: value for key, value in case.config.get("observations", {}).items() if key != "assumed"}
    setting = {"model": case.config.get("model"), "observations": observations, "cycles": 1}
    truth = l96run.nature(setting, output=folder / "nature.h5", force=True).initial_truth
    start = truth + np.sqrt(variance) * np.random.default_rng(1).standard_normal((case.ours["members"], truth.size))
    np.save(folder / "start.npy", start)
    result, _ = ours(case, folder, case.cycles)

    method, options = case.theirs
    if inflation := case.config.get("inflation"):
        options = options | {"infl": (inflation["factor"] if isinstance(inflation, dict) else inflation) ** 0.5}
    return result, dapper(result, start, method, options, python, folder)


def dapper(result, start, method, options, python, folder):
    described = {"method": method, "options": options, "error_variance": result.r[0, 0]}
    described |= {"dt": result.config["model"]["dt"], "every": result.config["observations"]["every"]}
    (folder / "case.json").write_text(json.dumps(described))
    truth = result.truth if "truth" in result else result.analysis  # It enters only DAPPER's own statistics.
    arrays = {"truth": truth, "observation": result.observation, "sites": result.station.astype(int)}
    np.savez(folder / "case.npz", start=start, **arrays)
    quiet = {"MPLBACKEND": "agg", "DAPPER_DATA_ROOT": str(folder)}
    command = [python, HERE / "agreement_dapper.py", folder]
    subprocess.run(command, check=True, env=os.environ | quiet | ONE_THREAD, input="", stdout=subprocess.DEVNULL)
    return dict(np.load(folder / "dapper.npz"))


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def means(python, folder):
    header("largest difference from DAPPER in 20 cycles", "`analysis`", "`smoothed`", "allowed")
    agree = True
    for label, case in MEANS.items():
        result, theirs = both(case, python, folder, variance=1)
        gaps = {"analysis": np.abs(result.analysis - theirs["analysis"]).max()}
        if "smoothed" in theirs:
            # At the end of a run, DAPPER's iEnKS reruns its last ensemble where ours corrects it linearly.
            rows = slice(-case.ours["window"] if "window" in case.ours else None)
            gaps["smoothed"] = np.abs(result.smoothed - theirs["smoothed"])[rows].max()
        agree &= all(gap <= case.allowed for gap in gaps.values())
        cells = [f"{gaps[name]:.0e}" if name in gaps else "" for name in ("analysis", "smoothed")]
        row(label, *cells, f"{case.allowed:.0e}")
    return agree


def rhf(python, folder):
    """The two filters differ. Bayes' rule judges one update of 50 members that stand for N(0, 1); then both cycle."""
    header("`rhf`: mean and variance after one observation", "Bayes' rule", "ours", "DAPPER")
    start = np.array([[NormalDist().inv_cdf(k / 51)] * 2 for k in range(1, 51)])  # DAPPER needs two variables.
    config = {"model": {"name": "linear", "size": 2}, "initial": {"file": start}}
    config |= {"method": {"name": "rhf", "members": 50, "localization": "none"}}
    for y, R in (0.0, 1e6), (1.5, 2.0), (-1.5, 2.0), (4.0, 0.5):
        observations = {"file": np.full((2, 1), y), "network": {"name": "sites", "sites": [0]}, "error_variance": R}
        result = l96run.assimilate(config | {"observations": observations}, output=False)
        theirs = dapper(result, start, "RHF", {"N": 50}, python, folder)
        scale = start[:, 0].var(ddof=1)  # Members at the quantiles k/51 have a variance a little under 1.
        found = (result.analysis, result.analysis_spread), (theirs["analysis"], theirs["spread"])
        moments = [(y / (1 + R), R / (1 + R)), *((mean[0, 0], spread[0, 0] ** 2 / scale) for mean, spread in found)]
        row(f"y = {y:g}, R = {R:g}", *(f"{mean:.2f}, {variance:.2f}" for mean, variance in moments))

    print()
    header("`rhf` on Lorenz-63: RMSE and spread", "ours", "DAPPER")
    for factor in 1.04, 0.9:
        case = SPEED["rhf, 50 members, Lorenz-63"]._replace(config=LORENZ63 | posterior(factor))
        result, theirs = both(case, python, folder, variance=0.1)
        found = (result.analysis, result.analysis_spread), (theirs["analysis"], theirs["spread"])
        cells = (f"{time_mean(mean - result.truth):.2f}, {time_mean(spread):.2f}" for mean, spread in found)
        row(f"inflation {factor:g}", *cells)
    return True


def time_mean(deviations):
    """Of the root mean square over the sites."""
    return np.sqrt(np.mean(deviations[BURN_IN:] ** 2, axis=1)).mean()


def speed(python, folder):
    header("case", "ms a cycle", "RMSE", "DAPPER: ms", "DAPPER: RMSE", "times faster")
    for label, case in SPEED.items():
        result, theirs = both(case, python, folder, variance=0.1)
        our_rmse, their_rmse = (time_mean(mean - result.truth) for mean in (result.analysis, theirs["analysis"]))
        # The difference between a long run and a short one leaves the start-up out.
        turns = [[ours(case, folder, cycles)[1] for cycles in (SHORT, SHORT + case.cycles)] for _ in range(ROUNDS)]
        short, long = np.min(turns, axis=0)
        we, they = 1000 * (long - short) / case.cycles, 1000 * theirs["seconds"] / case.cycles
        row(label, f"{we:.3g}", f"{our_rmse:.3f}", f"{they:.3g}", f"{their_rmse:.3f}", f"{they / we:.0f}")
    return True


def main():
    logging.getLogger("l96run").setLevel(logging.ERROR)  # Some cases stop their iterations early on purpose.
    parts = {"means": means, "rhf": rhf, "speed": speed}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[2:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            if not parts[name](sys.argv[1], Path(folder)):
                sys.exit("a mean differs from DAPPER's by more than is allowed")
        print()


if __name__ == "__main__":
    main()
