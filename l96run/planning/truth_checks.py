"""Does a truth from outside belong to this model, and to these observations? Each check gives a warning, or None."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from l96run.inputs.layouts.observations import ObservationTable
from l96run.inputs.layouts.states import OutsideTruth
from l96run.models import Model
from l96run.observations import Observer
from l96run.runtime.arrays import Array

_TOLERANCE = 2e-3
"""The misfit allowed, in each variable's standard deviation. Rounding and a finer integration pass."""
_NUMBERS_LOOKED_AT = 4000
_LONGEST_SCAN = 40
"""In cycles."""
_ROWS_FOR_OWN_UNITS = 30
"""Fewer give no variable a standard deviation of its own, so all share one."""


@dataclass(frozen=True)
class _Pairs:
    """Rows of the truth with the rows that follow them, and the standard deviation of each variable."""

    before: Array
    after: Array
    unit: Array

    def residual(self, model: Model, steps: int) -> Array:
        return (model.advance(self.before, steps) - self.after) / self.unit

    def misfit(self, model: Model, steps: int) -> float:
        return _rms(self.residual(model, steps))


def _rms(values: Array) -> float:
    return float(np.nan_to_num(np.sqrt(np.mean(values**2)), nan=np.inf, posinf=np.inf))


def _deviations(states: Array) -> Array:
    """Each variable's standard deviation. It is infinite for one that never changes, which thus counts for nothing."""
    if len(states) < _ROWS_FOR_OWN_UNITS:
        return np.full(states.shape[1], states.std() or np.inf)
    return np.where(np.ptp(states, axis=0) > 0, states.std(axis=0), np.inf)


def model_misfit(truth: OutsideTruth, model: Model, steps: int) -> str | None:
    states = truth.states if truth.initial_truth is None else np.vstack([truth.initial_truth, truth.states[:1000]])
    if len(states) < 2 or model.asks_for:  # The pairs below are advanced together, and so at one time.
        return None
    count = min(len(states) - 1, max(3, _NUMBERS_LOOKED_AT // states.shape[1]))
    rows = np.linspace(0, len(states) - 2, count).astype(int)
    pairs = _Pairs(states[rows], states[rows + 1], _deviations(states))
    white = np.random.default_rng(0).standard_normal(pairs.after.shape)
    noise = _rms(model.noise(white) / pairs.unit) if model.has_noise else 0
    allowed = _TOLERANCE + 1.5 * noise * (math.sqrt(steps) if model.has_noise_rate else 1)
    with np.errstate(all="ignore"):
        misfit = pairs.misfit(model, steps)
        if misfit <= allowed and not _is_systematic(model, steps, pairs):
            return None
        good = max(allowed, min(misfit, 1) / 30) if misfit > allowed else misfit / 3
        advice = ", or with ".join(_cures(model, steps, pairs, good))
    size = f"it misses by {misfit:.2g} standard deviations" if math.isfinite(misfit) else "it overflows"
    return f"the model does not carry one row of this truth to the next ({size}); " + (
        f"it would with {advice}"
        if advice
        else "check its times and columns, unless it came from another model or scheme, or has noise"
    )


def _is_systematic(model: Model, steps: int, pairs: _Pairs) -> bool:
    """Whether a forcing or a step that is a little off would explain nearly all of a small misfit."""
    residual = pairs.residual(model, steps)
    for key in {"forcing", "dt"} & type(model).model_fields.keys():
        change = pairs.residual(_varied(model, **{key: getattr(model, key) * (1 + _TOLERANCE)}), steps) - residual
        multiple = np.vdot(change, residual) / np.vdot(change, change)
        if abs(multiple) > 1 and ((residual - multiple * change) ** 2).sum() < (residual**2).sum() / 10:
            return True
    return False


def _varied(model: Model, **changes: Any) -> Model:
    return model.with_options(changes)


def _cures(model: Model, steps: int, pairs: _Pairs, allowed: float) -> Iterator[str]:
    """Settings that fit: more steps, and the simplest other change."""
    every = _best_steps(model, min(_LONGEST_SCAN * steps, 2000), pairs)
    is_every = pairs.misfit(model, every) <= allowed
    if is_every:
        yield f"observations.every: {every}"
    forcing = {"forcing": model.forcing} if "forcing" in type(model).model_fields else {}  # type: ignore[attr-defined]
    trials = [(steps, forcing)] if forcing else []
    if model.is_flow:
        interval = model.dt / 16 * _best_steps(_varied(model, dt=model.dt / 16), 16 * every + 16, pairs)
        counts = dict.fromkeys((steps, every, math.ceil(interval / model.dt)))
        trials += [(count, {"dt": interval / count}) for count in counts]
        trials += [(every, forcing), *((count, {"dt": interval / count, **forcing}) for count in counts)] * bool(
            forcing
        )
    for count, guess in trials:
        if is_every and count != steps:
            continue
        fitted = _fitted(model, count, guess, pairs)
        if fitted and pairs.misfit(_varied(model, **fitted), count) <= allowed:
            keys = [f"model.{key}: {value:g}" for key, value in fitted.items()]
            yield " and ".join(keys + [f"observations.every: {count}"] * (count != steps))
            return


def _best_steps(model: Model, most: int, pairs: _Pairs) -> int:
    states, misfits = pairs.before, []
    for _ in range(most):
        states = model.step(states)
        misfits.append(_rms((states - pairs.after) / pairs.unit))
    return int(np.argmin(misfits)) + 1


def _fitted(model: Model, steps: int, guess: dict[str, float], pairs: _Pairs) -> dict[str, float] | None:
    from scipy.optimize import least_squares

    def residual(values: Array) -> Array:
        return pairs.residual(_varied(model, **dict(zip(guess, values.tolist(), strict=True))), steps).ravel()

    try:
        values = least_squares(residual, list(guess.values()), x_scale="jac", max_nfev=20).x
    except ValueError:  # It overflowed, or left the range of an option.
        return None
    return {key: float(f"{value:.4g}") for key, value in zip(guess, values, strict=True)}


def misalignment(truth: OutsideTruth, table: ObservationTable, H: Observer) -> str | None:
    """A warning if the observations fit a neighbouring cycle of the truth better than their own."""
    count = min(truth.cycles, table.last_cycle, 3 + 50 * _NUMBERS_LOOKED_AT // table.count)
    if count < 3:
        return None
    with np.errstate(all="ignore"):
        y, seen = table.rows(1, count - 2)[0], H(truth.states[:count])
        squares = np.array([(y - seen[1 + shift : count - 1 + shift]) ** 2 for shift in (0, 1, -1)])
        usual = np.nansum(squares, axis=(0, 1)) / (3 * np.isfinite(y).sum(axis=0))  # Each station has its own units.
        errors = (squares / usual)[:, ~np.isnan(y) & (usual > 0)]
        for shift, side in ((-1, "before"), (1, "after")):
            gain = errors[0] - errors[shift]
            if gain.size > 10 and gain.mean() > 4 * gain.std() / math.sqrt(gain.size):
                ratio = errors[shift].mean() / errors[0].mean()
                return (
                    f"the observations fit the truth of the cycle {side} better than their own (the mean square is "
                    f"{ratio:.2g} times as large); check 'first_cycle' under both files"
                )
    return None
