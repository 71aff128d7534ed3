"""Settings in order of merit, over their seeds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from l96run.diagnostics.summary import Summary
from l96run.extension.quantities import QUANTITIES, Quantity, quantity_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt, named, suggestion
from l96run.storage.sweep_file import FAILED, PENDING, StoredSweep, flat_value

WINDOW_END = "rmse_window_end"


@dataclass(frozen=True)
class Score:
    place: tuple[int, ...]
    values: dict[str, Any]
    mean: float
    """Over all finished seeds, the diverged too. An overflow makes it infinite."""
    standard_error: float
    seeds: int
    diverged: int
    unfinished: int

    @property
    def is_sound(self) -> bool:
        return not self.diverged and not self.unfinished and math.isfinite(self.mean)


def check_rank_key(key: str, added: Sequence[Quantity]) -> None:
    if not quantity_of(key, added):
        known = [*QUANTITIES, *(one.name for one in added)]
        raise InputError(f"{named('rank_by')}: {excerpt(key)} is no number of a summary; {suggestion(key, known)}")


def metric_of(sweep: StoredSweep, rank_by: str | None = None) -> str:
    """The key that was given, now or when the sweep was made.

    Otherwise it is the analysis error, or without a truth the innovation variance, which grows with the background's
    error; for several types of observation, whose units differ, it is their log-likelihood.

    Within a window an analysis has seen later observations, which a filter's has not. So where both kinds of
    method meet, it is the error at the ends of windows.
    """
    if rank_by is not None:
        check_rank_key(rank_by, sweep.file.added_quantities)
        is_absent = rank_by not in sweep.numbers or np.isnan(values_of(sweep, rank_by)).all()
        if is_absent and (rank_by not in sweep.numbers or (sweep.status == "complete").any()):
            known = [key for key, values in sweep.numbers.items() if np.isfinite(values).any()]
            raise InputError(
                f"{named('rank_by')}: no run in {sweep.file.path} has {rank_by}; choose from: {', '.join(known)}"
            )
        return rank_by
    if (stored := sweep.file.header.rank_by or "") in sweep.numbers and np.isfinite(values_of(sweep, stored)).any():
        return stored
    has_truth, has_windows = (np.isfinite(sweep.numbers[key]) for key in ("rmse_analysis", WINDOW_END))
    if has_windows.any() and (has_truth & ~has_windows & (sweep.status == "complete")).any():
        return WINDOW_END
    if has_truth.any() or np.isnan(sweep.numbers["innovation_estimated"]).all():
        return "rmse_analysis"
    has_types = len(sweep.file.config.get("observations", {}).get("types") or ()) > 1
    return "log_likelihood" if has_types else "innovation_estimated"


def values_of(sweep: StoredSweep, metric: str) -> Array:
    """The metric of every run of the grid. For a filter, the RMSE at window ends is its analysis RMSE."""
    values = sweep.numbers[metric]
    return np.where(np.isnan(values), sweep.numbers["rmse_analysis"], values) if metric == WINDOW_END else values


def ranked(sweep: StoredSweep, rank_by: str | None = None) -> list[Score]:
    """The settings, best first. One with a diverged or unfinished seed comes after all those with none."""
    name = metric_of(sweep, rank_by)
    settings = {key: values for key, values in sweep.axes.items() if key != "seed"}
    seed_axis = list(sweep.axes).index("seed") if "seed" in sweep.axes else None

    def seeds_last(array: np.ndarray) -> np.ndarray:
        return array[..., None] if seed_axis is None else np.moveaxis(array, seed_axis, -1)

    status, diverged = seeds_last(sweep.status), seeds_last(sweep.numbers["diverged"] == 1)
    metric = np.where(status == "blew_up", np.inf, seeds_last(values_of(sweep, name)))
    scores = []
    for place in np.ndindex(status.shape[:-1]):
        values = metric[place][~np.isin(status[place], (PENDING, FAILED))]
        has_scatter = values.size > 1 and np.isfinite(values).all()
        scores.append(
            Score(
                place=place,
                values={key: flat_value(settings[key][index]) for key, index in zip(settings, place, strict=True)},
                mean=float(values.mean()) if values.size else math.nan,
                standard_error=float(values.std(ddof=1) / math.sqrt(values.size)) if has_scatter else math.nan,
                seeds=values.size,
                diverged=int(diverged[place].sum()),
                unfinished=status.shape[-1] - values.size,
            )
        )
    return sorted(
        scores, key=lambda s: (not s.is_sound, math.isnan(s.mean), s.diverged, _demerit(sweep.quantity(name), s.mean))
    )


def _demerit(quantity: Quantity, mean: float) -> float:
    return quantity.demerit(mean) if math.isfinite(mean) else math.inf


def ranked_rows(sweep: StoredSweep, rank_by: str | None) -> list[Summary]:
    """The runs with the best setting first; in the order of the grid if no key is given."""
    rows = sweep.rows()
    if rank_by is None:
        return rows
    rank = {score.place: number for number, score in enumerate(ranked(sweep, rank_by))}
    ranks = [
        rank[tuple(index for key, index in zip(sweep.axes, place, strict=True) if key != "seed")]
        for place in np.ndindex(sweep.status.shape)
    ]
    return [rows[run] for run in np.argsort(ranks, kind="stable")]
