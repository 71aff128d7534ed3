"""The EnKF's perturbations of the observations: those that a file holds, and those that its means imply."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from l96run.methods.ensemble.enkf import EnKF
from l96run.review.compare.agreement import Judge
from l96run.review.compare.precision import precision_of
from l96run.review.compare.submission import Submission
from l96run.review.compare.textbook import PlainEnKF, recast
from l96run.review.compare.variants import Assignment, PreparedRun, Variant, field_rms
from l96run.runtime.arrays import Array

SHARED = "one_perturbation", "one perturbation for all members, so that the spread collapses; draw one for each member"
_CYCLES_FOLLOWED, _FEWEST_SQUARES = 30, 100
_SIGMAS = 5
_NOTHING = 1e-6
"""Perturbations below this share of √R count as zero."""


def as_plain_enkf(variant: Variant, **options: Any) -> Variant:
    def edit(setup: PreparedRun) -> PreparedRun:
        method = setup.plan.method
        return setup.with_config(method=recast(method, PlainEnKF, **options)) if isinstance(method, EnKF) else setup

    return variant.changed(edit=edit)


@dataclass(frozen=True)
class PerturbationForm:
    """One way to read a file's perturbations."""

    errors: Array
    """ε[cycle, member, station]."""
    scaled: Array
    """ε / √R."""
    centres: bool
    """Whether their mean is still to be taken out."""
    rounding: float
    """What the file's precision does to their mean, as a share of √R."""


def forms_of(theirs: Submission, assignment: Assignment) -> Iterator[PerturbationForm]:
    """Each way to read a file's perturbations: as y + ε, ε or ε / √R, before or after the mean is taken out."""
    nature = assignment.nature(theirs.cycles)
    y = assignment.estimator.assimilated(nature)[:, None]
    root = np.sqrt(assignment.estimator.assumed_variance(nature))[:, None]
    for held in theirs.perturbations:
        held = np.where(np.isnan(y), np.nan, held)
        printed = precision_of(held).of(held)
        if np.nanmean(((held - y) / root) ** 2) < np.nanmean((held / root) ** 2):
            readings = [(held - y, printed / root)]
        else:
            readings = [(held, printed / root)] + [(root * held, printed)] * bool((root != 1).any())
        for errors, rounding in readings:
            scaled, worst = errors / root, float(np.nanmax(rounding))
            is_centred = np.nanmax(np.abs(scaled.mean(axis=1))) <= worst + 1e-12
            for centres in (False,) if is_centred else (False, True):
                yield PerturbationForm(errors, scaled, centres, worst / math.sqrt(held.shape[1]))


def fault_in(scaled: Array) -> tuple[str, str] | None:
    """What is wrong with perturbations [cycle, member, station] that should be standard normal, as a code and words."""
    members, variance = scaled.shape[1], scaled.var(axis=1, ddof=1)
    if np.nanmax(np.abs(scaled)) < _NOTHING:
        return "unperturbed", "unperturbed observations, so that the spread collapses"
    if np.nanmax(variance) < _NOTHING**2:
        return SHARED
    if len(scaled) > 1 and np.nanmax(np.abs(scaled[1:] - scaled[0])) < _NOTHING:
        return "same_perturbations", "the same perturbations in every cycle; seed the generator once, before the loop"
    if scaled.shape[2] > 1 and np.nanmax(np.abs(scaled - scaled[..., :1])) < _NOTHING:
        return "perturbation_for_all_stations", "one perturbation for all of a member's stations; draw one for each"
    # Stations may be correlated, so each cycle counts as one sample.
    by_cycle = np.nanmean(variance[np.isfinite(variance).any(axis=1)], axis=1)
    ratio, error = by_cycle.mean(), by_cycle.std(ddof=1) if by_cycle.size >= 30 else math.sqrt(2 / (members - 1))
    if abs(ratio - 1) > _SIGMAS * error / math.sqrt(by_cycle.size) + 1 / (members - 1):
        return "perturbation_variance", f"perturbations whose variance is {ratio:.2g} times R; scale the draws by √R"
    return None


