import numpy as np

from experiments.study import Study, best_over, curve, over_seeds
from l96run.plots.style import BLUE, GREEN, ORANGE

study = Study(__file__)


def best_of(axes, name, label, colour):
    """By window length, each score at the setting that is best for it."""
    sweep = study.sweep(name)
    everywhere, at_ends = over_seeds(sweep), over_seeds(sweep, "rmse_window_end")
    at_ends = np.where(np.isnan(at_ends), everywhere, at_ends)  # A filter's every cycle is a window's end.
    for errors, where, style in ((at_ends, "window ends", ".-"), (everywhere, "all cycles", ".:")):
        best = best_over(sweep, errors, *list(sweep.axes)[1:-1])
        curve(axes, sweep.axes["method.window"], best, f"{label}, {where}", style, color=colour)


with study.figure("Windows, each tuned", 1, 2) as (perfect, wrong):
    for axes, title in ((perfect, "Perfect model"), (wrong, "Forecast F = 6, truth F = 8")):
        axes.set(title=title, xlabel="window (cycles of 6 hours)", ylabel="analysis RMSE")
        axes.locator_params("x", integer=True)
    best_of(perfect, "4dvar", "4D-Var", BLUE)
    best_of(perfect, "letkf", "4D-LETKF", GREEN)
    best_of(wrong, "strong", "strong", BLUE)
    best_of(wrong, "weak", "weak", ORANGE)
    sweep = study.sweep("letkf_wrong_model")
    curve(wrong, [1], [best_over(sweep, over_seeds(sweep), *list(sweep.axes)[:-1])], "LETKF", "o", color=GREEN)
