"""The figure of `explore`. It keeps its artists and its layout, since making them takes longer than the run."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from l96run.plots.errors import ANALYSIS_RMSE, ANALYSIS_SPREAD, rms_series, thinned
from l96run.plots.fitting import as_plain_text, powers_in_ticks
from l96run.plots.maps import Plane
from l96run.plots.overview import VIEWS
from l96run.plots.run import Run
from l96run.plots.stations import StationPlaces
from l96run.plots.style import SIGNED, TIME, colour, ink, log_scale, reach_of
from l96run.review.diagnosis import Diagnosis
from l96run.review.words import STATISTICS
from l96run.runtime.arrays import Array
from l96run.storage.reader import StoredFile

_SHOWN_CYCLES = 100
_MOST_FIELDS = _MOST_TYPES = 4
_LEGEND: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3, "frameon": False}
_LEGEND |= {"borderaxespad": 0, "handletextpad": 0.2, "columnspacing": 0.8, "handlelength": 1.4, "fontsize": "small"}


class LiveFigure:
    """The first run decides its panels: the state and the errors of each field, and the statistics of each type."""

    def __init__(self) -> None:
        self.figure = Figure(dpi=100)
        self._canvas = FigureCanvasAgg(self.figure)
        self._fields: list[_FieldPanels] = []
        self._statistics: list[Axes] = []

    def png(self, stored: StoredFile, diagnosis: Diagnosis) -> bytes:
        run = Run(stored)
        fields = list(run.fields().values())[:_MOST_FIELDS]
        if run.rows == stored.rows and diagnosis["burn_in"] < run.cycles:
            run.once(("diagnosis", None), lambda: diagnosis)
        types = run.types()
        if not self._fields:
            self._make_panels(fields, types)
        for panels, field in zip(self._fields, fields, strict=True):
            panels.show(field)
        for axes, part in zip(self._statistics, types.values(), strict=False):
            _show_statistics(axes, part.statistics(None))
        self._caveat.set_text(run.caveat)
        for axes in self.figure.axes:
            powers_in_ticks(axes)
        with np.errstate(all="ignore"):
            self._canvas.draw()
        content = io.BytesIO()
        Image.fromarray(np.asarray(self._canvas.buffer_rgba())).save(content, "png", compress_level=1)
        return content.getvalue()

    def _make_panels(self, fields: list[Run], types: dict[str, Run]) -> None:
        count = min(len(types), _MOST_TYPES)
        rows = [["state 0"] * 3, ["errors 0", "errors 0", "type 0"]]
        if len(fields) > 1 or count > 1:
            rows = [[f"state {k}"] * count + [f"errors {k}"] * count for k in range(len(fields))]
            rows.append([f"type {k // 2}" for k in range(2 * count)])
        self.figure.set_size_inches(7.6, height := max(5.2, 1.8 * len(rows)))
        layout = {
            "left": 0.17 if fields[0].name else 0.1,
            "right": 0.98,
            "top": 1 - 0.5 / height,
            "bottom": 0.5 / height,
        }
        layout |= {"hspace": 0.65, "wspace": 0.5 * count}
        panels = self.figure.subplot_mosaic(rows, gridspec_kw=layout)  # type: ignore[arg-type]
        self._fields = [_FieldPanels(panels[f"state {k}"], panels[f"errors {k}"], run) for k, run in enumerate(fields)]
        self._statistics = [panels[f"type {k}"] for k in range(count)]
        for axes, part in zip(self._statistics, types.values(), strict=False):
            for index, (view, marker) in enumerate(VIEWS.items()):
                axes.plot([], marker, color=colour(index), label=view)
            axes.set(ylabel=part.with_units(part.type or "variance", 2), xlim=(-0.5, 3.5), ylim=(0.1, 1))
            axes.set_xticks(range(4), STATISTICS.values(), fontsize="small", rotation=30 * (count > 2))
            log_scale(axes)
        for axes in (self._fields[0].state, self._fields[0].errors, self._statistics[-1]):
            if axes.lines:
                axes.legend(**_LEGEND)
        for axes in self.figure.axes:
            as_plain_text([axes.yaxis.label])
        self._caveat = self.figure.text(0.5, 1 - 0.03 / height, "", ha="center", va="top", color=colour("fault"))


class _FieldPanels:
    def __init__(self, state: Axes, errors: Axes, run: Run) -> None:
        self.state, self.errors = state, errors
        if run.is_map:
            self._plane = plane = Plane(run)
            self._map = state.imshow(np.zeros(plane.sites.shape), SIGNED, origin="lower")
            reference = "truth" if "truth" in run else "background"
            state.figure.colorbar(self._map, ax=state, label=run.with_units(f"{run.name or 'analysis'} − {reference}"))
            state.set(xlabel=run.grid.axes[plane.axes[1]], ylabel=run.grid.axes[plane.axes[0]])
        else:
            state.plot([], color=ink(), label="truth")
            state.plot([], "--", color=colour("analysis"), label="analysis")
            state.plot([], "x", color=colour("observation"), label="observations")
            quantity = run.name or "state" if run.is_spatial else run.variable(0)
            state.set(
                xlabel=f"{run.site_word}, in the last cycle" if run.is_spatial else TIME,
                ylabel=run.with_units(quantity),
            )
        errors.plot([], color=colour(0), linewidth=0.8, label="analysis RMSE")
        errors.plot([], "--", color=colour(1), linewidth=1, label="spread")
        errors.set(xlabel=TIME, ylim=(0.1, 1))
        log_scale(errors)

    def show(self, run: Run) -> None:
        (self._show_map if run.is_map else self._show_state)(run)
        time = run.time()
        for line, curve in zip(self.errors.lines, (ANALYSIS_RMSE, ANALYSIS_SPREAD), strict=True):
            if all(name in run for name in curve.names):
                line.set_data(*thinned(time, rms_series(run, curve)))
        run.frame_time(self.errors)
        _fit_log_axis(self.errors)

    def _show_map(self, run: Run) -> None:
        analysis, other = (run.state(name, run.rows - 1) for name in ("analysis", run.states("truth", "background")[0]))
        error = (analysis - other)[self._plane.sites]
        self._map.set(data=error, clim=(-reach_of(error), reach_of(error)))

    def _show_state(self, run: Run) -> None:
        """Draw the last cycle along the sites, or a small model's first variable against time."""
        truth, analysis, observations = self.state.lines
        rows = slice(run.rows - 1, run.rows) if run.is_spatial else run.last_rows(_SHOWN_CYCLES)
        across: Array = np.arange(run.size) if run.is_spatial else run.time(rows)
        for line, name in ((truth, "truth"), (analysis, "analysis")):
            if name in run:
                line.set_data(across, run.state(name, rows, slice(None) if run.is_spatial else 0).ravel())
        seen = StationPlaces(run).observations(rows, None if run.is_spatial else 0, on_state=True)
        observations.set_data(run.along(seen.position) if run.is_spatial else across[seen.row], seen.value)
        self.state.relim()
        self.state.autoscale_view()


def _show_statistics(axes: Axes, found: Mapping[str, Any]) -> None:
    for index, (view, line) in enumerate(zip(VIEWS, axes.lines, strict=True)):
        values = np.array([found.get(f"{name}_{view}") for name in STATISTICS], float)
        line.set_data(np.arange(4) + 0.2 * (index - 1), np.where(values > 0, values, np.nan))
    _fit_log_axis(axes)


def _fit_log_axis(axes: Axes) -> None:
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    values = values[(values > 0) & np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.1, 1)
    margin = 1.2 * (high / low) ** 0.05
    axes.set_ylim(low / margin, high * margin)
