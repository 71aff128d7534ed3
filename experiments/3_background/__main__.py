import numpy as np

import l96run
from experiments.study import Study, curve, over_seeds
from l96run.plots.style import log_scale

study = Study(__file__)

with study.figure("Three static Bs for 3D-Var", 1, 3) as (dense, sparse, shape):
    for axes, count in ((dense, 40), (sparse, 20)):
        axes.set(title=f"{count} sites observed", xlabel="mean variance of B", ylabel="analysis RMSE")
    shape.set(title="Correlations, trained on 40 sites", xlabel="separation (sites)", ylabel="correlation")
    for name, label in (("diagonal", "diagonal"), ("climatology", "climatological"), ("nmc", "NMC")):
        sweep = study.sweep(name)
        variances, errors = over_seeds(sweep, "spread_background") ** 2, over_seeds(sweep)
        for axes, variance, error in zip((dense, sparse), variances, errors, strict=True):
            curve(axes, variance, error, label)
        single = ("sweep=null", "cycles=1", "observations.network.count=40")
        output = study.folder / f"results/{name}_b.h5"
        B = l96run.assimilate(study.folder / f"{name}.yaml", overrides=single, output=output).background_covariance
        curve(shape, range(7), np.array([B.diagonal(gap).mean() for gap in range(7)]) / B.diagonal().mean(), label)
    for axes in (dense, sparse):
        log_scale(axes, "x")
