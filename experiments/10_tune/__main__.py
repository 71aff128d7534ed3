"""Tune from bad settings, and compare with a grid that is searched with the truth. Arguments: the seeds."""

import itertools
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

import l96run
from experiments.study import Study
from l96run.plots.style import log_scale

from .runs import kept, rmse_of
from .setups import CYCLES, SETUPS, R

STUDY = Study(__file__)
FRESH_SEEDS = 4
STUCK = 7


def config_of(setup, seed):
    config = {"cycles": CYCLES, "seed": seed} | setup.config
    if setup.fault is None:
        return config
    nature = l96run.nature(config, output=False)
    errors = nature.observation - nature.truth
    if setup.fault == "persistent":
        for k in range(1, CYCLES):
            errors[k] = 0.7 * errors[k - 1] + 0.51**0.5 * errors[k]
    y = nature.truth + errors
    if setup.fault == "stuck":
        y[CYCLES // 2 :, STUCK] = y[CYCLES // 2, STUCK]
    truth = np.vstack([nature.initial_truth, nature.truth])
    return config | {"nature": {"file": truth}, "observations": {"file": y, "error_variance": 1}}


def run(config, settings):
    """The RMSE, and whether the filter diverged."""
    result = l96run.assimilate(config, overrides=settings, output=False)
    return rmse_of(result), result.summary["diverged"] or result.summary["status"] != "complete"


def divergences(setup, seed, settings):
    return sum(run(config_of(setup, 100 * seed + fresh), settings)[1] for fresh in range(FRESH_SEEDS))


def on_the_grid(name, seed):
    setup = SETUPS[name]
    config, known = config_of(setup, seed), {"observations.withhold": [STUCK]} if setup.fault == "stuck" else {}
    points = [dict(zip(setup.grid, values, strict=True)) | known for values in itertools.product(*setup.grid.values())]
    rmse, best = min(((run(config, point)[0], point) for point in points), key=lambda pair: pair[0])
    return {"rmse": rmse, "settings": best, "diverged": divergences(setup, seed, best)}


def tuned(name, seed):
    setup = SETUPS[name]
    config, start = config_of(setup, seed), setup.start(has_too_much_spread=seed % 2)
    with tempfile.TemporaryDirectory() as folder:
        settings = l96run.tune(config, overrides=start, output=Path(folder, "tuned.yaml")).settings
    found = {"before": run(config, start)[0], "rmse": run(config, settings)[0], "settings": settings}
    return found | {"diverged": divergences(setup, seed, settings), "r": settings[R] / setup.true_r}


def main(seeds):
    logging.getLogger("l96run").setLevel(logging.CRITICAL)
    print("| set-up | grid's RMSE | tuned / grid: mean | worst | tuned R / true R | diverged: grid | tuned |")
    print("|---" * 7 + "|")
    found = {}
    for name in SETUPS:
        pairs = [(kept(on_the_grid, name, seed), kept(tuned, name, seed)) for seed in seeds]
        rows = [
            (
                own["before"] / grid["rmse"],
                own["rmse"] / grid["rmse"],
                own["r"],
                grid["rmse"],
                grid["diverged"],
                own["diverged"],
            )
            for grid, own in pairs
        ]
        _, after, r, best, *diverged = found[name] = np.array(rows).T
        numbers = f"{best.mean():.3f} | {after.mean():.3f} | {after.max():.3f} | {r.min():.2f} to {r.max():.2f}"
        print(f"| {name} | {numbers} | {diverged[0].sum():.0f} | {diverged[1].sum():.0f} |", flush=True)
    _, after, _, _, *diverged = np.hstack(list(found.values()))
    print(
        f"\nWithin 10% of the grid: {(after < 1.1).sum()} of {after.size} tunings. Of {after.size * FRESH_SEEDS} runs"
    )
    print(
        f"on fresh seeds, {diverged[0].sum():.0f} diverged with the grid's best, and {diverged[1].sum():.0f} as tuned."
    )
    draw(found)


def draw(found):
    with STUDY.figure("Tuning from the observations alone", 1, 3, sharey=True) as panels:
        for row, (before, after, r, *_) in enumerate(found.values()):
            for axes, values in zip(panels, (np.minimum(before, 40), after, r), strict=True):
                axes.plot(values, row + np.linspace(-0.25, 0.25, values.size), ".", color="C0")
        panels[0].set(title="before", xlabel="RMSE / the grid's best")
        log_scale(panels[0], "x")
        panels[0].set_yticks(range(len(found)), found)
        panels[0].invert_yaxis()
        panels[1].set(title="after", xlabel="RMSE / the grid's best")
        panels[2].set(title="R", xlabel="tuned R / true R")
        for axes in panels:
            axes.axvline(1, color="gray", linewidth=1)


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or [4001, 4002, 4003])
