"""The move that sets each type's R. The score cannot find R, so it comes from Desroziers's mean of OMA OMB."""

import math
from collections.abc import Iterator

import numpy as np

from l96run.tuning.changes import Change, Changes, combined
from l96run.tuning.descent import lowest
from l96run.tuning.scores import MATERIAL, Fit
from l96run.tuning.state import Search, passes

OF_R = ("r_too_small", "r_too_large")
WRONG, SETTLED = 1.25, 1.03
"""`--verify` corrects an R that is off by the first factor. An R that is corrected is settled to the second."""
_ITERATIONS = 5
_ODD = 3
"""A station whose estimate is this many times the median has a fault of its own."""
_NOT_WHITE = 0.1
"""Innovations with a larger lag-1 correlation show a gain so far from the best that OMA OMB may misread R."""


def r_factor(fit: Fit, part: slice) -> float:
    """The estimated R over the assumed one. NaN if nothing reported."""
    if not fit.mean("plain", stations=part) > 0:
        return math.nan
    factors, counts = fit.by_station("r_factor", "plain")[part], fit.batches("plain").sum(axis=0)[part]
    is_usual = (counts > 0) & ~(factors > _ODD * abs(np.median(factors[counts > 0])))
    factor = float(np.average(factors[is_usual], weights=counts[is_usual]))
    # A filter that has diverged takes its own error for R, though the observations may vary too smoothly to hold that.
    return min(factor, max(1, fit.mean("step_square", "steps", part))) if fit.is_diverged else factor


def wrong_r(search: Search, probe: Changes, fit: Fit) -> Iterator[Change]:
    """Propose a new R.

    It competes with the other explanations, since a very wrong R can look like persistent errors.
    """
    if any(finding.code in OF_R for finding in search.findings()) and "reference" not in search.notes:
        for one in (one for one in _corrections(search, search.kept, search.fit(), 2)[0] if one not in search.kept):
            if passes("help", search.fit(), search.fit(combined(search.kept, one))):
                yield one


def settle_r(search: Search, tolerance: float) -> None:
    """Correct R repeatedly, until each type's estimate is within a factor `tolerance` of its assumed R."""
    if "reference" in search.notes:
        return
    for _ in range(_ITERATIONS):
        here = search.fit()
        changes, factors = _corrections(search, search.kept, here, tolerance)
        if not factors:
            return
        # A variance that was tuned against the wrong R should move with it, and one that was right should not.
        along = math.log2(math.prod(factors)) / len(search.errors())
        roles = ("b_size", "added_variance", "model_error", *["model_noise"] * (abs(along) > 1))
        variances = [one for one in search.numbers() if one.is_on and one.declared.role in roles]
        both = combined(changes, *(search.turned(one, one.moved(along)) for one in variances))
        best = lowest(search, [changes, both])
        if search.fit(best).falls_off(here) and not here.is_diverged:
            best = lowest(search, [search.with_more_spread(changes, steps) for steps in (1, 2)])
            if search.fit(best).falls_off(here):
                return
        search.kept = best


def _corrections(search: Search, changes: Changes, fit: Fit, tolerance: float) -> tuple[Changes, list[float]]:
    """The changes with each type's R corrected by a fit, and the factors. An R that was nearly right stays as given."""
    digits = 6 if search.scope.is_thorough else 3
    factors, others = list[float](), tuple(change for change in changes if change.code not in OF_R)
    for (part, errors), (_, given) in zip(search.errors(changes), search.errors(others), strict=True):
        factor = r_factor(fit, part)
        if errors.is_learnt or not factor > 0 or not search.scope.allows(errors.rescaled(1)):
            continue
        ((key, now),), (before,) = errors.rescaled(1, 12).items(), given.rescaled(1, 12).values()
        total = float(f"{factor * now / before:.3g}")
        margin = fit.estimate("r_factor", "plain", 1.0 * np.isin(np.arange(fit.weights.size), errors.stations)).margin
        if not search.scope.is_thorough and abs(math.log(total)) < max(math.log(WRONG), margin):
            rest = tuple(change for change in changes if not (change.code in OF_R and key in change.settings))
            factors, changes = factors + [before / now] * (rest != changes), rest
        elif abs(math.log(factor)) > math.log(tolerance):
            words = "small" if total > 1 else "large"
            seen = f"R is too {words}{errors.of_type}: the innovations show {total:g} times the assumed variance."
            changes = combined(changes, Change(f"r_too_{words}", seen, given.rescaled(total, digits), "not_harm"))
            factors.append(factor)
    return changes, factors


def take_r_from_a_reference(search: Search) -> bool:
    """OMA OMB gives R only if the gain is near the best. If an LETKF forecasts clearly better, its R is taken."""
    here = search.fit()
    is_corrected = any(change.code in OF_R for change in search.kept)
    is_white = abs(here.mean("u_lagged", "u_paired")) < _NOT_WHITE and not here.is_diverged
    if not (is_corrected or search.scope.is_thorough) or (is_white and search.plan.declared.traits.carries_covariance):
        return False
    options = [search.as_reference(tuple(one for one in search.kept if one.code not in OF_R), by) for by in (1.1, 1.4)]
    reference = lowest(search, options)
    for _ in range(_ITERATIONS if reference in options else 0):
        reference, factors = _corrections(search, reference, search.fit(reference), 1.1)
        if not factors:
            break
    fit = search.fit(reference)
    is_white = abs(fit.mean("u_lagged", "u_paired")) < 2 * _NOT_WHITE
    if fit.is_diverged or not here.is_worse_than(fit, MATERIAL if is_white else 1.0):
        return False
    own = tuple(one for one in search.kept if one.code not in OF_R)
    search.kept = combined(own, *(one for one in reference if one.code in OF_R))
    search.notes["reference"] = "R was estimated with an LETKF, since this method takes part of its own error for R."
    if here.is_worse_than(fit, 1.0):
        search.notes["reference"] += (
            f" With the settings that were tried, '{search.plan.method.name}' falls far short here: an LETKF with 20 "
            f"members reaches a mean OMB² of {fit.mean('omb_square'):.3g}."
        )
    return True
