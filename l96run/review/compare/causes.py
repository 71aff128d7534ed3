"""Look for the one change of our run that reproduces a file, by running each."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l96run.config.yaml_writer import one_line
from l96run.review.compare.agreement import Agreement, Excuse, Judge
from l96run.review.compare.dials import Dial, added_inflations, choices_of, dials_of
from l96run.review.compare.distribution import differs_in_distribution
from l96run.review.compare.slips import slips_for
from l96run.review.compare.variants import Variant
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError
from l96run.runtime.silence import silenced

_CANNOT_RUN = (InputError, ArithmeticError, ValueError)
"""What a run with an odd value may raise, in a user's model too. Such a variant is no cause."""
_GAIN = 10
"""A cause that needs an excuse must leave less than this part of the difference that it is to explain."""
CLEAR, _MOST_TO_GROW = 10, 64
"""A difference is followed until it is this many times the file's rounding, for at most so many cycles."""
_NEGLIGIBLE = 1e-6
_FIT_STEPS, _STRETCHES = 12, 4
_ERRORS = 10
"""Standard errors of a fit within which a simpler value is tried. Residuals are correlated, so it is many."""


@dataclass(frozen=True)
class Cause:
    settings: Mapping[str, Any]
    """As for --set. It is empty for a slip that no setting expresses."""
    slip: str | None
    words: str
    variant: Variant
    found: Agreement
    rank: int = 0
    """Of causes that fit equally, the lowest is the simplest."""


