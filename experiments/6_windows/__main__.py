from experiments.climbing import INFLATION, LENGTH, VARIANCE, Ladder
from experiments.study import Study, curve

MODEL_ERROR = Ladder("method.model_error_variance", tuple(2.0**power for power in range(-12, 2)), 2.0**-5)
NOISE = MODEL_ERROR._replace(key="inflation.variance")
study = Study(__file__)


def by_window(axes, name, label, windows, *ladders):
    found = study.tuned(name, [{"window": window} for window in windows], *ladders)
    curve(axes, windows, [error for error, _ in found], label)


with study.figure("Windows, each tuned", 1, 2) as (perfect, wrong):
    for axes, title in ((perfect, "Perfect model"), (wrong, "Forecast F = 6, truth F = 8")):
        axes.set(title=title, xlabel="window (cycles of 6 hours)", ylabel="analysis RMSE at window ends")
        axes.locator_params("x", integer=True)
    by_window(perfect, "4dvar", "4D-Var", (1, 2, 4, 8, 12, 16), VARIANCE)
    by_window(perfect, "letkf", "4D-LETKF", (1, 2, 4, 8, 12, 16), INFLATION, LENGTH)
    by_window(wrong, "4dvar_wrong_model", "strong", (1, 2, 4, 8, 12), VARIANCE)
    by_window(wrong, "4dvar_wrong_model", "weak", (1, 2, 4, 8, 12), VARIANCE, MODEL_ERROR)
    by_window(wrong, "letkf_wrong_model", "LETKF", (1,), NOISE, LENGTH)
