"""The history of the model's options that were estimated with the state."""

from matplotlib.axes import Axes

from l96run.config.estimate import option_items
from l96run.plots.canvas import Canvas
from l96run.plots.fields import draw_band
from l96run.plots.run import Run
from l96run.plots.style import role_look
from l96run.runtime.errors import InputError, printable
from l96run.storage.reader import StoredFile


def estimated_options(stored: StoredFile) -> list[str]:
    return list(option_items(stored.config.get("model", {}), stored.config.get("estimate") or ()))


def parameters(canvas: Canvas, run: Run) -> None:
    options = estimated_options(run.stored)
    if not options:
        raise InputError(
            f"{run.stored.path}: estimates no parameter; run it with estimate: {{forcing: {{variance: 1}}}}"
        )
    run.head(canvas, "estimated parameters")
    panels = canvas.panels(len(options), 1, 9, 2 + 1 / len(options))
    for axes, option in zip(panels, options, strict=True):
        draw_parameter(axes, run, option)
    canvas.legend()


def draw_parameter(axes: Axes, run: Run, option: str) -> None:
    time, mean, spread = run.time(), run.history(f"estimated_{option}"), run.history(f"estimated_{option}_spread")
    axes.plot(time, mean, **role_look("analysis"), label="estimate")
    draw_band(axes, time, mean, spread)
    if (true := _true_value(run, option)) is not None:
        axes.axhline(true, **role_look("truth"), label="truth")
    axes.set_ylabel(printable(option.replace("_", " ")))
    run.frame_time(axes)


def _true_value(run: Run, option: str) -> float | None:
    """Known only if this run simulated its own truth."""
    config = run.stored.config
    if "truth" not in run or config["nature"].get("file"):
        return None
    return option_items(config["nature"].get("model") or config["model"], config["estimate"]).get(option)
