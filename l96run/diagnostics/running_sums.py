"""The per-cycle sums behind a run's summary."""

import math
from collections.abc import Iterable

import numpy as np

from l96run.extension.quantities import ESTIMATED, OVERALL, QUANTITIES, Quantity
from l96run.geometry.fields import StateLayout
from l96run.innovations.mask import counted
from l96run.innovations.record import Piece
from l96run.innovations.sums import Sums
from l96run.innovations.terms import AT_STATIONS, factors, tracking_terms
from l96run.observations.types import StationTypes
from l96run.runtime.arrays import Array, Block, ratio
from l96run.stages.screen import CLIPPED, REJECTED, WITHHELD

DATASETS = (
    *("truth", "background", "analysis", "background_spread", "analysis_spread"),
    *("observation", "observation_error", "omb", "oma", "amb", "r", "hbh", "hah", "qc_flag"),
    *("window_end", "iterations", "converged", "smoothed", "smoothed_spread", "position"),
)
FIRST_TYPE = "#0"
"""Ends the name of a series of the first among several types, whose units differ."""
_NORMAL_95 = 1.959964


def averaged(added: Iterable[Quantity]) -> list[Quantity]:
    """The datasets that the summary averages as their declarations say."""
    return [one for one in (*QUANTITIES.values(), *added) if one.axes and one.mean]


def summed(names: Iterable[str], added: Iterable[Quantity] = ()) -> list[str]:
    """Those of a result's datasets that the running sums read."""
    known = {*DATASETS, *(one.name for one in averaged(added))}
    return [name for name in names if name in known or name.startswith(ESTIMATED)]


def row_sums(array: Array) -> Array:
    return np.vecdot(array, np.ones(array.shape[1]))  # Several times quicker than `sum` on short rows.


class RunningSums:
    """Each field of the `layout` is scored apart; see `of_field`."""

    def __init__(
        self,
        cycles: int,
        burn_in: int,
        layout: StateLayout | None = None,
        types: StationTypes | None = None,
        added: tuple[Quantity, ...] = (),
    ) -> None:
        self.added, self._averaged = added, averaged(added)
        self.segments, self.layout = Sums(cycles, burn_in), layout
        self._types, self._parts = types, types.parts if types else (slice(None),)
        self.carried: dict[str, Array] = {}
        """All that one block hands to the next. Its arrays are replaced, never changed."""

    def add(self, block: Block) -> dict[str, Array]:
        """Returns the series by cycle. `add_series` can take them again, so a summary needs no dataset."""
        with np.errstate(all="ignore"):  # A run about to overflow has values whose squares already do.
            series = self._series(block)
        self.add_series(series)
        return series

    def add_series(self, series: dict[str, Array]) -> None:
        """What follows from the series is worked out here, so that those of an earlier release give it too."""
        with np.errstate(all="ignore"):
            derived = {f"{name}_square": series[name] ** 2 for name in OVERALL if name in series}
            if "omb_absolute" in series and "truth" not in series:
                derived |= _tracking_of_earlier_release(series)
            for quantity in (one for one in self._averaged if one.name in series):
                values = series[quantity.name]
                counts = ~np.isnan(values) & (series["present"] > 0 if quantity.mean == "observed_cycles" else True)
                derived |= {f"{quantity.name}.sum": np.where(counts, values, 0), f"{quantity.name}.count": 1.0 * counts}
            self.segments.add(len(series["present"]), series | derived)

    def _series(self, block: Block) -> Block:
        is_counted = counted(block, self._parts)
        values = {name: block[name] for name in AT_STATIONS if name in block}
        if not is_counted.all():
            values = {name: np.where(is_counted, array, 0.0) for name, array in values.items()}
        series = (
            _state_series(block, self.layout)
            | _coverage_series(block)
            | _method_series(block)
            | _withheld_series(block)
        )
        series |= {one.name: _row_means(block[one.name]) for one in self._averaged if one.name in block}
        series |= _innovation_series(values, is_counted)
        if len(self._parts) > 1:
            first = self._parts[0]
            own = _innovation_series({name: array[:, first] for name, array in values.items()}, is_counted[:, first])
            series |= {name + FIRST_TYPE: terms for name, terms in own.items()}
        if "truth" in block:
            return series | self._seen_series(values["r"], is_counted)
        return series | self._tracking_series(block, is_counted)

    def _seen_series(self, r: Array, is_counted: Array) -> Block:
        """The R of the stations that observe each field, unless the run's own R is that."""
        series: Block = {}
        if self._types is not None and self.layout is not None and self._types.is_declared:
            for number, name in enumerate(self.layout.names):
                sees = self._types.per_station([field == name for field in self._types.fields])
                key = of_field("r_seen", self.layout, number)
                series |= {key: r[:, sees].sum(axis=1), f"{key}_count": is_counted[:, sees].sum(axis=1, dtype=float)}
        return series

    def _tracking_series(self, block: Block, is_counted: Array) -> Block:
        """Without a truth, these tell whether the run diverged. Each type has its own."""
        series: Block = {}
        for number, part in enumerate(self._parts):
            ending, own = f"@{number}", is_counted[:, part]
            values = {name: block[name][:, part] for name in ("observation", "omb", "r", "hbh")}
            if not own.all():
                values |= {name: np.where(own, values[name], np.nan) for name in ("observation", "omb")}
            values |= {"window_end": block["window_end"][:, None]} if "window_end" in block else {}
            carried = {key.removesuffix(ending): one for key, one in self.carried.items() if key.endswith(ending)}
            for name, terms in tracking_terms(
                Piece(np.arange(len(own)), own, values), carried, "position" not in block
            ):
                series[name + ending], series[f"{name}{ending}_count"] = _known_sums(terms)
            self.carried |= {key + ending: one for key, one in carried.items()}
        return series


