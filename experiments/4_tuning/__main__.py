from experiments.climbing import INFLATION, LENGTH
from experiments.study import Study, best_over, curve, over_seeds
from l96run.batch.ranking import ranked
from l96run.plots.style import log_scale
from l96run.plots.sweeps import draw_heatmap

LABELS = {"enkf": "EnKF", "ensrf": "EnSRF", "letkf": "LETKF"}
TUNED = "inflation.factor", "method.localization.length"
SIZES = 4, 6, 10, 20, 40
study = Study(__file__)

with study.figure("Analysis RMSE; boxed: the best; hatched: diverged seeds", 2, 2) as panels:
    *maps, by_size = panels.flat
    for axes, (name, label) in zip(maps, LABELS.items(), strict=True):
        sweep = study.sweep(name)
        best_over(sweep, over_seeds(sweep), *TUNED)
        draw_heatmap(axes, sweep, ranked(sweep), limits=(0.19, 0.45))
        axes.set(title=f"{label}, 10 members", xlabel="inflation factor", ylabel="localization length (sites)")
    by_size.set(title="At the best inflation and length", xlabel="members", ylabel="analysis RMSE")
    for name, label in LABELS.items():
        found = study.tuned("members", [{"name": name, "members": size} for size in SIZES], INFLATION, LENGTH)
        curve(by_size, SIZES, [error for error, _ in found], label)
    log_scale(by_size, "x")
