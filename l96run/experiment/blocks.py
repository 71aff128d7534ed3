"""Between blocks of cycles, which files and diagnostics use, and single cycles, which methods use."""

import itertools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from l96run.diagnostics.running_sums import row_sums
from l96run.experiment.positions import MovingObserver
from l96run.extension.quantities import Quantity
from l96run.geometry import Grid
from l96run.methods.base import Estimates
from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError
from l96run.stages.screen import USED, WITHHELD
from l96run.storage.layout import ALWAYS_STORED, VARIABLES, variable_of

_SPREADS = {f"{stage}_variance": f"{stage}_spread" for stage in ("background", "analysis", "smoothed")}


def observations_by_cycle(
    H: Observer, y: Array, variance: Array, positions: Array | None = None
) -> Iterator[CycleObservations]:
    present = ~np.isnan(y)
    cycles = map(CycleObservations, itertools.repeat(H) if positions is None else map(H.at, positions), y, variance)
    if present.all():
        return cycles
    return (
        observations if keep.all() else observations.part(keep)
        for observations, keep in zip(cycles, present, strict=True)
    )


def result_block(
    H: Observer | MovingObserver,
    nature: Block,
    y: Array,
    present: Array,
    variance: Array,
    estimates: list[Estimates],
    added: tuple[Quantity, ...] = (),
) -> Block:
    """Every dataset of a result. `y` is without its assumed bias, and `present` is what the method was given."""
    count, is_complete = len(estimates), bool(present.all())

    block = {
        "observation": nature["observation"],
        "r": variance if is_complete else np.where(present, variance, np.nan),
    }
    for key in set().union(*estimates):
        values: list[Any] = list(map(dict.get, estimates, itertools.repeat(key)))  # type: ignore[arg-type]
        name = _SPREADS.get(key, key)
        variable = variable_of(name, added)
        if variable is None:
            raise InputError(f"the method returned '{key}', which is no dataset; declare it in `added_quantities`")
        if _are_all(values, None):
            continue
        if any(quantity.name == name for quantity in added):
            values = _checked(name, variable.axes, values, present.sum(axis=1), len(estimates[0]["analysis"]))
        if variable.axes[-1] == "station" and not is_complete:
            block[name] = np.full(y.shape, np.nan)
            block[name][present] = np.concatenate(values)
        else:
            block[name] = _stacked(values, take_root=key in _SPREADS)

    from_background, from_analysis = H(block["background"]), H(block["analysis"])
    block["omb"], block["oma"] = y - from_background, y - from_analysis
    amb = from_analysis - from_background
    block["amb"] = amb if is_complete else np.where(np.isnan(y), np.nan, amb)
    if "influence" in block:
        block["dfs"] = row_sums(block["influence"] if is_complete else np.where(present, block["influence"], 0))
    if "position" in nature:
        block["position"] = nature["position"]
    if "truth" in nature:
        block["truth"] = nature["truth"]
        block["observation_error"] = y - H(block["truth"])
    shapes = {"site": block["analysis"].shape, "station": y.shape, "time": (count,)}
    for name in ALWAYS_STORED["assimilation"]:
        if name not in block:
            block[name] = np.full(shapes["time" if name == "inflation" else VARIABLES[name].axes[-1]], np.nan)
    return {one.name: np.full(shapes[one.axes[-1]], np.nan) for one in added} | block


def _checked(name: str, axes: tuple[str, ...], values: list[Any], observed: Array, size: int) -> list[Array]:
    """A plug-in's values for each cycle, with NaN where it gave none."""
    rows = []
    for value, stations in zip(values, observed, strict=True):
        shape = {"time": (), "site": (size,), "station": (int(stations),)}[axes[-1]]
        rows.append(np.full(shape, np.nan) if value is None else np.asarray(value, float))
        if rows[-1].shape != shape:
            raise InputError(f"the method returned '{name}' with the shape {rows[-1].shape}, but {axes} needs {shape}")
    return rows


def mark_withheld(H: Observer | MovingObserver, grid: Grid, block: Block, is_withheld: Array, variance: Array) -> None:
    """Fill in what a method leaves empty for the observations [cycle, station] that it never saw."""
    seen = is_withheld & ~np.isnan(block["observation"])
    flags = block.get("qc_flag", np.where(np.isnan(block["observation"]), np.nan, USED))
    block["qc_flag"] = np.where(seen, WITHHELD, flags)
    factors = [np.fmax.reduce((block["r"] / variance)[:, part], axis=1) for part in H.types.parts]
    learnt = np.nan_to_num(H.types.per_station(np.transpose(factors)), nan=1.0)  # Each type's factor on R.
    block["r"] = np.where(seen, learnt * variance, block["r"])
    block["influence"] = np.where(seen, 0.0, block["influence"])
    # A station between sites would need the covariance of its neighbours, which no cycle keeps.
    on_a_site = np.all(grid.split(H.positions == np.rint(H.positions)), axis=0) & (H.matrix is None)
    for name, stage in (("hbh", "background"), ("hah", "analysis")):
        observed = H.sample(block[f"{stage}_spread"] ** 2) * H.slope(block[stage]) ** 2
        block[name] = np.where(seen & on_a_site, observed, block[name])


def first_rows(block: Block, count: int) -> Block:
    return {name: values[:count] for name, values in block.items()}


def _are_all(values: list[Any], one: Any) -> bool:
    return all(map(operator.is_, values, itertools.repeat(one)))


def _stacked(rows: list[Any], take_root: bool) -> Array:
    """One value for each cycle, as an array. A None, such as the cost within a window, becomes NaN."""
    if len(rows) > 1 and _are_all(rows, rows[0]):  # As from a static B.
        return _stacked(rows[:1], take_root).repeat(len(rows), axis=0)
    stacked = np.array(rows, float)
    return np.sqrt(np.maximum(stacked, 0, out=stacked), out=stacked) if take_root else stacked


def finite_rows(*arrays: Array) -> int:
    """How many leading rows are finite in all the arrays."""
    finite = np.isfinite(sum(map(row_sums, arrays)))
    return len(finite) if finite.all() else int(finite.argmin())