def _known_sums(terms: Array) -> tuple[Array, Array]:
    """The sum and the number of each row's terms that are not NaN."""
    sums, counts = row_sums(terms), np.full(len(terms), float(terms.shape[1]))
    if (has_gaps := np.isnan(sums)).any():
        is_known = ~np.isnan(gappy := terms[has_gaps])
        sums[has_gaps], counts[has_gaps] = row_sums(np.where(is_known, gappy, 0.0)), row_sums(is_known)
    return sums, counts


def _tracking_of_earlier_release(series: Block) -> Block:
    """A thinned result of an earlier release has plain sums for its cycles, which are whitened here as a whole."""
    count = series["present"] * (series["omb_absolute"] > 0)
    s = ratio(np.fmax(series["innovation_assumed"], series["r_assumed"]), count)
    anomalies = series["observation_square"] - ratio(series["observation"] ** 2, count)
    plain = {"size": (series["omb_absolute"] * np.sqrt(s), count), "climate": (anomalies, count)}
    if "omb_lagged" in series:
        plain["lagged"] = series["omb_lagged"], series["present_lagged"]
    if "omb_background" in series:
        plain["cross"] = series["omb_background"], count
    whitened = {}
    for name, (sums, counts) in plain.items():
        for key, values in (
            (f"whitened_{name}@0", np.where(count > 0, sums / s, 0)),
            (f"whitened_{name}@0_count", counts),
        ):
            whitened[key] = series.get(key, 0) + values
    return whitened


def _row_means(values: Array) -> Array:
    """One number for each cycle: the mean of those that it has."""
    if values.ndim == 1:
        return values
    means = row_sums(values) / values.shape[1]
    return ratio(np.nansum(values, axis=1), row_sums(~np.isnan(values))) if np.isnan(means).any() else means


def of_field(name: str, layout: StateLayout, number: int) -> str:
    """The name of a series for the field with this number. That of the first field is the plain one."""
    return f"{name}@{layout.names[number]}" if number else name


