"""A run in one flat row."""

import math
from typing import Any

import numpy as np

from l96run.diagnostics.divergence import diverged_from
from l96run.diagnostics.running_sums import DESROZIERS, ESTIMATED
from l96run.diagnostics.segments import Segments
from l96run.runtime.arrays import ratio

Summary = dict[str, Any]

_STATISTICS = {"innovation": "HBH + R", "r": "R", "hbh": "HBH", "hah": "HAH"}
_VIEWS = {
    "estimated": "from the innovations",
    "assumed": "as the method assumed",
    "actual": "against the truth",
}
NUMBERS = {
    "cycles": "cycles completed",
    "diverged": "1 if the filter diverged or overflowed",
    "rmse_background": "time mean of the background's rms error",
    "rmse_analysis": "time mean of the analysis's rms error",
    "spread_background": "time mean of the background's rms spread",
    "spread_analysis": "time mean of the analysis's rms spread",
    "consistency_ratio": "assumed over observed standard deviation of the innovations",
    "dfs": "mean degrees of freedom for signal",
    "inflation": "mean factor on the background variance",
    "omb_mean": "mean innovation",
    **{f"{key}_{view}": f"{name} {how}" for key, name in _STATISTICS.items() for view, how in _VIEWS.items()},
    "burn_in": "cycles left out of the averages",
    "diverged_from": "cycle at which the divergence began",
    "rmse_window_end": "time mean of the analysis's rms error at the ends of windows",
    "iterations": "mean iterations of a minimisation",
    "unconverged": "minimisations that missed their tolerance",
    "clipped": "observations clipped",
    "rejected": "observations rejected",
    "rmse_smoothed": "time mean of the smoothed estimate's rms error",
    "rmse_hidden": "time mean of the analysis's rms error in the variables that cannot be observed",
    "effective_size": "mean effective sample size of the particles",
    "log_likelihood": "mean log density of an innovation, with the variance that the method assumed",
    "withheld": "observations that were monitored and not assimilated",
    "withheld_omb_mean": "mean innovation of the withheld observations",
    "withheld_omb_square": "mean square of OMB at the withheld observations",
    "withheld_oma_square": "mean square of OMA at the withheld observations",
}
"""The numerical keys of a summary, in order. `file`, `status` and `method` come before them.

After them comes `estimated_<option>`, the time mean, for each option of the model that was estimated.
"""
_WHOLE = ("cycles", "burn_in", "diverged_from", "unconverged", "clipped", "rejected", "withheld")
_OF_WITHHELD = ("withheld_omb_mean", "withheld_omb_square", "withheld_oma_square")


def is_optional(key: str) -> bool:
    """Whether few runs have it. Such keys come last in any row."""
    return key in ("rmse_smoothed", "rmse_hidden", "effective_size") or key.startswith(ESTIMATED)


def summarise(sums: Segments, file: str | None, status: str, method: str) -> Summary:
    with np.errstate(all="ignore"):
        onset = diverged_from(sums, status == "blew_up")
        per_cycle = (
            "rmse_background",
            "rmse_analysis",
            "spread_background",
            "spread_analysis",
            "dfs",
            "inflation",
            "rmse_hidden",
            "effective_size",
            *sorted(name for name in sums if name.startswith(ESTIMATED)),
        )
        numbers = {
            "cycles": sums.cycles,
            "burn_in": sums.burn_in,
            "diverged": onset is not None,
            "diverged_from": math.nan if onset is None else onset,
            **{key: sums.mean(key) for key in per_cycle},
            **{f"{key}_{view}": sums.mean(f"{key}_{view}", "present") for key in DESROZIERS for view in _VIEWS},
            "consistency_ratio": np.sqrt(ratio(sums.total("innovation_assumed"), sums.total("innovation_estimated"))),
            "omb_mean": sums.mean("omb", "present"),
            "rmse_window_end": sums.mean("rmse_window_end", "window_ends"),
            "rmse_smoothed": sums.mean("rmse_smoothed", "smoothed_cycles"),
            "iterations": sums.mean("iterations", "windows"),
            **{key: sums.total(key) for key in ("unconverged", "clipped", "rejected", "withheld")},
            **{key: sums.mean(key, "withheld") for key in _OF_WITHHELD},
            "log_likelihood": _log_likelihood(sums),
        }
    return as_summary(numbers, file, status, method)


def _log_likelihood(sums: Segments) -> float:
    """NaN for a thinned run that an earlier release began, whose first cycles lack it."""
    is_whole = sums.total("log_likelihood_count") == sums.total("present")
    return sums.mean("log_likelihood", "present") if is_whole else math.nan


def as_summary(numbers: dict[str, Any], file: str | None, status: str, method: str | None) -> Summary:
    """Plain Python values in the usual order, with None for what is not finite."""
    summary: Summary = {"file": file, "status": status, "method": method}
    for key in (*NUMBERS, *(key for key in numbers if key.startswith(ESTIMATED))):
        kind = bool if key == "diverged" else int if key in _WHOLE else float
        value = numbers.get(key, math.nan)
        summary[key] = kind(value) if math.isfinite(value) else None
    return summary
