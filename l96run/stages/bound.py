"""Keep an analysis within its fields' bounds: a value beyond one is moved on to it, and counted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from l96run.covariances.bounded_ensemble import ExactEnsemble
from l96run.covariances.ensemble import Ensemble
from l96run.geometry.fields import StateLayout
from l96run.runtime.arrays import Array

_OF_THE_STATE = ("ensemble", "mean", "smoothed")
_STORED = ("analysis", "analysis_ensemble", "smoothed", "smoothed_ensemble")


def clipped(states: Array, layout: StateLayout) -> tuple[Array, int]:
    """The states within the bounds, and how many of their values had to move. One that overflowed stays as it is."""
    within = np.where(np.isfinite(states), layout.clip(states), states)
    return within, int(np.count_nonzero(np.abs(within - states) > 0))


def clipped_members(ensemble: Ensemble, layout: StateLayout) -> tuple[Ensemble, int]:
    """The members within the bounds, and the count of clipped values. If that is 0, it is the same ensemble."""
    members, count = clipped(ensemble.members, layout)
    return ExactEnsemble(members) if count else ensemble, count


def clipped_state(state: Mapping[str, Array], layout: StateLayout) -> dict[str, Array]:
    """A method's state, with its members or its means within the bounds."""
    names = [name for name in _OF_THE_STATE if name in state and layout.is_bounded]
    return {**state, **{name: clipped(state[name], layout)[0] for name in names}}


def clipped_estimates(found: Mapping[str, Any], layout: StateLayout) -> dict[str, Array]:
    """The analyses and the smoothed estimates among these, within the bounds."""
    return {name: clipped(found[name], layout)[0] for name in _STORED if found.get(name) is not None}


def clip_results(state: dict[str, Array], estimates: Sequence[Any], layout: StateLayout) -> dict[str, Array]:
    """The last stage of any method's step. Changes the estimates in place, and returns the state to go on from.

    A method that has clipped for itself says so with `values_clipped`, and then only rounding is left to remove.
    Otherwise the state's members, or else the analyses, are clipped here.
    """
    last = estimates[-1]
    if "values_clipped" not in last:
        for found in estimates:
            found["values_clipped"] = clipped(found["analysis"], layout)[1]
        members, count = clipped(state["ensemble"], layout) if "ensemble" in state else (np.empty(0), 0)
        if count:
            weights = state.get("weights")
            last["analysis"], last["values_clipped"] = np.average(members, axis=0, weights=weights), count
            if "analysis_variance" in last and weights is None and len(members) > 1:
                last["analysis_variance"] = members.var(axis=0, ddof=1)
        if count or any(found["values_clipped"] for found in estimates):
            state = clipped_state(state, layout)
    for found in estimates:
        found.update(clipped_estimates(found, layout))
    return state
