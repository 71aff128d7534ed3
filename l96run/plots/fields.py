"""States in space and time. Only the last cycles of a long run are drawn, so that waves stay visible."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l96run.arrays import Array
from l96run.errors import InputError
from l96run.plots.style import BLUE, ORANGE, TIME, new_figure, signed_image
from l96run.storage.reader import StoredFile

SHOWN_CYCLES = 300
SHOWN_SITES = 400


def recent(stored: StoredFile, name: str) -> Array:
    rows = slice(max(0, stored.header.completed - SHOWN_CYCLES), None)
    return stored.read(name, rows if name == "time" else (rows, slice(0, SHOWN_SITES)))


def space_time(axes: Axes, stored: StoredFile, values: Array, label: str, centre: float = 0.0) -> None:
    time = recent(stored, "time")
    half = (time[-1] / stored.header.completed) / 2
    extent = (time[0] - half, time[-1] + half, -0.5, values.shape[1] - 0.5)
    signed_image(axes, values.T, label, centre, extent=extent, origin="lower")
    axes.set(xlabel=TIME, ylabel="site")
    axes.locator_params("y", integer=True)


def hovmoller(stored: StoredFile) -> Figure:
    fields = {name: recent(stored, name) for name in ("truth", "analysis") if name in stored}
    centre = float(next(iter(fields.values())).mean())
    panels = [(name, values, centre) for name, values in fields.items()]
    if len(fields) == 2:
        panels.append(("analysis - truth", fields["analysis"] - fields["truth"], 0.0))
    figure = new_figure(stored.path.name, 10, 0.6 + 2.3 * len(panels))
    for axes, (name, values, centre) in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        space_time(axes, stored, values, name, centre)
    return figure


def series(stored: StoredFile, site: int = 0) -> Figure:
    if site >= stored.shapes["site"][0]:
        raise InputError(f"--site {site}: the sites of {stored.path} run from 0 to {stored.shapes['site'][0] - 1}")
    rows = slice(max(0, stored.header.completed - SHOWN_CYCLES // 2), None)
    time = stored.read("time", rows)
    figure = new_figure(f"{stored.path.name}, site {site}", 10, 4)
    axes = figure.subplots()
    if "analysis" in stored:
        analysis, spread = (stored.read(name, (rows, site)) for name in ("analysis", "analysis_spread"))
        axes.plot(time, analysis, color=BLUE, label="analysis")
        if np.isfinite(spread).any():
            axes.fill_between(time, analysis - 2 * spread, analysis + 2 * spread, alpha=0.25, lw=0, label="± 2 spreads")
    if "truth" in stored:
        axes.plot(time, stored.read("truth", (rows, site)), "k--", linewidth=0.9, label="truth")
    operator = stored.config["observations"]["operator"]["name"]
    for station in np.flatnonzero(stored["station"] == site):
        label = "observation" if operator == "identity" else f"observation of {operator}(x)"
        axes.plot(time, stored.read("observation", (rows, int(station))), ".", color=ORANGE, label=label)
    axes.set(xlabel=TIME, ylabel=f"x at site {site}")
    figure.legend(loc="outside lower center", ncols=4)
    return figure
