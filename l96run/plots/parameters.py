"""The history of the model's options that were estimated with the state."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.plots.run import Run
from l96run.plots.style import BLUE, TIME, legend_below
from l96run.runtime.errors import InputError, printable
from l96run.storage.reader import StoredFile


def estimated_options(stored: StoredFile) -> list[str]:
    return list(stored.config.get("estimate") or ())


def parameters(stored: StoredFile) -> Figure:
    run, options = Run(stored), estimated_options(stored)
    if not options:
        raise InputError(f"{stored.path}: estimates no parameter; run it with estimate: {{forcing: {{variance: 1}}}}")
    figure = run.figure("estimated parameters", 9, 1.6 + 2.2 * len(options))
    panels = figure.subplots(len(options), sharex=True, squeeze=False)[:, 0]
    for axes, option in zip(panels, options, strict=True):
        draw_parameter(axes, run, option)
    panels[-1].set_xlabel(TIME)
    legend_below(figure, max(panels, key=lambda axes: len(axes.lines)))
    return figure


def draw_parameter(axes: Axes, run: Run, option: str) -> None:
    time, mean, spread = map(run.history, ("time", f"estimated_{option}", f"estimated_{option}_spread"))
    axes.plot(time, mean, color=BLUE, label="estimate")
    axes.fill_between(time, mean - 2 * spread, mean + 2 * spread, alpha=0.25, linewidth=0, label="± 2 spreads")
    if (true := _true_value(run, option)) is not None:
        axes.axhline(true, color="black", linestyle="--", linewidth=0.9, label="truth")
    axes.set(ylabel=printable(option), xlim=(0, time[-1]))


def _true_value(run: Run, option: str) -> float | None:
    """Known only if this run simulated its own truth."""
    config = run.stored.config
    if "truth" not in run or config["nature"].get("file"):
        return None
    return (config["nature"].get("model") or config["model"]).get(option)
