"""Compare one file with the config's run, and put the outcome in words."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from l96run.methods.ensemble.enkf import EnKF
from l96run.methods.kalman.ekf import EKF
from l96run.methods.variational.var3d import Var3D
from l96run.methods.variational.var4d import Var4D
from l96run.planning.plan import Plan
from l96run.review.compare.agreement import Agreement, Difference, Excuse, Judge, label
from l96run.review.compare.causes import Cause, Search
from l96run.review.compare.distribution import LONGEST, MeanPerturbation, differs_in_distribution
from l96run.review.compare.submission import Submission, open_submission, read_submission
from l96run.review.compare.textbook import CONVERGED, PlainEnKF, converged, recast
from l96run.review.compare.variants import Assignment, Noise, Setup, Variant
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, as_called
from l96run.runtime.threads import computing

_DOUBLE, _SINGLE = 1e-12, 1e-7
"""Rounding in one cycle, as a share of the state. The first allows for an inverse of condition 10⁴."""
_MINIMISER_ERROR = {False: 1e-4, True: 1e-3}
"""As a share of the increment, without and with a window: what SciPy's minimisers leave by default."""
_SIGMAS = 5
_FADED = 100
_CYCLES_FOLLOWED, _FEWEST_SQUARES = 30, 100
_FIRST_CYCLES = 3


@dataclass(frozen=True)
class Reference:
    """One right way to run the config."""

    variant: Variant
    excuses: list[Excuse]
    note: str = ""
    is_searched: bool = True
    perturbations: Array | None = None
    """The file's own, over √R."""
    is_possible: bool = True
    """False if the file has failed a test of it, so that it can only be part of an explanation."""


@dataclass(frozen=True)
class Comparison:
    summary: dict[str, Any]
    """The keys of --json."""
    difference: str
    """The first one, in words."""
    gaps: Block
    """The largest difference of each quantity in each cycle."""
    allowed: Array
    """What the analyses may differ by in each cycle, or NaN where they cannot be checked."""
    explained: Array | None
    """The largest difference of the analyses from the run with the cause."""
    profile: tuple[int, str, Array, Array]
    """A cycle and a quantity, with its values in the file and in our run."""


