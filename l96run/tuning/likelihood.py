"""`tune --score likelihood`: the numbers that maximise the joint log-likelihood, and their standard errors.

It is Newton's method on central differences, in each number's own steps. The covariance of the estimates is the
inverse of minus the Hessian at the maximum.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from l96run.extension.declared import Adjustable
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.tuning.changes import Changes, combined
from l96run.tuning.descent import survey
from l96run.tuning.numbers import Number
from l96run.tuning.state import Search

_ITERATIONS = 25
_DIGITS = 7
_LONGEST_STEP, _WIDEST_DIFFERENCE = 3.0, 1.0
"""In steps, most of which double a number."""
_SMOOTH_FALL, _ROUGH_FALL = 0.002, 10.0
"""The fall of the log-likelihood that a difference should span. An ensemble's is rough by a few units."""


def maximise_likelihood(search: Search) -> dict[str, float | None]:
    """Move to the maximum, and return each number's standard error: None if there is no maximum along it."""
    survey(search)
    numbers = _numbers(search)
    fall = _SMOOTH_FALL if search.plan.method.ensemble_size is None else _ROUGH_FALL
    widths, errors = np.full(len(numbers), _WIDEST_DIFFERENCE / 2), np.full(len(numbers), np.nan)
    for _ in range(_ITERATIONS):
        value, slope, curvature, tried = _derivatives(search, numbers, widths)
        is_peaked = np.diag(curvature) > 0
        errors, step = np.full(len(numbers), np.nan), np.sign(slope) * _LONGEST_STEP * ~is_peaked
        block = curvature[np.ix_(is_peaked, is_peaked)]
        if is_peaked.any() and np.linalg.eigvalsh(block)[0] > 0:
            step[is_peaked] = np.linalg.solve(block, slope[is_peaked])
            errors[is_peaked] = np.sqrt(np.diag(np.linalg.inv(block)))
        else:
            step[is_peaked] = slope[is_peaked] / np.diag(block)
        step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        points = [step, step / 2, step / 4, step * is_peaked, *tried]
        values = _values(search, numbers, points)
        wanted = np.sqrt(2 * fall / np.where(is_peaked, np.diag(curvature), 2 * fall)).clip(max=_WIDEST_DIFFERENCE)
        is_resolved = (np.abs(np.log2(wanted / widths)) < 1).all()
        if values.max() > value:
            best = points[int(values.argmax())]
            search.kept = _changes(search, numbers, best)
            numbers = [one.at(one.moved(steps, _DIGITS)) for one, steps in zip(numbers, best, strict=True)]
        if is_resolved and not values.max() > value + fall / 10:
            break
        widths = wanted.clip(widths / 4)
    else:
        search.notes["likelihood"] = "The likelihood was still rising when the search ended."
    search.kept = combined(search.kept, *(search.turned(one, _rounded(one)) for one in numbers))
    sizes = [abs(one.moved(0.01, _DIGITS) - one.moved(-0.01, _DIGITS)) / 0.02 for one in numbers]
    pairs = zip(numbers, errors * sizes, errors, strict=True)
    return {one.key: float(f"{error:.3g}") if steps < _LONGEST_STEP else None for one, error, steps in pairs}


def _rounded(number: Number) -> float:
    origin = number.declared.origin or 0
    return round(origin + float(f"{(number.value or 0) - origin:.5g}"), 12) if origin else float(f"{number.value:.5g}")


def _numbers(search: Search) -> list[Number]:
    """R for each type, and the search's usual numbers. One that is off stays so, unless it is asked for."""
    numbers = {}
    for number in search.numbers():
        if number.declared.is_whole:
            raise InputError(f"{named('over', number.key)}: is a whole number, which the likelihood cannot search")
        if not number.is_on and number.key in search.scope.over:
            number = number.at(number.rungs[-1])
            search.kept = combined(search.kept, search.turned(number, number.rungs[-1]))
        if number.is_on:
            numbers[number.key] = number
    for _, errors in search.errors():
        ((key, value),) = errors.rescaled(1, 12).items()
        if not errors.is_learnt and search.scope.allows({key: value}):
            numbers[key] = Number(Adjustable(key, value, low=0), key)
    return [replace(number, rungs=()) for number in numbers.values()]


def _changes(search: Search, numbers: Sequence[Number], steps: Array) -> Changes:
    pairs = zip(numbers, steps, strict=True)
    return combined(search.kept, *(search.turned(one, one.moved(by, _DIGITS)) for one, by in pairs if by))


def _values(search: Search, numbers: Sequence[Number], points: Sequence[Array]) -> Array:
    fits = search.fits([_changes(search, numbers, point) for point in points])
    return np.array([-math.inf if fit is None else fit.log_likelihood for fit in fits])


def _derivatives(search: Search, numbers: Sequence[Number], widths: Array) -> tuple[float, Array, Array, list[Array]]:
    """The log-likelihood, its gradient, minus its Hessian, and the points that were tried. Unknown terms are 0."""
    axes, pairs = np.diag(widths), list(itertools.combinations(range(len(numbers)), 2))
    corners = [axes[i] + axes[j] for i, j in pairs]
    points = [0 * widths, *axes, *-axes, *corners, *(-corner for corner in corners)]
    values = _values(search, numbers, points)
    with np.errstate(invalid="ignore"):
        up, down, both_up, both_down = np.split(values[1:] - values[0], np.cumsum([len(axes), len(axes), len(pairs)]))
        falls = np.diag(-(up + down))
        for (i, j), total in zip(pairs, both_up + both_down, strict=True):
            falls[i, j] = falls[j, i] = -(total + falls[i, i] + falls[j, j]) / 2
        slope, curvature = (up - down) / (2 * widths), falls / np.outer(widths, widths)
    return values[0], np.nan_to_num(slope, posinf=1, neginf=-1), np.nan_to_num(curvature, posinf=0, neginf=0), points
