"""python -m experiments.15_bounds"""

from pathlib import Path

import numpy as np

import l96run
from experiments.study import Study

study = Study(__file__)
EXAMPLE = Path(l96run.__file__).parent / "examples/tracer.yaml"
FILTERS = {
    "probit": {},
    "rhf, clipped": {"method.regression": "linear"},
    "ensrf, clipped": {"method.name": "ensrf", "method.regression": None},
}
CASES = {
    "truncated\nerrors": {},
    "Gaussian\nerrors": {"observations.types.tracer.error_distribution": "gaussian"},
    "length 8": {"method.localization.length": 8},
    "20 members": {"method.members": 20},
}
SEEDS, LOST = range(101, 109), 1.0
"""A run has lost the truth if the wind's RMSE is above that of its observations."""


def errors(overrides):
    runs = (l96run.assimilate(EXAMPLE, overrides=overrides | {"seed": seed}, output=False) for seed in SEEDS)
    return np.array(
        [[run.summary["fields"][name]["rmse_analysis"] for name in ("wind", "tracer")] for run in runs], float
    )


with study.figure("Keeping a tracer above 0: a dot for each seed", 1, 2) as panels:
    for k, (name, method) in enumerate(FILTERS.items()):
        found = np.array([errors(method | case) for case in CASES.values()])
        for case, rmse in zip(CASES, found, strict=True):
            lost = np.count_nonzero(~(rmse[:, 0] < LOST))
            print(f"{name}; {' '.join(case.split())}: median {np.median(rmse, axis=0).round(4)}, {lost} lost")
        places = np.arange(len(CASES)).repeat(len(SEEDS)) + 0.22 * (k - 1)
        for axes, rmse in zip(panels, found.reshape(-1, 2).T, strict=True):
            axes.plot(places, rmse, "os^"[k], markersize=4, alpha=0.7, label=name)
    for axes, field in zip(panels, ("wind", "tracer"), strict=True):
        axes.set(ylabel=f"RMSE of the {field}", yscale="log", xticks=range(len(CASES)), xticklabels=list(CASES))
    panels[0].legend()
