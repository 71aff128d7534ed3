"""Settings in order of merit, over their seeds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from l96run.storage.sweep_file import FAILED, PENDING, StoredSweep, flat_value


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


def metric_of(sweep: StoredSweep) -> str:
    """The analysis error, or without a truth the innovation variance, which grows with the background's error."""
    has_truth = np.isfinite(sweep.numbers["rmse_analysis"]).any()
    return (
        "rmse_analysis"
        if has_truth or np.isnan(sweep.numbers["innovation_estimated"]).all()
        else "innovation_estimated"
    )


def ranked(sweep: StoredSweep) -> list[Score]:
    """Best first. A setting with a diverged or unfinished seed comes after all those with none."""
    settings = {key: values for key, values in sweep.axes.items() if key != "seed"}
    seed_axis = list(sweep.axes).index("seed") if "seed" in sweep.axes else None

    def seeds_last(array: np.ndarray) -> np.ndarray:
        return array[..., None] if seed_axis is None else np.moveaxis(array, seed_axis, -1)

    status, diverged = seeds_last(sweep.status), seeds_last(sweep.numbers["diverged"] == 1)
    metric = np.where(status == "blew_up", np.inf, seeds_last(sweep.numbers[metric_of(sweep)]))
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
    return sorted(scores, key=lambda s: (not s.is_sound, math.isnan(s.mean), s.diverged, np.nan_to_num(s.mean)))
