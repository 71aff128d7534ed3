"""The per-cycle sums behind a run's summary."""

import numpy as np

from l96run.arrays import Array, Block
from l96run.diagnostics.segments import Segments

DATASETS = (
    *("truth", "background", "analysis", "background_spread", "analysis_spread"),
    *("observation", "observation_error", "omb", "oma", "amb", "r", "hbh", "hah", "qc_flag"),
    *("dfs", "inflation", "window_end", "iterations", "converged"),
)
DESROZIERS = {"innovation": ("omb", "omb"), "r": ("oma", "omb"), "hbh": ("amb", "omb"), "hah": ("amb", "oma")}
"""Each statistic, and the two innovations whose product estimates it."""
_AT_STATIONS = ("observation", "observation_error", "omb", "oma", "amb", "r", "hbh", "hah")


def zero_where_silent(block: Block) -> Block:
    """The block's datasets at stations, ready to be summed, and `present`, which is 1 for a report."""
    silent = np.isnan(block["observation"])
    values = {name: block[name] for name in _AT_STATIONS if name in block}
    if silent.any():
        values = {name: np.where(silent, 0.0, array) for name, array in values.items()}
    return values | {"present": 1.0 - silent}


def row_sums(array: Array) -> Array:
    return np.vecdot(array, np.ones(array.shape[1]))  # Several times quicker than `sum` on short rows.


class Lagged:
    """Gives each row the one before it, across blocks."""

    def __init__(self) -> None:
        self._last: dict[str, Array] = {}

    def __call__(self, name: str, rows: Array) -> Array:
        before = np.concatenate([self._last.get(name, np.zeros_like(rows[:1])), rows[:-1]])
        self._last[name] = rows[-1:].copy()
        return before


class Tally:
    def __init__(self, cycles: int, burn_in: int) -> None:
        self.segments = Segments(cycles, burn_in)
        self._lagged = Lagged()

    def add(self, block: Block) -> None:
        with np.errstate(all="ignore"):  # A run about to overflow has values whose squares already do.
            at_stations = zero_where_silent(block)
            self.segments.add(len(block["observation"]), self.series(block, at_stations))

    def series(self, block: Block, at_stations: Block) -> dict[str, Array]:
        return _state_series(block) | _innovation_series(at_stations) | self._lag_series(block, at_stations)

    def earlier(self, name: str, rows: Array, block: Block) -> Array:
        """The previous cycle's row. Within a window, where both share a background, it is left out as 0."""
        return self._lagged(name, rows * block["window_end"][:, None] if "window_end" in block else rows)

    def _lag_series(self, block: Block, at_stations: Block) -> dict[str, Array]:
        return {
            f"{name}_lagged": np.vecdot(at_stations[name], self.earlier(name, at_stations[name], block))
            for name in ("omb", "present")
        }


def _mean_square(array: Array) -> Array:
    return np.vecdot(array, array) / array.shape[1]


def _state_series(block: Block) -> dict[str, Array]:
    inflation = block["inflation"]
    series = {
        "background_variance": _mean_square(block["background_spread"]),
        "spread_analysis": np.sqrt(_mean_square(block["analysis_spread"])),
        "dfs": block["dfs"],
        "inflation": inflation if inflation.ndim == 1 else row_sums(inflation) / inflation.shape[1],
    }
    series["spread_background"] = np.sqrt(series["background_variance"])
    if "truth" in block:
        truth = block["truth"]
        series["truth"], series["truth_square"] = row_sums(truth) / truth.shape[1], _mean_square(truth)
        series["background_square_error"] = _mean_square(block["background"] - truth)
        series["rmse_background"] = np.sqrt(series["background_square_error"])
        series["rmse_analysis"] = np.sqrt(_mean_square(block["analysis"] - truth))
        if "window_end" in block:
            series["window_ends"] = block["window_end"]
            series["rmse_window_end"] = block["window_end"] * series["rmse_analysis"]
    if "qc_flag" in block:
        series["clipped"], series["rejected"] = (row_sums(block["qc_flag"] == flag) for flag in (1, 2))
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
