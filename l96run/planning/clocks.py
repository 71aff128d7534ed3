"""Whether a plug-in's step covers the time that its `dt` says. If not, no filter can follow the truth."""

import math

import numpy as np

from l96run.config.schema import Config
from l96run.extension.registry import is_built_in
from l96run.models import Model
from l96run.runtime.arrays import Array

_SETTLING_STEPS = 200
_LONGEST_SEARCH = 400
_NUMBERS_TRIED = 2**22
_ALLOWED_RATIO = 1.5
"""A model with the wrong physics may well run this much too fast or too slowly."""


def clock_caution(config: Config) -> str | None:
    """A warning if a plug-in's step covers another time than its `dt`, judged by the built-in model beside it."""
    key, own, other = "model", config.model, config.truth_model
    if is_built_in(type(own)):
        key, own, other = "nature.model", other, own
    if is_built_in(type(own)) or type(own) is type(other) or not own.writes("step") or own.asks_for | other.asks_for:
        return None
    with np.errstate(all="ignore"):
        found = _duration_of_a_step(own, other)
    is_stated = "dt" in own.model_fields_set or own.dt != Model.model_fields["dt"].default
    if found is None and not is_stated and other.dt != own.dt:
        return (
            f"{key}.dt: '{own.name}' does not say how much time its step covers, so that is taken as 1, which is "
            f"{1 / other.dt:g} steps of '{other.name}'; set {key}.dt, or add a line like 'dt = {other.dt:g}' "
            "to the class"
        )
    if found is None or 1 / _ALLOWED_RATIO <= found / own.dt <= _ALLOWED_RATIO:
        return None
    return (
        f"{key}.dt: is {own.dt:g}{'' if is_stated else ' by default'}, but a step of '{own.name}' matches about "
        f"{found:.2g} time units of '{other.name}', so the forecast and the truth run on different clocks; "
        f"set {key}.dt to the time that a step covers{', or use self.dt in the step' if is_stated else ''}"
    )


def _duration_of_a_step(own: Model, other: Model) -> float | None:
    """The time for which `other` must run to end where a step of `own` does. None if no time comes close."""
    n, rng = min(own.state_size, other.state_size), np.random.default_rng(0)
    parts = 4 if other.is_flow else 1  # So that the path is nearly straight between its points.
    count = parts * min(max(20, math.ceil(2 * own.dt / other.dt)), _LONGEST_SEARCH)
    if (_SETTLING_STEPS + count) * other.state_size * other.substeps > _NUMBERS_TRIED:
        return None
    start = other.advance(other.initial_state(rng), _SETTLING_STEPS)
    finer = other.with_options({"dt": other.dt / parts})
    path = np.vstack([start, finer.trajectory(start[None], count, 1)])[:, :n]
    end = own.advance(np.concatenate([start[:n], np.zeros(own.state_size - n)]), 1)[:n]
    steps, distance = _nearest_on(path, end)
    moved = min(np.linalg.norm(end - path[0]), np.linalg.norm(path - path.mean(axis=0), axis=1).mean())
    return steps * finer.dt if distance < 0.4 * moved else None


def _nearest_on(path: Array, point: Array) -> tuple[float, float]:
    """The place on a polyline that is nearest to a point, counted in segments, and its distance from the point."""
    legs = np.diff(path, axis=0)
    shares = (np.vecdot(point - path[:-1], legs) / np.vecdot(legs, legs)).clip(0, 1)
    distances = np.nan_to_num(np.linalg.norm(path[:-1] + shares[:, None] * legs - point, axis=1), nan=np.inf)
    # A periodic path passes the point again and again, and the first time is meant.
    leg = int(np.argmax(distances <= 2 * distances.min()))
    return leg + shares[leg], distances[leg]
