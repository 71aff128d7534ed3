from experiments.study import Study, curve, over_seeds
from l96run.plots.style import log_scale

study = Study(__file__)
sweeps = {"3D-Var, best diagonal B": study.sweep("3dvar"), "EKF, best inflation": study.sweep("ekf")}

with study.figure(
    "3D-Var against the EKF; a point is missing where every setting had an overflow", 1, 2, sharey=True
) as panels:
    for network, (axes, title) in enumerate(zip(panels, ("Spread evenly", "In a block"), strict=True)):
        axes.set(title=title, xlabel="observed sites, of 40", ylabel="analysis RMSE")
        axes.axhline(3.63, color="grey", linestyle=":", label="climatology")
        for label, sweep in sweeps.items():
            curve(axes, sweep.axes["observations.network.count"], over_seeds(sweep)[network].min(axis=1), label)
    log_scale(panels[0])
