from experiments.study import Study, best_over, curve, over_seeds
from l96run.plots.style import log_scale

study = Study(__file__)
static, kalman = study.sweep("3dvar"), study.sweep("ekf")
errors = {
    "3D-Var, best diagonal B": best_over(static, over_seeds(static), "method.background.variance"),
    "EKF, best inflation": best_over(kalman, over_seeds(kalman), "inflation.factor"),
}

with study.figure(
    "3D-Var against the EKF; a point is missing where every setting had an overflow", 1, 2, sharey=True
) as panels:
    for network, (axes, title) in enumerate(zip(panels, ("Spread evenly", "In a block"), strict=True)):
        axes.set(title=title, xlabel="observed sites, of 40", ylabel="analysis RMSE")
        axes.axhline(3.63, color="grey", linestyle=":", label="climatology")
        for label, best in errors.items():
            curve(axes, static.axes["observations.network.count"], best[network], label)
    log_scale(panels[0])
