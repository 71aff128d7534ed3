"""The per-cycle sums behind a run's summary."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from l96run.diagnostics.segments import Segments
from l96run.extension.quantities import ESTIMATED, OVERALL, QUANTITIES, Quantity
from l96run.geometry.fields import StateLayout
from l96run.runtime.arrays import Array, Block, ratio
from l96run.stages.screen import CLIPPED, REJECTED, WITHHELD

DATASETS = (
    *("truth", "background", "analysis", "background_spread", "analysis_spread"),
    *("observation", "observation_error", "omb", "oma", "amb", "r", "hbh", "hah", "qc_flag"),
    *("window_end", "iterations", "converged", "smoothed", "position"),
)
DESROZIERS = {"innovation": ("omb", "omb"), "r": ("oma", "omb"), "hbh": ("amb", "omb"), "hah": ("amb", "oma")}
"""Each statistic, and the two innovations whose product estimates it."""
_AT_STATIONS = ("observation", "observation_error", "omb", "oma", "amb", "r", "hbh", "hah")


def averaged(added: Iterable[Quantity]) -> list[Quantity]:
    """The datasets that the summary averages as their declarations say."""
    return [one for one in (*QUANTITIES.values(), *added) if one.axes and one.mean]


def summed(names: Iterable[str], added: Iterable[Quantity] = ()) -> list[str]:
    """Those of a result's datasets that the running sums read."""
    known = {*DATASETS, *(one.name for one in averaged(added))}
    return [name for name in names if name in known or name.startswith(ESTIMATED)]


def switched_off(block: Block) -> Array | bool:
    """The observations that were given a huge variance to take their weight away. One would rule every mean."""
    r = block["r"]
    if not np.fmax.reduce(r, axis=None) > 1e3 * np.fmin.reduce(r, axis=None):
        return False
    usual = np.fmax(np.fmin.reduce(r, axis=1, keepdims=True), block["hbh"])
    # An observation that really is so noisy has an innovation to match, or is small beside the values observed.
    return (r > 1e3 * np.fmax(usual, block["omb"] ** 2)) & ~(r < 10 * block["observation"] ** 2)


def is_silent(block: Block) -> Array:
    """[cycle, station]: where an observation is missing, switched off or withheld, and so counts in no statistic."""
    silent = np.isnan(block["omb"]) | switched_off(block)
    return silent | (block["qc_flag"] == WITHHELD) if "qc_flag" in block else silent


def zero_where_silent(block: Block) -> Block:
    """The block's datasets at stations, ready to be summed, and `present`, which is 1 for an observation."""
    silent = is_silent(block)
    values = {name: block[name] for name in _AT_STATIONS if name in block}
    if silent.any():
        values = {name: np.where(silent, 0.0, array) for name, array in values.items()}
    return values | {"present": 1.0 - silent}


def row_sums(array: Array) -> Array:
    return np.vecdot(array, np.ones(array.shape[1]))  # Several times quicker than `sum` on short rows.


class RunningSums:
    """Each field of the `layout` is scored apart; see `of_field`.

    With `has_gaps`, the state is known only where it was observed, and is NaN elsewhere.
    """

    def __init__(
        self,
        cycles: int,
        burn_in: int,
        layout: StateLayout | None = None,
        has_gaps: bool = False,
        added: tuple[Quantity, ...] = (),
    ) -> None:
        self.added, self._averaged = added, averaged(added)
        self.segments, self.layout = Segments(cycles, burn_in), layout
        self._mean_product = _mean_known_product if has_gaps else _mean_product
        self.carried: dict[str, Array] = {}
        """All that one block hands to the next. Its arrays are replaced, never changed."""

    def add(self, block: Block) -> dict[str, Array]:
        """Returns the series by cycle. `add_series` can take them again, so a summary needs no dataset."""
        with np.errstate(all="ignore"):  # A run about to overflow has values whose squares already do.
            series = self.series(block, zero_where_silent(block))
        self.add_series(series)
        return series

    def add_series(self, series: dict[str, Array]) -> None:
        """What follows from the series is worked out here, so that those of an earlier release give it too."""
        with np.errstate(all="ignore"):
            derived = {f"{name}_square": series[name] ** 2 for name in OVERALL if name in series}
            for quantity in (one for one in self._averaged if one.name in series):
                values = series[quantity.name]
                counts = ~np.isnan(values) & (series["present"] > 0 if quantity.mean == "observed_cycles" else True)
                derived |= {f"{quantity.name}.sum": np.where(counts, values, 0), f"{quantity.name}.count": 1.0 * counts}
            self.segments.add(len(series["present"]), series | derived)

    def lagged(self, name: str, rows: Array) -> Array:
        """For each row the one before it, across blocks."""
        before = np.concatenate([self.carried.get(name, np.zeros_like(rows[:1])), rows[:-1]])
        self.carried[name] = rows[-1:].copy()
        return before

    def series(self, block: Block, at_stations: Block) -> dict[str, Array]:
        of_state = _state_series(block, self.layout, self._mean_product)
        of_stations = _innovation_series(at_stations) | _likelihood_series(at_stations) | _withheld_series(block)
        declared = {one.name: _row_means(block[one.name]) for one in self._averaged if one.name in block}
        return of_state | declared | _method_series(block) | of_stations | self._lag_series(block, at_stations)

    def earlier(self, name: str, rows: Array, block: Block) -> Array:
        """The previous cycle's row. Within a window, where both share a background, it is left out as 0."""
        return self.lagged(name, rows * block["window_end"][:, None] if "window_end" in block else rows)

    def _lag_series(self, block: Block, at_stations: Block) -> dict[str, Array]:
        if "position" in block:  # The stations move, so a slot's last innovation was of another place.
            omb = at_stations["omb"]
            return {"omb_background": np.vecdot(omb, at_stations["observation"] - omb)}
        return {
            f"{name}_lagged": np.vecdot(at_stations[name], self.earlier(name, at_stations[name], block))
            for name in ("omb", "present")
        }


