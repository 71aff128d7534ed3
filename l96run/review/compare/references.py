"""The right ways to run a config, and what may excuse a right program's difference from each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from l96run.methods.ensemble.enkf import EnKF
from l96run.methods.kalman.ekf import EKF
from l96run.methods.variational.var3d import Var3D
from l96run.methods.variational.var4d import Var4D
from l96run.review.compare.agreement import Excuse, Judge
from l96run.review.compare.perturbations import are_uncentred, as_plain_enkf, forms_of
from l96run.review.compare.textbook import CONVERGED, converged
from l96run.review.compare.variants import Noise, PreparedRun, Variant
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

_DOUBLE, _SINGLE, _CENTRAL_DIFFERENCES = 1e-12, 1e-7, 1e-9
"""Rounding in one cycle, as a share of the state. The first allows for an inverse of condition 10⁴."""
_MINIMISER_ERROR = {False: 1e-4, True: 1e-3}
"""As a share of the increment, without and with a window: what SciPy's minimisers leave by default."""


@dataclass(frozen=True)
class Reference:
    variant: Variant
    excuses: list[Excuse]
    """From the strictest."""
    note: str = ""
    is_searched: bool = True
    perturbations: Array | None = None
    """The file's own, over √R."""
    is_possible: bool = True
    """False if the file has failed a test of it, so that it can only be part of an explanation."""


def references(judge: Judge, base: Variant) -> Iterator[Reference]:
    theirs, assignment = judge.theirs, base.assignment
    method, excuses = assignment.plan.method, [Excuse(Noise(_DOUBLE))]
    if theirs.precision.may_be_single:
        excuses.append(Excuse(Noise(_SINGLE), "as closely as arithmetic in single precision can"))
    elif isinstance(method, EKF):
        excuses.append(Excuse(Noise(_CENTRAL_DIFFERENCES), "as closely as a tangent by central differences can", True))
    if theirs.perturbations:
        yield from _with_given_perturbations(judge, base, excuses)
        return
    if "iterations" in assignment.estimator.branch().advance(assignment.nature(method.stride)):
        if type(method) in (Var3D, Var4D):  # Theirs is judged by the minimum, and not by where we stop.
            yield Reference(base, excuses[:1], is_searched=False)
            base = base.changed(edit=partial(_converged, "analysis_spread" in theirs.series))
            excuses = [_with_noise(one, of_increment=100 * CONVERGED) for one in excuses]
        loosest = max(_MINIMISER_ERROR[method.is_windowed], getattr(method, "tolerance", None) or 0)
        stopping = Excuse(excuses[-1].noise, "as closely as a minimiser that stops short of the minimum can", True)
        excuses += [_with_noise(stopping, of_increment=error) for error in (loosest / 1000, loosest / 30, loosest)]
    random = _of_draws(judge, base, excuses)
    yield Reference(base, excuses + random)
    if type(method) is EnKF and random:
        note = "Your perturbations are not centred. That is right too, and adds a little noise to the mean."
        yield Reference(as_plain_enkf(base, centres=False), random, note, is_possible=are_uncentred(judge, base))


def _with_noise(excuse: Excuse, **changes: float) -> Excuse:
    return replace(excuse, noise=replace(excuse.noise, **changes))  # type: ignore[arg-type]


def _of_draws(judge: Judge, variant: Variant, excuses: list[Excuse]) -> list[Excuse]:
    return [_with_noise(one, other_draws=True) for one in excuses] if judge.depends_on_draws(variant) else []


def _converged(gives_spread: bool, setup: PreparedRun) -> PreparedRun:
    return setup.with_config(method=converged(setup.plan.method, gives_spread))


def _with_given_perturbations(judge: Judge, base: Variant, excuses: list[Excuse]) -> list[Reference]:
    """A reference run for each way to read the file's perturbations, with the best fit first."""
    theirs, method = judge.theirs, base.assignment.plan.method
    if type(method) is not EnKF:
        raise InputError(f"{theirs.name}: holds perturbations, which '{method.name}' does not use; give its own config")
    found = []
    for form in forms_of(theirs, base.assignment):
        variant = as_plain_enkf(base, given=form.errors, centres=form.centres)
        own = [_with_noise(one, of_increment=form.rounding) for one in excuses]
        fit = np.nanmean(judge.over(variant, own[0], min(theirs.cycles, 2), False).excess["analysis"])
        own += _of_draws(judge, variant, own)
        found.append((fit, Reference(variant, own, "The file's own perturbations were used.", True, form.scaled)))
    return [reference for _, reference in sorted(found, key=lambda item: item[0])]