def _state_series(block: Block, layout: StateLayout | None) -> Block:
    if layout is None or len(layout) == 1:
        return _field_series(block, np.s_[:, :])
    series: Block = {}
    for number, field in enumerate(layout):
        own = _field_series(block, np.s_[:, field.part])
        if number:  # A thinned run that an earlier release began has none of these for its first cycles.
            own["cycles"] = np.ones(len(block["analysis"]))
        series |= {of_field(name, layout, number): values for name, values in own.items()}
    if "truth" in block and not layout[-1].on_grid:
        series["rmse_hidden"] = series[of_field("rmse_analysis", layout, len(layout) - 1)]
    return series


def _field_series(block: Block, seen: tuple[slice, slice]) -> Block:
    def mean_square(array: Array) -> Array:
        return np.vecdot(array, array) / array.shape[1]

    series = {
        "background_variance": mean_square(block["background_spread"][seen]),
        "spread_analysis": np.sqrt(mean_square(block["analysis_spread"][seen])),
    }
    series["spread_background"] = np.sqrt(series["background_variance"])
    if "smoothed_spread" in block:
        series |= _where_known("spread_smoothed", np.sqrt(mean_square(block["smoothed_spread"][seen])))
    if "truth" not in block:
        return series
    truth = block["truth"][seen]
    series["truth"], series["truth_square"] = row_sums(truth) / truth.shape[1], mean_square(truth)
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


def _coverage_series(block: Block) -> Block:
    """The share of the variables whose truth lies within 1.96 spreads of the estimate, as 95% should."""
    series: Block = {}
    for stage in ("analysis", "smoothed"):
        if "truth" in block and f"{stage}_spread" in block:
            margin = _NORMAL_95 * block[f"{stage}_spread"] - np.abs(block[stage] - block["truth"])
            share = row_sums(margin >= 0) / margin.shape[1]
            series |= _where_known(f"coverage_{stage}", np.where(np.isnan(row_sums(margin)), np.nan, share))
    return series


def _where_known(name: str, values: Array) -> Block:
    """A series that some cycles may lack, and the count of those that have it."""
    is_known = ~np.isnan(values)
    return {name: np.where(is_known, values, 0), f"{name}_cycles": 1.0 * is_known}


def _method_series(block: Block) -> dict[str, Array]:
    series = {name: block[name] for name in block if name.startswith(ESTIMATED) and f"{name}_spread" in block}
    if "qc_flag" in block:
        series["clipped"], series["rejected"] = (row_sums(block["qc_flag"] == flag) for flag in (CLIPPED, REJECTED))
    if "converged" in block:
        series["windows"] = 1.0 - np.isnan(block["converged"])
        series["unconverged"] = (block["converged"] == 0).astype(float)
        series["iterations"] = np.nan_to_num(block["iterations"])
    return series


def _innovation_series(values: Block, is_counted: Array) -> Block:
    """`values` are 0 where no observation counts."""
    series = {name: row_sums(a) if b is None else np.vecdot(a, b) for name, a, b in factors(values)}
    count = series["present"] = row_sums(is_counted)
    for view in ("assumed", "actual")[: 1 + ("r_actual" in series)]:
        series[f"innovation_{view}"] = series[f"r_{view}"] + series[f"hbh_{view}"]
    absent = is_counted.shape[1] - count
    r = values["r"] + ~is_counted if absent.any() else values["r"]
    variance = values["hbh"] + r
    misfit = np.vecdot(values["omb"], values["omb"] / variance)
    return series | {
        "chi_square": misfit,
        "r_inverse": np.vecdot(1 / r, is_counted) if absent.any() else row_sums(1 / r),
        "log_likelihood": -(misfit + row_sums(np.log(variance)) + math.log(2 * math.pi) * count) / 2,
        **{f"{name}_count": count for name in ("chi_square", "log_likelihood")},
    }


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