def _row_means(values: Array) -> Array:
    """One number for each cycle: the mean of those that it has."""
    if values.ndim == 1:
        return values
    means = row_sums(values) / values.shape[1]
    return ratio(np.nansum(values, axis=1), row_sums(~np.isnan(values))) if np.isnan(means).any() else means


def _mean_product(a: Array, b: Array) -> Array:
    return np.vecdot(a, b) / a.shape[1]


def _mean_known_product(a: Array, b: Array) -> Array:
    return np.nansum(a * b, axis=1) / np.isfinite(a).sum(axis=1)


def of_field(name: str, layout: StateLayout, number: int) -> str:
    """The name of a series for the field with this number. That of the first field is the plain one."""
    return f"{name}@{layout.names[number]}" if number else name


def _state_series(block: Block, layout: StateLayout | None, mean_product: Callable[[Array, Array], Array]) -> Block:
    if layout is None or len(layout) == 1:
        return _field_series(block, np.s_[:, :], mean_product)
    series = {}
    for number, field in enumerate(layout):
        own = _field_series(block, np.s_[:, field.part], mean_product)
        if number:  # A thinned run that an earlier release began has none of these for its first cycles.
            own["cycles"] = np.ones(len(block["analysis"]))
        series |= {of_field(name, layout, number): values for name, values in own.items()}
    if "truth" in block and not layout[-1].on_grid:
        series["rmse_hidden"] = series[of_field("rmse_analysis", layout, len(layout) - 1)]
    return series


def _field_series(block: Block, seen: tuple[slice, slice], mean_product: Callable[[Array, Array], Array]) -> Block:
    def mean_square(array: Array) -> Array:
        return mean_product(array, array)

    series = {
        "background_variance": mean_square(block["background_spread"][seen]),
        "spread_analysis": np.sqrt(mean_square(block["analysis_spread"][seen])),
    }
    series["spread_background"] = np.sqrt(series["background_variance"])
    if "truth" not in block:
        return series
    truth = block["truth"][seen]
    series["truth"], series["truth_square"] = mean_product(truth, np.ones(truth.shape[1])), mean_square(truth)
    series["background_square_error"] = mean_square(block["background"][seen] - truth)
    series["rmse_background"] = np.sqrt(series["background_square_error"])
    series["rmse_analysis"] = np.sqrt(mean_square(block["analysis"][seen] - truth))
    if "smoothed" in block:
        error = np.sqrt(mean_square(block["smoothed"][seen] - truth))
        series["smoothed_cycles"], series["rmse_smoothed"] = 1.0 - np.isnan(error), np.nan_to_num(error)
    if "window_end" in block:
        series["window_ends"] = block["window_end"]
        series["rmse_window_end"] = block["window_end"] * series["rmse_analysis"]
    return series


def _method_series(block: Block) -> dict[str, Array]:
    series = {name: block[name] for name in block if name.startswith(ESTIMATED) and f"{name}_spread" in block}
    if "qc_flag" in block:
        series["clipped"], series["rejected"] = (row_sums(block["qc_flag"] == flag) for flag in (CLIPPED, REJECTED))
    if "converged" in block:
        series["windows"] = 1.0 - np.isnan(block["converged"])
        series["unconverged"] = (block["converged"] == 0).astype(float)
        series["iterations"] = np.nan_to_num(block["iterations"])
    return series


def _innovation_series(values: Block) -> dict[str, Array]:
    series = {f"{name}_estimated": np.vecdot(values[a], values[b]) for name, (a, b) in DESROZIERS.items()}
    series |= {f"{name}_assumed": row_sums(values[name]) for name in ("r", "hbh", "hah")}
    series["innovation_assumed"] = series["r_assumed"] + series["hbh_assumed"]
    series |= {name: row_sums(values[name]) for name in ("present", "omb", "observation")}
    series["observation_square"] = np.vecdot(values["observation"], values["observation"])
    series["omb_absolute"] = row_sums(np.abs(values["omb"]))
    if "observation_error" in values:
        error = values["observation_error"]
        for name, actual in (("r", error), ("hbh", values["omb"] - error), ("hah", values["oma"] - error)):
            series[f"{name}_actual"] = np.vecdot(actual, actual)
        series["innovation_actual"] = series["r_actual"] + series["hbh_actual"]
    return series


def _likelihood_series(values: Block) -> dict[str, Array]:
    """Of each innovation alone, under a Gaussian with the assumed variance."""
    variance = values["hbh"] + values["r"]
    if (count := row_sums(values["present"])).min() < variance.shape[1]:
        variance += 1 - values["present"]
    misfit = np.vecdot(values["omb"], values["omb"] / variance) + row_sums(np.log(variance))
    return {"log_likelihood": -(misfit + math.log(2 * math.pi) * count) / 2, "log_likelihood_count": count}


def _withheld_series(block: Block) -> dict[str, Array]:
    if "qc_flag" not in block or not (is_withheld := block["qc_flag"] == WITHHELD).any():
        return {}
    omb, oma = (np.where(is_withheld, block[name], 0) for name in ("omb", "oma"))
    return {
        "withheld": row_sums(is_withheld),
        "withheld_omb_mean": row_sums(omb),
        "withheld_omb_square": np.vecdot(omb, omb),
        "withheld_oma_square": np.vecdot(oma, oma),
    }
