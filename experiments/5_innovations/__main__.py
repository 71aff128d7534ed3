import numpy as np

from experiments.study import Study, best_over, curve, over_seeds
from l96run.plots.style import log_scale

study = Study(__file__)

with study.figure("What the innovations reveal", 2, 2) as ((wrong_r, wrong_b), (skill, factor)):
    wrong_r.set(title="A wrong R; the true one is 1", xlabel="assumed R", ylabel="estimated R")
    for name, label in (("wrong_r", "LETKF"), ("wrong_r_static", "3D-Var")):
        sweep = study.sweep(name)
        curve(wrong_r, sweep.axes["observations.assumed.error_variance"], over_seeds(sweep, "r_estimated"), label)
    wrong_b.set(title="3D-Var with a wrong B", xlabel="assumed variance of B", ylabel="HBHᵀ")
    sweep = study.sweep("wrong_b")
    for view in ("estimated", "assumed", "actual"):
        curve(wrong_b, sweep.axes["method.background.variance"], over_seeds(sweep, f"hbh_{view}"), view)
    for axes in (wrong_r, wrong_b):
        log_scale(axes, "x")
        log_scale(axes, "y")

    skill.set(title="Adaptive against tuned inflation", xlabel="forecast F; the truth has 8", ylabel="analysis RMSE")
    factor.set(title="Their factors", xlabel="forecast F; the truth has 8", ylabel="mean inflation factor")
    fixed, adaptive = study.sweep("fixed"), study.sweep("adaptive")
    forcings, errors = fixed.axes["model.forcing"], over_seeds(fixed)
    for index, name in enumerate(adaptive.axes["inflation.estimator"]):
        curve(skill, forcings, over_seeds(adaptive)[:, index], name)
        curve(factor, forcings, over_seeds(adaptive, "inflation")[:, index], name)
    curve(skill, forcings, best_over(fixed, errors, "inflation.factor"), "best fixed", "k.--")
    curve(factor, forcings, np.take(fixed.axes["inflation.factor"], errors.argmin(axis=1)), "best fixed", "k.--")
