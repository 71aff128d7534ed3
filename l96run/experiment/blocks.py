"""Between blocks of cycles, which files and diagnostics use, and single cycles, which methods use."""

import itertools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from l96run.diagnostics.running_sums import row_sums
from l96run.methods.base import Estimates
from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError
from l96run.storage.layout import ALWAYS_STORED, VARIABLES, variable_of

_SPREADS = {"background_variance": "background_spread", "analysis_variance": "analysis_spread"}


def observations_by_cycle(H: Observer, y: Array, variance: Array) -> Iterator[CycleObservations]:
    present = ~np.isnan(y)
    reports = map(CycleObservations, itertools.repeat(H), y, variance)
    if present.all():
        return reports
    return (
        observations if keep.all() else observations.part(keep)
        for observations, keep in zip(reports, present, strict=True)
    )


def result_block(H: Observer, nature: Block, variance: Array, estimates: list[Estimates]) -> Block:
    """Every dataset of a result, for the first cycles of `nature`: as many as there are estimates."""
    count = len(estimates)
    y = nature["observation"][:count]
    present = ~np.isnan(y)
    is_complete = bool(present.all())

    def where_present(values: Array) -> Array:
        return values if is_complete else np.where(present, values, np.nan)

    block = {"observation": y, "r": where_present(variance[:count])}
    for key in set().union(*estimates):
        values: list[Any] = [found.get(key) for found in estimates]
        name = _SPREADS.get(key, key)
        variable = variable_of(name)
        if variable is None:
            raise InputError(f"the method returned '{key}', which is no dataset of a result file")
        if all(value is None for value in values):
            continue
        if variable.axes[-1] == "station" and not is_complete:
            block[name] = np.full(y.shape, np.nan)
            block[name][present] = np.concatenate(values)
        else:
            stacked = _stacked(values)
            block[name] = np.sqrt(stacked.clip(0)) if key in _SPREADS else stacked

    from_background, from_analysis = H(block["background"]), H(block["analysis"])
    block["omb"], block["oma"] = y - from_background, y - from_analysis
    block["amb"] = where_present(from_analysis - from_background)
    if "influence" in block:
        block["dfs"] = row_sums(block["influence"] if is_complete else np.where(present, block["influence"], 0))
    if "truth" in nature:
        block["truth"] = nature["truth"][:count]
        block["observation_error"] = y - H(block["truth"])
    shapes = {"site": block["analysis"].shape, "station": y.shape, "time": (count,)}
    for name in ALWAYS_STORED["assimilation"]:
        if name not in block:
            block[name] = np.full(shapes["time" if name == "inflation" else VARIABLES[name].axes[-1]], np.nan)
    return block


def _stacked(rows: list[Any]) -> Array:
    """A None, such as the cost within a window, becomes NaN."""
    if len(rows) > 1 and all(map(operator.is_, rows, itertools.repeat(rows[0]))):  # As from a static B.
        return np.array(rows[:1], float).repeat(len(rows), axis=0)
    return np.array(rows, float)


def finite_rows(*arrays: Array) -> int:
    """How many leading rows are finite in all the arrays."""
    finite = np.isfinite(sum(map(row_sums, arrays)))
    return len(finite) if finite.all() else int(finite.argmin())
