import numpy as np

from experiments.study import Study, curve, kept_runs, over_seeds
from l96run.plots.style import log_scale

study = Study(__file__)
PROTECTIONS = ["Huber 2.5", "reject 4", "none"]
PANELS = [  # The config, the title, the horizontal axis, and a label for each line.
    ("clean", "Efficiency: clean observations", "clip (standard deviations)", ["Huber", "reject"]),
    ("size", "Stability: 5% outliers", "variance of an outlier", PROTECTIONS),
    ("share", "Breakdown: outliers of variance 100", "share of outliers", PROTECTIONS),
    ("bias", "Bias compensation: F = 6 against 8", "assumed bias", [f"inflation {x}" for x in (1.1, 1.3, 1.6, 2.2)]),
]

with study.figure("Robustness of the LETKF (first four) and of the EKF on the Hénon map", 2, 3) as panels:
    *upper, bursts, price = panels.flat
    for axes, (name, title, across, labels) in zip(upper, PANELS, strict=True):
        sweep = study.sweep(name)
        axes.set(title=title, xlabel=across, ylabel="analysis RMSE")
        for label, errors in zip(labels, over_seeds(sweep), strict=True):
            curve(axes, list(sweep.axes.values())[1], errors, label)
        log_scale(axes)
    log_scale(upper[1], "x")

    sweep = study.sweep("henon", "--keep")
    factors = sweep.axes["inflation.factor"]
    counts = np.array([[(abs(r.analysis - r.truth) > 0.05).any(axis=1).sum() for r in row] for row in kept_runs(sweep)])
    bursts.set(title="Error bursts", xlabel="inflation factor", ylabel="cycles in 20,000 with an error above 5 σ")
    bursts.plot(factors, counts, ".", color="grey")
    curve(bursts, factors, counts.mean(axis=1), "mean of 6 seeds")
    price.set(title="Mean error", xlabel="inflation factor", ylabel="analysis RMSE / σ")
    curve(price, factors, over_seeds(sweep) / 0.01, "mean of 6 seeds")
