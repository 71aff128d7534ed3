import numpy as np

import l96run
from experiments.study import Study, curve

from .learning import FILTER, SMOOTHER, in_rounds, while_cycling

study = Study(__file__)
SEEDS, ROUNDS = (1, 2, 3), 6
TRUTH = {"model": "lorenz96_two_scale", "cycles": 2000}  # Only its observations are used for learning.
FROM_FAST_VARIABLES = [0.108, 0.496, -0.0011, -0.0045]  # The example `closure`.


def score(closure, inflation=1.1):
    overrides = {"model.closure": list(closure), "inflation": inflation}
    sweep = l96run.sweep(study.folder / "score.yaml", overrides=overrides, output=False, jobs=1)
    return np.mean([run["rmse_analysis"] for run in sweep.runs()])


truths = [l96run.nature(TRUTH | {"seed": seed}, output=False) for seed in SEEDS]
with study.figure("A closure learnt from observations of the slow variables", 1, 2) as (errors, shapes):
    errors.set(title="The LETKF on other truths", xlabel="rounds of learning", ylabel="analysis RMSE")
    shapes.set(title="The closure", xlabel="x", ylabel="subtracted from dx/dt")
    x = np.linspace(*np.quantile(truths[0].truth, [0.001, 0.999]))

    def draw(label, closure, **look):
        print(f"{label}: c = {np.round(closure, 4)}")
        shapes.plot(x, np.polynomial.polynomial.polyval(x, closure), label=label, **look)

    for label, method in ("fitted to the smoother", SMOOTHER), ("fitted to the filter", FILTER):
        closures = np.array([list(in_rounds(truth.observation, method, ROUNDS)) for truth in truths])
        scores = np.apply_along_axis(score, -1, closures)
        line = curve(errors, range(1, ROUNDS + 1), scores.mean(axis=0), label)
        print(f"{label}, by seed:", scores[:, -1].round(3))
        draw(label, closures[:, -1].mean(axis=0), color=line.get_color())

    closures = np.array([while_cycling(truth.observation) for truth in truths])
    scores = np.apply_along_axis(score, -1, closures)
    line = curve(errors, [1], [scores.mean()], "estimated while cycling")
    print("estimated while cycling, by seed:", scores.round(3))
    draw("estimated while cycling", closures.mean(axis=0), color=line.get_color())

    for label, closure, inflation, style in [
        ("fitted to the fast variables", FROM_FAST_VARIABLES, 1.1, "k:"),
        ("no closure, inflation 1.4", [0], 1.4, "k--"),
    ]:
        curve(errors, [1, ROUNDS], [score(closure, inflation)] * 2, label, style)
    draw("fitted to the fast variables", FROM_FAST_VARIABLES, color="k", linestyle=":")
    shapes.legend()
