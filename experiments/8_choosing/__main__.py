import numpy as np

from experiments.study import Study, curve
from l96run.batch.ranking import WINDOW_END, values_of
from l96run.plots.style import log_scale

study = Study(__file__)
STYLES = [f"C{index % 10}{marker}-" for index, marker in enumerate("osD^v<>P*Xh")]


def best(name, kept):
    """By case: the error at window ends along the first `kept` other axes, at the best of the rest."""
    sweep = study.sweep(name)
    errors = np.where(sweep.status == "blew_up", np.inf, values_of(sweep, WINDOW_END)).mean(axis=-1)
    errors = errors.reshape(*errors.shape[: 1 + kept], -1).min(axis=-1)
    return dict(zip(sweep.axes["cases"], errors, strict=True)), sweep.axes


with study.figure("RMSE at window ends, each method at the best of a grid", 2, 2) as panels:
    *rings, butterfly = panels.flat
    local, axes_of_sweep = best("local", 2)
    ensembles, (static, _) = local | best("global", 2)[0] | best("finite_size", 2)[0], best("static", 1)
    members, styles = axes_of_sweep["method.members"], dict(zip([*ensembles, *static, "particle"], STYLES, strict=True))
    for row, (axes, every) in enumerate(zip(rings, axes_of_sweep["observations.every"], strict=True)):
        axes.set(title=f"Lorenz-96, every {6 * every} hours")
        for name, errors in ensembles.items():
            curve(axes, members, errors[row], name, styles[name], markersize=4)
        for name, errors in static.items():
            curve(axes, [members[0], members[-1]], [errors[row]] * 2, name, f"{styles[name][:2]}--")
        axes.set_ylim(np.array([0.92, 2.6]) * min(errors[row].min() for errors in ensembles.values()))
    butterfly.set(title="Lorenz-63, every 25 steps", ylim=(0.25, 1))
    for found, axes_of_sweep in (best("lorenz63", 1), best("particles", 1)):
        for name, errors in found.items():
            curve(butterfly, axes_of_sweep["method.members"], errors, name, styles[name], markersize=4)
    for axes in panels.flat:
        axes.set(xlabel="members", ylabel="RMSE")
        log_scale(axes, "x")
    for axes in rings:
        axes.get_legend().remove()
    rings[0].figure.legend(*rings[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
