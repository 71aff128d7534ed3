import logging

import numpy as np

import l96run
from experiments.study import Study, best_over, curve, over_seeds
from l96run.plots.style import log_scale

study = Study(__file__)
SEPARATIONS, WIDTHS = range(-6, 7), range(7)
logging.getLogger("l96run").setLevel(logging.ERROR)  # A poor B loses the truth at times, as it is meant to.


def single_run(name, *overrides):
    return l96run.assimilate(study.folder / f"{name}.yaml", overrides=("sweep=null", *overrides), output=False)


def correlations(covariance):
    """Of the even sites with the sites at each separation from them."""
    sites, deviation = np.arange(0, 40, 2), np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(deviation, deviation)
    return [correlation[sites, (sites + gap) % 40].mean() for gap in SEPARATIONS]


def best_error(correlation):
    """On every other site: the mean RMSE of three seeds, at the best variance."""
    path, errors = study.folder / "results/b.npy", []
    for variance in (0.2, 0.3, 0.5, 1, 2, 4):
        np.save(path, variance * correlation)
        settings = f"method.background={{name: file, file: '{path}'}}", "observations.network.count=20"
        errors.append(
            [single_run("diagonal", *settings, f"seed={seed}").summary["rmse_analysis"] for seed in (1, 2, 3)]
        )
    means = np.mean(errors, axis=1)
    if means.argmin() in (0, len(means) - 1):
        print("the best variance is at the edge of those tried:", means)
    return means.min()


with study.figure("Three static Bs for 3D-Var", 2, 2) as ((dense, sparse), (shape, bands)):
    for axes, count in ((dense, 40), (sparse, 20)):
        axes.set(title=f"{count} sites observed", xlabel="mean variance of B", ylabel="analysis RMSE")
    shape.set(title="Correlations with an observed site", xlabel="separation (sites)", ylabel="correlation")
    covariances = {}
    for name, label in (("diagonal", "diagonal"), ("climatology", "climatological"), ("nmc", "NMC")):
        sweep = study.sweep(name)
        variances, errors = over_seeds(sweep, "spread_background") ** 2, over_seeds(sweep)
        best_over(sweep, errors, list(sweep.axes)[1])
        for axes, variance, error in zip((dense, sparse), variances, errors, strict=True):
            curve(axes, variance, error, label)
        covariances[name] = single_run(name, "cycles=1", "observations.network.count=40").background_covariance
        curve(shape, SEPARATIONS, correlations(covariances[name]), label)
    for axes in (dense, sparse):
        log_scale(axes, "x")

    run = single_run("diagonal", "method.background.variance=0.5", "observations.network.count=20", "cycles=10000")
    actual = np.cov((run.background - run.truth)[200:].T)
    curve(shape, SEPARATIONS, correlations(actual), "actual errors", ".--", color="black")

    bands.set(title="The climatological B in part, 20 sites", xlabel="widest separation kept", ylabel="best RMSE")
    climate = covariances["climatology"] / covariances["climatology"][0, 0]
    separation = l96run.Grid.ring(40).distance(np.arange(40)[:, None], np.arange(40))
    errors = [best_error(climate * (separation <= widest)) for widest in WIDTHS]
    colour = shape.lines[1].get_color()
    curve(bands, WIDTHS, errors, "cut off", color=colour)
    curve(bands, [0, 6], [best_error(climate)] * 2, "whole", ":", color=colour)
