import numpy as np

from experiments.study import Study, curve, over_seeds
from l96run.plots.style import BLUE, GREEN, ORANGE

study = Study(__file__)


def best_of(axes, sweep, label, colour, settings=np.s_[:]):
    """By window length, each score at the setting that is best for it."""
    windows, everywhere = sweep.axes["method.window"], over_seeds(sweep)
    at_ends = over_seeds(sweep, "rmse_window_end")
    at_ends = np.where(np.isnan(at_ends), everywhere, at_ends)  # A filter's every cycle is a window's end.
    for errors, where, style in ((at_ends, "window ends", ".-"), (everywhere, "all cycles", ".:")):
        best = errors[:, settings].reshape(len(windows), -1).min(axis=1)
        curve(axes, windows, best, f"{label}, {where}", style, color=colour)


with study.figure("Windows, each tuned", 1, 2) as (perfect, wrong):
    for axes, title in ((perfect, "Perfect model"), (wrong, "Forecast F = 6, truth F = 8")):
        axes.set(title=title, xlabel="window (cycles of 6 hours)", ylabel="analysis RMSE")
        axes.locator_params("x", integer=True)
    best_of(perfect, study.sweep("4dvar"), "4D-Var", BLUE)
    best_of(perfect, study.sweep("letkf"), "4D-LETKF", GREEN)
    weak = study.sweep("weak")
    best_of(wrong, weak, "strong", BLUE, np.s_[:1])
    best_of(wrong, weak, "weak", ORANGE, np.s_[1:])
    curve(wrong, [1], [over_seeds(study.sweep("letkf_wrong_model")).min()], "LETKF", "o", color=GREEN)