def are_shared(judge: Judge, base: Variant) -> bool:
    """Whether the file fits one ε for all members. Its anomalies are then the unperturbed filter's in every cycle."""
    mean = _mean_perturbation(judge, base, 1.0, _CYCLES_FOLLOWED)
    return mean is not None and mean.squares.size >= _FEWEST_SQUARES and mean.fits


def are_uncentred(judge: Judge, base: Variant) -> bool:
    """Whether the mean of m draws can account for the file's means, as far as they can be followed."""
    cycles = _CYCLES_FOLLOWED if "analysis_ensemble" in judge.theirs.series else 1
    mean = _mean_perturbation(judge, base, 1 / (base.assignment.plan.method.ensemble_size or 1), cycles)
    return mean is None or mean.fits


def _mean_perturbation(judge: Judge, base: Variant, share: float, cycles: int) -> "MeanPerturbation | None":
    """The mean ε that the file implies. None unless ε is the only random draw, and the file lacks it."""
    gains: list[Array] = []
    variant = as_plain_enkf(base, slip="unperturbed", gains=gains)
    if type(base.assignment.plan.method) is not EnKF or judge.theirs.perturbations or judge.depends_on_draws(variant):
        return None
    return MeanPerturbation.of(judge.theirs, variant, gains, share, cycles)


@dataclass(frozen=True)
class MeanPerturbation:
    """How a file's means depart from those of an EnKF without perturbations, which is by K times their mean ε."""

    squares: Array
    """The squared departures along the axes of K R Kᵀ, over its variance there, where rounding is far smaller."""
    worst: Array
    """[cycle]: the largest departure along any axis, in standard deviations of K ε and rounding together."""

    @classmethod
    def of(cls, theirs: Submission, unperturbed: Variant, gains: list[Array], share: float, cycles: int) -> Self | None:
        """ε should have the variance `share` R. The runs of `unperturbed` append K R^½ to `gains`.

        That filter is started from the file in each cycle. None if the file lacks the rows for that.
        """
        analyses = theirs.series["analysis"]
        cycles = min(cycles, int(np.argmin(np.append(np.isfinite(analyses.values).all(axis=1), False))))
        gains.clear()
        rows = unperturbed.run(cycles, anchor=theirs.anchor) if cycles else {}
        if not cycles or len(rows.get("analysis", ())) < cycles or len(gains) != cycles:
            return None
        squares, worst = [], []
        for root, ours, given, printed in zip(
            gains, rows["analysis"], analyses.values, analyses.precision, strict=False
        ):
            rounding = 3 * printed + 1e-6 * field_rms(unperturbed.setup.plan, ours)
            axes, deviations, _ = np.linalg.svd(math.sqrt(share) * root / rounding[:, None])
            deviations = np.append(deviations, np.zeros(len(axes) - deviations.size))
            scaled = axes.T @ ((given - ours) / rounding) / np.hypot(deviations, 1)
            squares.append(scaled[deviations > 5] ** 2)
            worst.append(np.abs(scaled).max())
        return cls(np.concatenate(squares), np.array(worst))

    @property
    def is_too_large(self) -> bool:
        return bool(self.worst.max() > 6 or self._normal_score(self.squares.sum()) > 4.5)

    @property
    def fits(self) -> bool:
        """Whether the departures have the size that ε should give, allowing for rounding."""
        return not self.is_too_large and self._normal_score(self.squares.sum() / 0.96) > -4.5

    def _normal_score(self, total: float) -> float:
        """The standard normal score of this χ², by Wilson and Hilferty's cube root."""
        count = self.squares.size
        return ((total / count) ** (1 / 3) - 1 + 2 / (9 * count)) / math.sqrt(2 / (9 * count)) if count else 0.0
