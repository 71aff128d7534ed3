"""A run in one flat row."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from l96run.diagnostics.running_sums import FIRST_TYPE, averaged, of_field
from l96run.extension.quantities import BY_FIELD, ESTIMATED, OVERALL, QUANTITIES, VIEWS, Quantity
from l96run.geometry.fields import StateLayout
from l96run.innovations.sums import Sums
from l96run.innovations.terms import DESROZIERS
from l96run.runtime.arrays import ratio
from l96run.verdict.divergence import diverged_from

Summary = dict[str, Any]

_WHERE_KNOWN = ("spread_smoothed", "coverage_analysis", "coverage_smoothed")
_OF_WITHHELD = ("withheld_omb_mean", "withheld_omb_square", "withheld_oma_square")


def is_optional(key: str) -> bool:
    """Whether few runs have it. Such keys come last in any row."""
    return key in ("rmse_smoothed", "rmse_hidden", "effective_size") or key.startswith(ESTIMATED)


def summarise(
    sums: Sums,
    file: str | None,
    status: str,
    method: str,
    added: tuple[Quantity, ...] = (),
    layout: StateLayout | None = None,
) -> Summary:
    with np.errstate(all="ignore"):
        onset = diverged_from(sums, status == "blew_up")
        per_cycle = (
            "rmse_background",
            "rmse_analysis",
            "spread_background",
            "spread_analysis",
            "rmse_hidden",
            *sorted(name for name in sums if name.startswith(ESTIMATED)),
        )
        numbers = {
            "cycles": sums.cycles,
            "burn_in": sums.burn_in,
            "diverged": onset is not None,
            "diverged_from": math.nan if onset is None else onset,
            **{key: sums.mean(key) for key in per_cycle},
            **_of_first_type(sums),
            "rmse_window_end": sums.mean("rmse_window_end", "window_ends"),
            "rmse_smoothed": sums.mean("rmse_smoothed", "smoothed_cycles"),
            **{key: sums.mean(key, _cycles_of(key)) for key in _WHERE_KNOWN},
            "iterations": sums.mean("iterations", "windows"),
            **{key: sums.total(key) for key in ("unconverged", "clipped", "rejected", "withheld")},
            **{key: sums.mean(key, "withheld") for key in _OF_WITHHELD},
            **{key: _mean_of_all(sums, key) for key in ("log_likelihood", "chi_square")},
            **{f"{key}_overall": np.sqrt(sums.mean(f"{key}_square", _cycles_of(key))) for key in OVERALL},
            **{one.name: _declared_mean(sums, one) for one in averaged(added)},
            **(_by_field(sums, layout) if layout else {}),
        }
        if sums.total("joint_log_likelihood.count") < sums.total("cycles"):  # As when an earlier release began the run.
            numbers["joint_log_likelihood"] = math.nan
    return as_summary(numbers, file, status, method, added)


def _of_first_type(sums: Sums) -> dict[str, float]:
    """The means of innovations that have units."""
    ending = FIRST_TYPE if f"present{FIRST_TYPE}" in sums else ""

    def mean(name: str) -> float:
        return sums.mean(name + ending, f"present{ending}")

    totals = (sums.total(f"innovation_{view}{ending}") for view in ("assumed", "estimated"))
    is_whole = sums.total("chi_square_count") == sums.total("present")
    return {f"{key}_{view}": mean(f"{key}_{view}") for key in DESROZIERS for view in VIEWS} | {
        "consistency_ratio": float(np.sqrt(ratio(*totals))),
        "omb_mean": mean("omb"),
        "r_disparity": mean("r_assumed") * mean("r_inverse") if is_whole else math.nan,
    }


def _cycles_of(key: str) -> str:
    if key in _WHERE_KNOWN:
        return f"{key}_cycles"
    return {"rmse_smoothed": "smoothed_cycles", "rmse_window_end": "window_ends"}.get(key, "cycles")


def _by_field(sums: Sums, layout: StateLayout) -> dict[str, float]:
    return {
        f"fields.{name}.{key}": sums.mean(of_field(key, layout, number), of_field(_cycles_of(key), layout, number))
        for number, name in enumerate(layout.names)
        for key in BY_FIELD
    }


def flattened(summary: Mapping[str, Any]) -> Summary:
    """For a table: with `fields` as the keys `fields.FIELD.KEY`, which for a single field would only repeat others."""
    row, fields = dict(summary), summary.get("fields") or {}
    row.pop("fields", None)
    if len(fields) > 1:
        row |= {f"fields.{name}.{key}": value for name, own in fields.items() for key, value in own.items()}
    return row


def _declared_mean(sums: Sums, quantity: Quantity) -> float:
    total, count = sums.total(f"{quantity.name}.sum"), sums.total(f"{quantity.name}.count")
    return math.nan if not count > 0 else total if quantity.mean == "total" else total / count


def _mean_of_all(sums: Sums, name: str) -> float:
    """NaN for a thinned run that an earlier release began, whose first cycles lack it."""
    is_whole = sums.total(f"{name}_count") == sums.total("present")
    return sums.mean(name, "present") if is_whole else math.nan


def as_summary(
    numbers: dict[str, Any], file: str | None, status: str, method: str | None, added: tuple[Quantity, ...] = ()
) -> Summary:
    """Plain Python values in the usual order, with None for what is not finite."""
    summary: Summary = {"file": file, "status": status, "method": method}
    declared = QUANTITIES | {one.name: one for one in added}
    for key in (
        *(key for key, one in declared.items() if one.mean),
        *(key for key in numbers if key.startswith(ESTIMATED)),
    ):
        kind = bool if key == "diverged" else int if key in declared and declared[key].is_whole else float
        value = numbers.get(key, math.nan)
        summary[key] = kind(value) if math.isfinite(value) else None
    for key, value in numbers.items():
        if key.startswith("fields."):
            _, field, name = key.split(".")
            summary.setdefault("fields", {}).setdefault(field, {})[name] = (
                float(value) if math.isfinite(value) else None
            )
    return summary
