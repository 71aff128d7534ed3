"""Does a truth from outside belong to this model, and to these observations? Each check gives a warning, or None."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from l96run.inputs.layouts.observations import ObservationTable
from l96run.inputs.layouts.states import OutsideTruth
from l96run.models import Model
from l96run.observations import Observer
from l96run.runtime.arrays import Array

_TOLERANCE = 2e-3
"""Of the truth's standard deviation. It lets rounded numbers, and a finer integration, pass."""
_NUMBERS_LOOKED_AT = 4000
_LONGEST_SCAN = 40
"""In cycles."""


def model_misfit(truth: OutsideTruth, model: Model, steps: int) -> str | None:
    states = truth.states if truth.initial_truth is None else np.vstack([truth.initial_truth, truth.states[:1000]])
    if len(states) < 2 or model.asks_for:  # The pairs below are advanced together, and so at one time.
        return None
    pairs = min(len(states) - 1, max(3, _NUMBERS_LOOKED_AT // states.shape[1]))
    rows = np.linspace(0, len(states) - 2, pairs).astype(int)
    before, after = states[rows], states[rows + 1]
    noise = (
        math.sqrt(np.mean(model.noise(np.random.default_rng(0).standard_normal(after.shape)) ** 2))
        if model.has_noise
        else 0
    )
    noise *= math.sqrt(steps) if model.has_noise_rate else 1
    allowed = _TOLERANCE * float(after.std()) + 1.5 * noise
    with np.errstate(all="ignore"):
        misfit = _misfit(model, steps, before, after)
        if misfit <= allowed and not _is_systematic(model, steps, before, after):
            return None
        good = max(allowed, min(misfit, after.std()) / 30) if misfit > allowed else misfit / 3
        advice = ", or with ".join(_cures(model, steps, before, after, good))
    size = f"it misses by {misfit:.2g} rms" if math.isfinite(misfit) else "it overflows"
    return f"the model does not carry one row of this truth to the next ({size}); " + (
        f"it would with {advice}"
        if advice
        else "check its times and columns, unless it came from another model or scheme, or has noise"
    )


def _misfit(model: Model, steps: int, before: Array, after: Array) -> float:
    return float(
        np.nan_to_num(np.sqrt(np.mean((model.advance(before, steps) - after) ** 2)), nan=np.inf, posinf=np.inf)
    )


def _is_systematic(model: Model, steps: int, before: Array, after: Array) -> bool:
    """Whether a forcing or a step that is a little off would explain nearly all of a small misfit."""
    carried = model.advance(before, steps)
    for key in {"forcing", "dt"} & type(model).model_fields.keys():
        change = _varied(model, **{key: getattr(model, key) * (1 + _TOLERANCE)}).advance(before, steps) - carried
        multiple = np.vdot(change, after - carried) / np.vdot(change, change)
        if (
            abs(multiple) > 1
            and ((after - carried - multiple * change) ** 2).sum() < ((after - carried) ** 2).sum() / 10
        ):
            return True
    return False


def _varied(model: Model, **changes: Any) -> Model:
    return model.with_options(changes)


def _cures(model: Model, steps: int, before: Array, after: Array, allowed: float) -> Iterator[str]:
    """Settings that fit: more steps, and the simplest other change."""
    every = _best_steps(model, min(_LONGEST_SCAN * steps, 2000), before, after)
    is_every = _misfit(model, every, before, after) <= allowed
    if is_every:
        yield f"observations.every: {every}"
    forcing = {"forcing": model.forcing} if "forcing" in type(model).model_fields else {}  # type: ignore[attr-defined]
    trials = [(steps, forcing)] if forcing else []
    if model.is_flow:
        interval = model.dt / 16 * _best_steps(_varied(model, dt=model.dt / 16), 16 * every + 16, before, after)
        counts = dict.fromkeys((steps, every, math.ceil(interval / model.dt)))
        trials += [(count, {"dt": interval / count}) for count in counts]
        trials += [(every, forcing), *((count, {"dt": interval / count, **forcing}) for count in counts)] * bool(
            forcing
        )
    for count, guess in trials:
        if is_every and count != steps:
            continue
        fitted = _fitted(model, count, guess, before, after)
        if fitted and _misfit(_varied(model, **fitted), count, before, after) <= allowed:
            keys = [f"model.{key}: {value:g}" for key, value in fitted.items()]
            yield " and ".join(keys + [f"observations.every: {count}"] * (count != steps))
            return


def _best_steps(model: Model, most: int, before: Array, after: Array) -> int:
    misfits = []
    for _ in range(most):
        before = model.step(before)
        misfits.append(np.mean((before - after) ** 2))
    return int(np.nan_to_num(misfits, nan=np.inf).argmin()) + 1


def _fitted(model: Model, steps: int, guess: dict[str, float], before: Array, after: Array) -> dict[str, float] | None:
    from scipy.optimize import least_squares

    def residual(values: Array) -> Array:
        return (_varied(model, **dict(zip(guess, values.tolist(), strict=True))).advance(before, steps) - after).ravel()

    try:
        values = least_squares(residual, list(guess.values()), x_scale="jac", max_nfev=20).x
    except ValueError:  # It overflowed, or left the range of an option.
        return None
    return {key: float(f"{value:.4g}") for key, value in zip(guess, values, strict=True)}


def misalignment(truth: OutsideTruth, table: ObservationTable, H: Observer) -> str | None:
    """Rows without times are easily one cycle out."""
    count = min(truth.cycles, table.last_cycle, 3 + 50 * _NUMBERS_LOOKED_AT // table.count)
    if count < 3:
        return None
    with np.errstate(all="ignore"):
        y, seen = table.rows(1, count - 2)[0], H(truth.states[:count])
        errors = {shift: ((y - seen[1 + shift : count - 1 + shift]) ** 2)[~np.isnan(y)] for shift in (0, -1, 1)}
        for shift, side in ((-1, "before"), (1, "after")):
            gain = errors[0] - errors[shift]
            if gain.size > 10 and gain.mean() > 4 * gain.std() / math.sqrt(gain.size):
                return (
                    f"the observations fit the truth of the cycle {side} better than their own (mean square "
                    f"{errors[shift].mean():.3g} against {errors[0].mean():.3g}); check 'first_cycle' under both files"
                )
    return None