class CauseSearch:
    """The search for the change of the run `base` that explains the file's first difference, `found.first`."""

    def __init__(self, judge: Judge, base: Variant, found: Agreement, excuses: Sequence[Excuse]) -> None:
        assert found.first is not None
        self._judge, self._base, self._first, self._excuses = judge, base, found.first, excuses
        self._stride = base.setup.plan.method.stride
        self._cycles = min(judge.theirs.cycles, found.first.cycle + 2)
        self._cycles = min(judge.theirs.cycles, self._cycles + -self._cycles % self._stride)
        self._found = judge.over(base, found.excuse, self._cycles, judge.restarts(found.excuse))
        longest = min(judge.theirs.cycles, self._cycles + _MOST_TO_GROW)
        while (
            self._cycles < longest
            and judge.is_within_last_digit(self._found, CLEAR)
            and not found.excuse.noise.other_draws
        ):
            self._cycles = min(longest, 2 * self._cycles)
            self._found = judge.over(base, found.excuse, self._cycles, judge.restarts(found.excuse))
        self._misfit = self._norm(base, self._cycles)

    def causes(self) -> list[Cause]:
        """The causes that reproduce the file about as closely as the best does, with the simplest first."""
        with silenced():
            found = list(self._single())
            found = found or list(self._of_one_block())
        if not found:
            return []
        strictest = min(self._excuses.index(cause.found.excuse) for cause in found)
        found = [cause for cause in found if cause.found.excuse == self._excuses[strictest]]
        if strictest and self._excuses[strictest].noise.of_increment:
            misfits = [cause.found.misfit(found[0].found.sharp) for cause in found]
            found = [cause for cause, misfit in zip(found, misfits, strict=True) if misfit <= 3 * min(misfits)]
        return sorted(found, key=lambda cause: cause.rank)

    def _single(self) -> Iterator[Cause]:
        assignment, codes = self._base.assignment, set()
        for dial in dials_of(assignment, assignment.plan):
            yield from self._fitted(dial, self._base)
        for settings in choices_of(assignment.plan):
            if found := self._reproduces(variant := self._base.changed(settings)):
                yield Cause(settings, None, _setting_words(settings), variant, found, 1)
        for slip in slips_for(assignment, self._judge.theirs):
            variant = self._base.changed(slip.settings, slip.edit)
            if slip.code not in codes and (found := self._reproduces(variant)):
                codes.add(slip.code)
                yield Cause(slip.settings, slip.code, slip.words, variant, found, 0)

    def _of_one_block(self) -> Iterator[Cause]:
        """Another kind of inflation, taper or B has numbers of its own."""
        assignment = self._base.assignment
        for dial in added_inflations(assignment.plan):
            yield from self._fitted(dial, self._base)
        for settings in choices_of(assignment.plan):
            key, name = next(iter(settings.items()))
            if key.endswith(".name"):
                with contextlib.suppress(*_CANNOT_RUN):
                    dials = dials_of(assignment, assignment.plan_with(settings))
                    for dial in (one for one in dials if one.number.key.startswith(key.removesuffix("name"))):
                        for cause in self._fitted(dial, self._base.changed(settings)):
                            words = f"{key} {name}, and {cause.words}"
                            yield replace(cause, settings={**settings, **cause.settings}, words=words)

    def _residuals(self, variant: Variant, cycles: int) -> Array | None:
        try:
            residuals = self._judge.residuals(variant, cycles, self._found)
        except _CANNOT_RUN:
            return None
        return residuals if np.isfinite(residuals).all() else None

    def _norm(self, variant: Variant, cycles: int) -> float:
        residuals = self._residuals(variant, cycles)
        return math.inf if residuals is None else float(np.linalg.norm(residuals))

    def _reproduces(self, variant: Variant) -> Agreement | None:
        try:
            if math.isfinite(self._misfit) and not self._judge.comes_closer(variant, self._found):
                return None
            found = self._judge.best(variant, self._excuses)
            row, name = self._first.cycle - 1, self._first.quantity
            if found.first is not None or not found.sharp[name][row]:
                return None
            if found.excuse != self._excuses[0] or found.excuse.noise.of_increment > _NEGLIGIBLE:
                sharp = {name: rows & found.sharp[name][: len(rows)] for name, rows in self._found.sharp.items()}
                if found.misfit(sharp) > self._found.misfit(sharp) / _GAIN:
                    return None
            is_random = found.excuse.noise.other_draws
            return None if is_random and differs_in_distribution(self._judge, variant, found) else found
        except _CANNOT_RUN:
            return None

    def _fitted(self, dial: Dial, base: Variant) -> Iterator[Cause]:
        def at(value: float) -> Variant:
            value = int(value) if dial.number.is_whole else float(value)
            return base.changed(dial.settings(value), dial.edit(value) if dial.edit else None)

        for value in _until_it_cannot_run(self._values(dial, at)):
            if found := self._reproduces(variant := at(value)):
                value = int(value) if dial.number.is_whole else float(value)
                meanings = [words for known, words in dial.meanings if math.isclose(known, value, rel_tol=1e-12)]
                words = f"{dial.name} {value:.6g}" + "".join(f", which is {one}" for one in meanings[:1])
                words += "".join(f"; or {one}" for one in meanings[1:])
                if not meanings and dial.number.value is not None and not dial.edit:
                    words += f", where the config has {dial.number.value:g}"
                others = (value * 0.8, value * 1.25) if value and not dial.number.is_whole else ()
                if any(self._reproduces(at(other)) for other in others):
                    words += " (the file does not fix this value: others fit as well)"
                settings = dial.settings(float(f"{value:.15g}") if isinstance(value, float) else value)
                rank = 0 if meanings else 1 + len(f"{value:.12g}".strip("0.").replace(".", ""))
                yield Cause(settings, dial.number.key if dial.edit else None, words, variant, found, rank)
                return

    def _values(self, dial: Dial, at: Any) -> Iterator[float]:
        """The values of a setting that are worth checking against the whole file, with the simplest first."""
        number, cycles = dial.number, self._cycles
        starts = [*(value for value, _ in dial.meanings if value != number.value), *dial.survey]
        norms = [self._norm(at(value), cycles) for value in starts]
        if not starts or number.is_whole or not math.isfinite(self._misfit):
            yield from (value for _, value in sorted(zip(norms, starts, strict=True))[: 2 if number.is_whole else None])
            return
        if math.isinf(min(norms)):
            return  # The method does not take it.
        value, tried = starts[int(np.argmin(norms))], set[float]()
        if math.isclose(min(norms), self._misfit, rel_tol=1e-9) and math.isclose(max(norms), min(norms), rel_tol=1e-9):
            return  # It has no effect.
        for _ in range(_STRETCHES):
            value, error = self._least_squares(dial, at, value, cycles)
            error = error if math.isfinite(error) else 0.0  # At a limit of its range, no step may be possible.
            if not self._judge.comes_closer(at(value), self._found):
                return
            near = [known for known, _ in dial.meanings] + [float(f"{value:.{digits}g}") for digits in range(1, 10)]
            near = [
                one for one in dict.fromkeys(near) if abs(one - value) <= error and one not in (*tried, number.value)
            ]
            tried |= set(near[:4])
            yield from near[:4]
            if cycles == self._judge.theirs.cycles:
                break
            reached = self._judge.best(at(value), self._excuses).first
            if reached is not None and reached.cycle <= cycles:
                return
            if reached is None and error < 1e-9 * abs(value):
                break
            cycles = min(self._judge.theirs.cycles, max(4 * cycles, reached.cycle if reached else 0))
        yield value

    def _least_squares(self, dial: Dial, at: Any, value: float, cycles: int) -> tuple[float, float]:
        """Gauss-Newton with secants. Returns the value, and how far from it the true one may be."""
        number, residuals = dial.number, self._residuals(at(value), cycles)
        size = abs(value - (number.origin or 0)) or abs(number.value or 0) or 1.0
        step, error = 1e-3 * size * (1 if value + 1e-3 * size <= number.high else -1), math.inf
        for _ in range(_FIT_STEPS if residuals is not None else 0):
            assert residuals is not None
            if (moved := self._residuals(at(value + step), cycles)) is None:
                step /= 4
                continue
            slope = (moved - residuals) / step
            if (curvature := float(slope @ slope)) == 0:
                return value, min(error, 1e-3 * size)
            if moved @ moved < residuals @ residuals:
                value, residuals = value + step, moved
            deviation = math.sqrt(float(residuals @ residuals) / residuals.size / curvature)
            step = min(max(value - float(slope @ residuals) / curvature, (value + number.low) / 2), number.high) - value
            error = _ERRORS * deviation + abs(step) + 1e-11 * abs(value)
            if abs(step) <= max(0.01 * deviation, 1e-14 * abs(value)):
                break
        return value, error


def _until_it_cannot_run(values: Iterator[float]) -> Iterator[float]:
    with contextlib.suppress(*_CANNOT_RUN):
        yield from values


def _setting_words(settings: Mapping[str, Any]) -> str:
    key, value = next(iter(settings.items()))
    return f"{key}: {value['name'] if isinstance(value, dict) else one_line(value)}"
