"""The figure of `explore`. It keeps its artists and its layout, since making them takes longer than the run."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from l96run.geometry import Grid
from l96run.plots.style import SIGNED, TIME, colour, ink, log_scale, reach_of
from l96run.review.diagnosis import Diagnosis
from l96run.review.words import STATISTICS
from l96run.runtime.arrays import Array
from l96run.storage.reader import StoredFile

_VIEWS = {"estimated": "o", "assumed": "s", "actual": "^"}
_FEWEST_SITES_OF_A_FIELD = 5
_SHOWN_CYCLES = 100


class LiveFigure:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._canvas = FigureCanvasAgg(Figure(figsize=(7.6, 5.2), dpi=100))
        layout = {"left": 0.08, "right": 0.98, "top": 0.93, "bottom": 0.09, "hspace": 0.5, "wspace": 0.35}
        panels = self._canvas.figure.subplot_mosaic("SSS;EED", gridspec_kw=layout)
        self._state, self._errors, self._statistics = (panels[name] for name in "SED")
        self._is_field = grid.size >= _FEWEST_SITES_OF_A_FIELD
        long_axes = [axis for axis, length in enumerate(grid.shape) if length > 1]
        self._is_map = len(long_axes) > 1
        if self._is_map:
            middle = (slice(None) if axis in long_axes[-2:] else n // 2 for axis, n in enumerate(grid.shape))
            self._plane = np.arange(grid.size).reshape(grid.shape)[tuple(middle)]
            self._map = self._state.imshow(np.zeros(self._plane.shape), SIGNED, origin="lower")
            self._bar = self._canvas.figure.colorbar(self._map, ax=self._state)
            self._state.set(xlabel=grid.axes[long_axes[-1]], ylabel=grid.axes[long_axes[-2]])
            self._state.set_title("The last cycle", loc="left")
        else:
            self._truth = self._state.plot([], color=ink(), label="truth")[0]
            self._analysis = self._state.plot([], "--", color=colour("analysis"), label="analysis")[0]
            self._observed = self._state.plot([], "x", color=colour("observation"), label="observations")[0]
            self._state.set(xlabel="site" if self._is_field else TIME, ylabel="state")
            self._state.set_title("The last cycle" if self._is_field else "The first variable", loc="left")
        self._rmse = self._errors.plot([], color=colour(0), linewidth=0.8, label="analysis RMSE")[0]
        self._spread = self._errors.plot([], "--", color=colour(1), linewidth=1, label="spread")[0]
        self._errors.set_xlabel(TIME)
        self._views = {
            view: self._statistics.plot([], marker, color=colour(index), label=view)[0]
            for index, (view, marker) in enumerate(_VIEWS.items())
        }
        self._statistics.set(ylabel="variance", xlim=(-0.5, 3.5))
        self._statistics.set_xticks(range(4), STATISTICS.values(), fontsize="small")
        for axes in (self._errors, self._statistics):
            axes.set_ylim(0.1, 1)
            log_scale(axes)
        compact = {
            "frameon": False,
            "borderaxespad": 0,
            "handletextpad": 0.2,
            "columnspacing": 0.8,
            "fontsize": "small",
        }
        for axes in panels.values():
            if axes.lines:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, **compact)

    def png(self, stored: StoredFile, diagnosis: Diagnosis) -> bytes:
        if stored.rows:
            (self._show_map if self._is_map else self._show_state)(stored)
        time, series = diagnosis.arrays["time"], diagnosis.arrays
        self._rmse.set_data(time, series["rmse_analysis_series"])
        self._spread.set_data(time, series["spread_analysis_series"])
        self._errors.set(
            xlim=(0, time.max(initial=1e-9)), ylim=_limits(self._rmse.get_ydata(), self._spread.get_ydata())
        )
        for index, (view, line) in enumerate(self._views.items()):
            values = np.array([diagnosis[f"{name}_{view}"] for name in STATISTICS], float)
            line.set_data(np.arange(4) + 0.2 * (index - 1), np.where(values > 0, values, np.nan))
        self._statistics.set_ylim(_limits(*(line.get_ydata() for line in self._views.values())))
        self._canvas.draw()
        content = io.BytesIO()
        Image.fromarray(np.asarray(self._canvas.buffer_rgba())).save(content, "png", compress_level=1)
        return content.getvalue()

    def _show_map(self, stored: StoredFile) -> None:
        reference = "truth" if "truth" in stored else "background"
        error = (stored.read("analysis", -1) - stored.read(reference, -1))[self._plane]
        self._map.set(data=error, clim=(-reach_of(error), reach_of(error)))
        self._bar.set_label(f"analysis − {reference}")

    def _show_state(self, stored: StoredFile) -> None:
        recent = np.s_[-_SHOWN_CYCLES:]
        part = np.s_[-1, : self._grid.size] if self._is_field else (recent, 0)
        across = np.arange(self._grid.size) if self._is_field else stored.read("time", recent)
        self._analysis.set_data(across, stored.read("analysis", part))
        truth = stored.read("truth", part) if "truth" in stored else np.full(across.shape, np.nan)
        self._truth.set_data(across, truth)
        self._observed.set_data(*self._direct_observations(stored, recent))
        self._state.relim()
        self._state.autoscale_view()

    def _direct_observations(self, stored: StoredFile, recent: slice) -> tuple[Array, Array]:
        """Only those in the state's own units can be drawn on it."""
        options = stored.config["observations"]
        if "observation_matrix" in stored or options["operator"]["name"] != "identity" or self._grid.ndim > 1:
            return np.empty(0), np.empty(0)
        y = stored.read("observation", recent)
        positions = stored.read("position", recent) if stored.moves else np.broadcast_to(stored["station"], y.shape)
        if self._is_field:
            return positions[-1], y[-1]
        return stored.read("time", recent)[np.nonzero(positions == 0)[0]], y[positions == 0]


def _limits(*series: object) -> tuple[float, float]:
    values = np.concatenate([np.asarray(one, float) for one in series])
    values = values[(values > 1e-100) & (values < 1e100)]
    return (values.min() / 1.3, values.max() * 1.3) if values.size else (0.1, 1)
