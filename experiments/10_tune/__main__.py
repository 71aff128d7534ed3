"""Tune from bad starts, and compare with a grid that is searched with the truth. Arguments: the seeds."""

import logging
import math
import sys
import tempfile
from pathlib import Path

import numpy as np

import l96run
from experiments.study import Study
from l96run.plots.style import log_scale

R, LENGTH, B = "observations.assumed.error_variance", "method.localization.length", "method.background.variance"
FACTORS = [1.02, 1.03, 1.045, 1.07, 1.1, 1.15, 1.22, 1.3, 1.4, 1.55, 1.75]
LOCAL_GRID = {"inflation": FACTORS, LENGTH: [1.5, 2, 2.6, 3.3, 4.2, 5.3, 6.7]}
LOCAL_STARTS = [{"inflation": "none", LENGTH: 12, R: 0.25}, {"inflation": 1.6, LENGTH: 0.7, R: 4}]
GLOBAL_STARTS = [{"inflation": "none", R: 0.25}, {"inflation": 1.6, R: 4}]
HALF = {"observations": {"network": {"name": "regular", "count": 20}}}
WRONG = {"model": {"forcing": 7}, "nature": {"model": {"forcing": 8}}}
# The config, the grid, and the starts.
CASES = {
    "LETKF": ({"method": "letkf"}, LOCAL_GRID, LOCAL_STARTS),
    "LETKF, every other site": ({"method": "letkf"} | HALF, LOCAL_GRID, LOCAL_STARTS),
    "LETKF, F = 7": ({"method": "letkf"} | WRONG, LOCAL_GRID, LOCAL_STARTS),
    "ETKF": ({"method": "etkf"}, {"inflation": FACTORS}, GLOBAL_STARTS),
    "EKF": ({"method": "ekf"}, {"inflation": FACTORS}, GLOBAL_STARTS),
    "3D-Var": (
        {"method": "3dvar"},
        {B: [0.1, 0.14, 0.19, 0.25, 0.33, 0.45, 0.6]},
        [{B: 0.01, R: 4}, {B: 5, R: 0.25}],
    ),
}


def rmse(summary):
    return summary["rmse_analysis"] if summary["status"] == "complete" else math.inf


def trials(config, grid, starts, folder):
    """For each start: the RMSE before and after tuning over the grid's best, and the tuned R."""
    files = {"output": folder / "run.h5", "force": True}
    best = min(map(rmse, l96run.sweep(config | {"sweep": grid}, **files).runs()))
    for start in starts:
        tuning = l96run.tune(config, overrides=start, output=folder / "tuned.yaml", force=True)
        before = rmse(l96run.assimilate(config, overrides=start, **files).summary)
        yield before / best, rmse(l96run.assimilate(tuning, **files).summary) / best, tuning.settings[R], best


def main(seeds):
    logging.getLogger("l96run").setLevel(logging.ERROR)
    found = {}
    print("| set-up | the grid's best RMSE | tuned over that: mean | worst | tuned R |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, (config, *rest) in CASES.items():
            runs = [run for seed in seeds for run in trials(config | {"seed": seed}, *rest, Path(folder))]
            _, after, r, best = found[name] = np.array(runs).T
            numbers = f"{best.mean():.3f} | {after.mean():.3f} | {after.max():.3f} | {r.min():.2f} to {r.max():.2f}"
            print(f"| {name} | {numbers} |", flush=True)
    with Study(__file__).figure("Tuning from the observations alone", 1, 3, sharey=True) as panels:
        for row, (before, after, r, _) in enumerate(found.values()):
            for axes, values in zip(panels, (np.minimum(before, 40), after, r), strict=True):
                axes.plot(values, row + np.linspace(-0.25, 0.25, values.size), ".", color="C0")
        panels[0].set(title="before", xlabel="RMSE over the grid's best")
        log_scale(panels[0], "x")
        panels[0].set_yticks(range(len(found)), found)
        panels[1].set(title="after", xlabel="RMSE over the grid's best")
        panels[2].set(title="tuned R", xlabel="the true R is 1")
        for axes in panels:
            axes.axvline(1, color="gray", linewidth=1)


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or [4001, 4002, 4003])