class Comparer:
    """Compares any number of files with one config."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        with computing(), plan.source.locating():
            self._assignment = Assignment(plan)
            self._first_rows = Variant(self._assignment, _FIRST_CYCLES, True).run(_FIRST_CYCLES)
        if not self._first_rows:
            raise InputError(f"{plan.source.origin.label}: its run overflows in the first cycle; check the config")

    def compare(self, source: Any, variables: Mapping[str, str]) -> Comparison:
        with computing():
            reading = open_submission(source, self._assignment)
            theirs = read_submission(reading, self._assignment, self._first_rows, variables)
            base = Variant(self._assignment, theirs.cycles, theirs.has_members)
            return _Case(theirs, base).outcome()


class _Case:
    def __init__(self, theirs: Submission, base: Variant) -> None:
        self._theirs, self._base, self._judge = theirs, base, Judge(theirs, base)
        self._method = base.assignment.plan.method

    def outcome(self) -> Comparison:
        """An exact cause is preferred to an agreement that needs an excuse, or holds only in distribution."""
        checks = []
        for reference in self._references():
            found = self._judge.best(reference.variant, reference.excuses)
            checks.append((reference, found))
            if found.first is None and not found.excuse.noise.other_draws:
                if found.excuse == reference.excuses[0] or self._judge.is_within_last_digit(found):
                    return self._without_exact_difference(reference, found)
            elif found.first is None and found.sharp["analysis"][0]:
                break
        for reference, found in checks:
            if reference.is_searched and (report := self._explained(reference, found)):
                return report
        checks = [check for check in checks if check[0].is_possible]
        outcomes = [self._without_exact_difference(*check) for check in checks if check[1].first is None]
        if settled := [one for one in outcomes if one.summary["agrees"] or one.summary["explained_by"]]:
            return settled[0]
        if not (failed := [check for check in checks if check[1].first is not None]):
            return outcomes[0]
        reference, found = max(failed, key=lambda check: (*_progress(check[1]), check[0].is_searched))
        if cause := self._shared_perturbation(found):
            return self._report(reference, found, [cause])
        later = [one for one in outcomes if one.summary["first_difference"]["cycle"] > _progress(found)[0]]
        return later[0] if later else self._report(reference, found, [])

    def _explained(self, reference: Reference, found: Agreement) -> Comparison | None:
        excuses = reference.excuses
        if found.first is None:  # Then the difference to explain is the one without its excuse.
            excuses = [one for one in excuses if not one.noise.other_draws]
            if not excuses or (found := self._judge.check(reference.variant, excuses[0])).first is None:
                return None
        causes = Search(self._judge, reference.variant, found, excuses).causes()
        return self._report(reference, found, causes) if causes else None

    def _references(self) -> Iterator[Reference]:
        base, theirs = self._base, self._theirs
        excuses = [Excuse(Noise(_DOUBLE))]
        if theirs.precision.may_be_single:
            excuses.append(Excuse(Noise(_SINGLE), "as closely as arithmetic in single precision can"))
        elif isinstance(self._method, EKF):
            excuses.append(Excuse(Noise(_SINGLE / 100), "as closely as a tangent by central differences can", True))
        if theirs.perturbations:
            yield from self._with_given_perturbations(excuses)
            return
        if "iterations" in base.assignment.estimator.branch().advance(base.assignment.nature(self._method.stride)):
            if type(self._method) in (Var3D, Var4D):  # Theirs is judged by the minimum, and not by where we stop.
                yield Reference(base, excuses[:1], is_searched=False)
                base = base.changed(edit=partial(_converged, "analysis_spread" in theirs.series))
                excuses = [replace(one, noise=replace(one.noise, of_increment=100 * CONVERGED)) for one in excuses]
            loosest = max(_MINIMISER_ERROR[self._method.is_windowed], getattr(self._method, "tolerance", None) or 0)
            for error in (loosest / 1000, loosest / 30, loosest):
                words = "as closely as a minimiser that stops short of the minimum can"
                excuses.append(Excuse(replace(excuses[-1].noise, of_increment=error), words, True))
        if self._is_random(base):
            excuses = excuses + [replace(one, noise=replace(one.noise, other_draws=True)) for one in excuses]
        yield Reference(base, excuses)
        if type(self._method) is EnKF and excuses[-1].noise.other_draws:
            note = "Your perturbations are not centred. That is right too, and adds a little noise to the mean."
            variant, random = _as_plain_enkf(base, centres=False), excuses[len(excuses) // 2 :]
            yield Reference(variant, random, note, is_possible=self._is_uncentred())

    def _is_random(self, variant: Variant) -> bool:
        cycles = min(self._theirs.cycles, 10 * self._method.stride)
        ours, other = variant.run(cycles), variant.run(cycles, Noise(other_draws=True))
        return any(
            not np.array_equal(ours[name], other.get(name, ()), equal_nan=True)
            for name in self._theirs.series.keys() & ours.keys()
        )

    def _with_given_perturbations(self, excuses: list[Excuse]) -> Iterator[Reference]:
        """In each form that a file may hold them, with the best fit first."""
        theirs, assignment = self._theirs, self._base.assignment
        if type(self._method) is not EnKF:
            raise InputError(
                f"{theirs.name}: holds perturbations, which '{self._method.name}' does not use; give its own config"
            )
        nature = assignment.nature(theirs.cycles)
        y, root = (
            assignment.estimator.assimilated(nature)[:, None],
            np.sqrt(assignment.estimator.assumed_variance(nature))[:, None],
        )
        forms = []
        for held in theirs.perturbations:
            held = np.where(np.isnan(y), np.nan, held)
            is_perturbed = np.nanmean((held - y) ** 2) < np.nanmean(held**2)
            forms += [held - y] if is_perturbed else [held] + [root * held] * bool((root != 1).any())
        noise = float(np.max(theirs.perturbation_precision / np.abs(assignment.start.mean).mean()))
        excuses = [replace(one, noise=replace(one.noise, relative=max(one.noise.relative, noise))) for one in excuses]
        references = []
        for errors in forms:
            is_centred = np.nanmax(np.abs(errors.mean(axis=1))) <= theirs.perturbation_precision + 1e-9 * np.nanmax(
                root
            )
            for centres in (False,) if is_centred else (False, True):
                variant = _as_plain_enkf(self._base, given=errors, centres=centres)
                found = self._judge.over(variant, excuses[0], min(theirs.cycles, 2), False)
                fit = float(np.nanmean(found.excess["analysis"]))
                references.append(
                    (fit, Reference(variant, excuses, "The file's own perturbations were used.", True, errors / root))
                )
        yield from (reference for _, reference in sorted(references, key=lambda item: item[0]))

    def _without_exact_difference(self, reference: Reference, found: Agreement) -> Comparison:
        judge, cycles = self._judge, self._theirs.cycles
        if reference.perturbations is not None and (fault := _of_perturbations(reference.perturbations)):
            code, words = fault
            found = replace(found, first=Difference(1, "perturbations", "the rest of your filter agrees with ours"))
            return self._report(reference, found, [Cause({}, code, words, reference.variant, found)])
        if found.checked < cycles and not found.excuse.noise.other_draws:
            found = judge.restarted(reference.variant, found)
        if found.first is None and (found.checked < cycles or found.excuse.noise.other_draws):
            found = replace(found, first=differs_in_distribution(judge, reference.variant, found))
            if cause := found.first and self._shared_perturbation(found):
                return self._report(reference, found, [cause])
        return self._report(reference, found, [])

    def _mean_perturbation(self, share: float, cycles: int) -> MeanPerturbation | None:
        """None unless the perturbations are the only random numbers, and the file lacks them."""
        gains: list[Array] = []
        variant = _as_plain_enkf(self._base, slip="unperturbed", gains=gains)
        if type(self._method) is not EnKF or self._theirs.perturbations or self._is_random(variant):
            return None
        return MeanPerturbation.of(self._theirs, variant, gains, share, cycles)

    def _shared_perturbation(self, found: Agreement) -> Cause | None:
        """With one ε for all members, the anomalies are those of the unperturbed filter, so every cycle is a test."""
        mean = self._mean_perturbation(1.0, _CYCLES_FOLLOWED)
        is_shared = mean is not None and mean.squares.size >= _FEWEST_SQUARES and mean.fits
        return Cause({}, *_SHARED, self._base, replace(found, ours={})) if is_shared else None

    def _is_uncentred(self) -> bool:
        """Whether the mean of m draws can account for the file's means, as far as they can be followed."""
        cycles = _CYCLES_FOLLOWED if "analysis_ensemble" in self._theirs.series else 1
        mean = self._mean_perturbation(1 / (self._method.ensemble_size or 1), cycles)
        return mean is None or mean.fits

    def _report(self, reference: Reference, found: Agreement, causes: list[Cause]) -> Comparison:
        theirs, first = self._theirs, found.first
        best = causes[0] if causes else None
        stage = self._stage(reference, first, best) if first else None
        notes = [
            *theirs.notes,
            *(best.found if best else found).notes,
            *filter(None, [reference.note if first is None or best else ""]),
        ]
        curves = self._curves(reference, found, best)
        explanation = self._of_agreement(found) if first is None else _of_causes(causes)
        summary = {
            "file": theirs.name,
            "agrees": first is None,
            "first_difference": first and {"cycle": first.cycle, "quantity": first.quantity, "stage": stage},
            "explained_by": _explained_by(best) if best else {},
            "explanation": explanation or self._of_no_cause(found, curves["gaps"]["analysis"], curves["allowed"]),
            "also_explained_by": [_explained_by(cause) for cause in causes[1:]],
            "compared": "in distribution" if found.excuse.noise.other_draws else "exactly",
            "cycles": theirs.cycles,
            "quantities": list(theirs.series),
            "precision": theirs.precision.words(theirs.series["analysis"].values),
            "notes": notes,
        }
        difference = ""
        if first is not None:
            where = {None: "; save your backgrounds too, to tell the forecast from the analysis", "start": ""}
            part = where.get(stage, f", so it arises in the {stage}" * (stage != first.quantity))
            difference = (
                f"The first difference is in the {label(first.quantity)} of cycle {first.cycle}: {first.words}{part}."
            )
        return Comparison(summary, difference, **curves)

    def _stage(self, reference: Reference, first: Difference, cause: Cause | None) -> str | None:
        """Whether the difference arises in the forecast or in the analysis, if the file or its cause tells."""
        if first.quantity.startswith(("background", "inflation")):
            return "forecast"
        if first.quantity != "analysis" or "background" in self._theirs.series or not first.is_exact:
            return "analysis" if first.is_exact else None
        if cause is None:
            return None
        ours, other = (
            variant.run(first.cycle)["background"][: first.cycle] for variant in (reference.variant, cause.variant)
        )
        return (
            "analysis" if len(ours) != len(other) or np.allclose(ours[0], other[0], rtol=1e-11, atol=0) else "forecast"
        )

    def _of_agreement(self, found: Agreement) -> str:
        theirs, checked = self._theirs, found.checked
        how = (
            found.excuse.words
            or f"to the file's precision, which is {theirs.precision.words(theirs.series['analysis'].values)}"
        )
        if found.excuse.noise.other_draws:
            exact = f"the analysis mean agrees in {_span(checked)} {how}, and " * (checked > 0)
            return (
                f"Yours agrees with ours in distribution: {exact}the statistics of "
                f"{_span(min(theirs.cycles, LONGEST))} "
                "lie among those of our runs with other random draws. A small slip can pass that test"
                + ("; save your perturbations to be compared exactly." if type(self._method) is EnKF else ".")
            )
        words = f"Yours agrees with ours in {_span(checked)}, {how}."
        if checked < theirs.cycles:
            words += " After that, chaos parts any two programs, and yours agrees in distribution."
        return words

    def _of_no_cause(self, found: Agreement, gaps: Array, allowed: Array) -> str:
        """With what the course of the analyses' differences shows, which is no proof of a cause."""
        assert found.first is not None
        words = "Nothing that was tried explains it: no one setting, at any value, and none of the usual slips."
        if not found.first.is_exact and found.excuse.noise.other_draws:
            advice = "your perturbations" if type(self._method) is EnKF else "your members"
            return f"{words} Random draws hide most causes; save {advice} to be compared exactly."
        row, export = found.first.cycle - 1, as_called("`l96run export`", "l96run.export")
        held = gaps[row:][~np.isnan(gaps[row:])]
        if held.size > 1 and held[-max(1, held.size // 10) :].max() < max(held[0] / _FADED, allowed[row]) < held[0] / 3:
            once = f"only the start differs; {export} writes ours" if row == 0 else "only that cycle differs"
            return f"{words} The difference dies away, as it does when {once}."
        if row == 0:
            return f"{words} There may be two slips, or another start or observations than {export} writes."
        if held.size and allowed[row] < held[0] < 3 * allowed[row] and held.max() > _FADED * held[0] and row > 10:
            return (
                f"{words} The difference grows slowly out of rounding, faster than chaos accounts for, as it does "
                "when a slip is tiny or a covariance loses its symmetry."
            )
        return f"{words} There may be two slips, or one that acts only in some cycles."

    def _curves(self, reference: Reference, found: Agreement, cause: Cause | None) -> dict[str, Any]:
        theirs, judge, first = self._theirs, self._judge, found.first
        cycles = theirs.cycles if first is None else min(theirs.cycles, first.cycle + 200)
        whole = (
            found
            if first is None
            else judge.over(reference.variant, found.excuse, cycles, judge.restarts(found.excuse))
        )

        def gap(ours: Block, name: str) -> Array:
            count = min(cycles, len(ours[name]))
            return np.fmax.reduce(
                np.abs(ours[name][:count] - theirs.series[name].values[:count]).reshape(count, -1), axis=1
            )

        precision = theirs.series["analysis"].precision[:cycles].max(axis=1)
        allowed = precision + whole.allowed["analysis"] * np.max(judge.size("analysis"))
        row, name = (cycles - 1, "analysis") if first is None else (first.cycle - 1, first.quantity)
        if first is None or name not in theirs.series or theirs.series[name].values.shape[-1] == 1:
            name = "analysis"
            held = np.flatnonzero(np.isfinite(theirs.series[name].values[: max(row + 1, 1)]).all(axis=1))
            row = (
                int(held[held < max(whole.checked, 1)][-1])
                if first is None and held.size and held[0] < max(whole.checked, 1)
                else row
            )
        return {
            "gaps": {name: gap(whole.ours, name) for name in theirs.series},
            "allowed": np.where(whole.sharp["analysis"], allowed, np.nan),
            "explained": gap(cause.found.ours, "analysis") if cause and cause.found.ours else None,
            "profile": (row + 1, name, theirs.series[name].values[row], whole.ours[name][row]),
        }


_SHARED = "one_perturbation", "one perturbation for all members, so that the spread collapses; draw one for each member"


def _converged(gives_spread: bool, setup: Setup) -> Setup:
    return setup.with_config(method=converged(setup.plan.method, gives_spread))


def _as_plain_enkf(variant: Variant, **options: Any) -> Variant:
    def edit(setup: Setup) -> Setup:
        method = setup.plan.method
        return setup.with_config(method=recast(method, PlainEnKF, **options)) if isinstance(method, EnKF) else setup

    return variant.changed(edit=edit)


def _of_perturbations(scaled: Array) -> tuple[str, str] | None:
    """What is wrong with perturbations [cycle, member, station] that should be standard normal, as a code and words."""
    members = scaled.shape[1]
    variance = scaled.var(axis=1, ddof=1)
    variance = variance[np.isfinite(variance)]
    if not np.nanmax(np.abs(scaled)) > 1e-6:
        return "unperturbed", "unperturbed observations, so that the spread collapses"
    if variance.max() < 1e-12:
        return _SHARED
    if len(scaled) > 1 and np.allclose(scaled[0], scaled[1], equal_nan=True):
        return "same_perturbations", "the same perturbations in every cycle; seed the generator once, before the loop"
    if scaled.shape[2] > 1 and np.nanmax(np.abs(scaled - scaled[..., :1])) < 1e-6:
        return "perturbation_for_all_stations", "one perturbation for all of a member's stations; draw one for each"
    # Stations may be correlated, so each cycle counts as one sample.
    by_cycle = np.nanmean(scaled.var(axis=1, ddof=1), axis=1)
    by_cycle = by_cycle[np.isfinite(by_cycle)]
    error = by_cycle.std(ddof=1) if by_cycle.size >= 30 else math.sqrt(2 / (members - 1))
    if abs(by_cycle.mean() - 1) > _SIGMAS * error / math.sqrt(by_cycle.size) + 1 / (members - 1):
        return (
            "perturbation_variance",
            f"perturbations whose variance is {by_cycle.mean():.2g} times R; scale the draws by √R",
        )
    return None


def _progress(found: Agreement) -> tuple[int, int]:
    assert found.first is not None
    return found.first.cycle, list(found.excess).index(found.first.quantity)


def _span(cycles: int) -> str:
    return "cycle 1" if cycles == 1 else f"cycles 1 to {cycles}"


def _explained_by(cause: Cause) -> dict[str, Any]:
    found: dict[str, Any] = {"slip": cause.slip} if cause.slip else {}
    return found | dict(cause.settings)


def _of_causes(causes: list[Cause]) -> str:
    if len(causes) < 2:
        return "".join(f"Yours is ours with {cause.words}." for cause in causes)
    listed = "; or ".join(f"({number}) {cause.words}" for number, cause in enumerate(causes, 1))
    return f"{len(causes)} causes fit equally, and this file cannot tell them apart. Yours is ours with: {listed}."
