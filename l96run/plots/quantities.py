"""The datasets that a plug-in method has added to its result."""

import numpy as np

from l96run.extension.quantities import Quantity
from l96run.plots.canvas import Canvas
from l96run.plots.run import Run
from l96run.plots.style import role_look
from l96run.runtime.arrays import ratio
from l96run.runtime.errors import InputError, printable
from l96run.storage.reader import StoredFile


def added_quantities(stored: StoredFile) -> list[Quantity]:
    return [one for one in stored.added_quantities if one.name in stored]


def added(canvas: Canvas, run: Run) -> None:
    stored, quantities = run.stored, added_quantities(run.stored)
    if not quantities:
        raise InputError(f"{stored.path}: its method adds no dataset; a plug-in declares them in `added_quantities`")
    run.head(canvas, "the method's own datasets")
    panels = canvas.panels(len(quantities), 1, 9, 2 + 1 / len(quantities))
    time = run.time()
    for axes, quantity in zip(panels, quantities, strict=True):
        rows = (
            block[quantity.name] for block in stored.blocks([quantity.name], run.start, run.rows, every_cycle=False)
        )
        values = np.concatenate([_mean_of_each(part.reshape(len(part), -1)) for part in rows])
        is_known, over = np.isfinite(values), "".join(f",\nmean over {axis}s" for axis in quantity.axes[1:])
        axes.plot(time[is_known], values[is_known], **role_look("analysis"))
        axes.set_ylabel(printable(quantity.label) + over)
        run.frame_time(axes)


def _mean_of_each(rows: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(rows, axis=1), np.isfinite(rows).sum(axis=1))
