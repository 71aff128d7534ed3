"""The outcome of a comparison: in words, as the keys of --json, and as the curves of its figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from l96run.methods.ensemble.enkf import EnKF
from l96run.review.compare.agreement import Agreement, Judge, label
from l96run.review.compare.causes import Cause
from l96run.review.compare.distribution import LONGEST
from l96run.review.compare.references import Reference
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import as_called

_CYCLES_SHOWN = 200
"""After the first difference."""
_FADED = 100
_FEW_VALUES = 10


@dataclass(frozen=True)
class ComparedFile:
    judge: Judge
    reference: Reference
    found: Agreement
    causes: Sequence[Cause] = ()
    """With the simplest first."""

    @cached_property
    def summary(self) -> dict[str, Any]:
        theirs, first, causes = self.judge.theirs, self.found.first, self.causes
        keys = [({"slip": cause.slip} if cause.slip else {}) | dict(cause.settings) for cause in causes]
        return {
            "file": theirs.name,
            "agrees": first is None,
            "first_difference": first and {"cycle": first.cycle, "quantity": first.quantity, "stage": self._stage},
            "explained_by": keys[0] if keys else {},
            "explanation": self._of_agreement() if first is None else self._of_causes() or self._of_no_cause(),
            "also_explained_by": keys[1:],
            "compared": "in distribution" if self.found.excuse.noise.other_draws else "exactly",
            "cycles": theirs.cycles,
            "quantities": list(theirs.series),
            "precision": self._precision,
            "notes": self._notes(),
        }

    @property
    def difference(self) -> str:
        """The first one, in words."""
        if (first := self.found.first) is None:
            return ""
        words = f"The first difference is in the {label(first.quantity)} of cycle {first.cycle}: {first.words}."
        if self._stage is not None:
            return f"{words} It arises in the {self._stage}."
        return words + " Save your backgrounds too, to tell the forecast from the analysis." * first.is_exact

    @cached_property
    def gaps(self) -> Block:
        """The largest difference of each quantity in each cycle."""
        return {name: self._gap(ours, name) for name, ours in self._shown.ours.items()}

    @property
    def allowed(self) -> Array:
        """What the analyses may differ by in each cycle, or NaN where they cannot be checked."""
        allowed = self._shown.allowed["analysis"] * np.max(self.judge.size("analysis"))
        printed = self.judge.theirs.series["analysis"].precision[: len(allowed)].max(axis=1)
        return np.where(self._shown.sharp["analysis"], printed + allowed, np.nan)

    @property
    def explained(self) -> Array | None:
        """The largest difference of the analyses from the run with the cause, if that run has the file's draws."""
        is_exact = self.causes and self.causes[0].found.first is None
        return self._gap(self.causes[0].found.ours["analysis"], "analysis") if is_exact else None

    @property
    def profile(self) -> tuple[int, str, Array]:
        """A cycle and a quantity with a value at each site, and the file's values there minus ours."""
        series, first = self.judge.theirs.series, self.found.first
        has_sites = first is not None and first.quantity in series and series[first.quantity].values.shape[-1] > 1
        name = first.quantity if first is not None and has_sites else "analysis"
        row = first.cycle - 1 if first is not None else int(np.isnan(self.gaps[name]).argmin())
        return row + 1, name, series[name].values[row] - self._shown.ours[name][row]

    @cached_property
    def _shown(self) -> Agreement:
        if self.found.first is None:
            return self.found
        excuse, cycles = self.found.excuse, min(self.judge.theirs.cycles, self.found.first.cycle + _CYCLES_SHOWN)
        if len(self.found.ours["analysis"]) >= cycles:
            return self.found
        return self.judge.over(self.reference.variant, excuse, cycles, self.judge.restarts(excuse))

    def _gap(self, ours: Array, name: str) -> Array:
        gaps = np.abs(ours - self.judge.theirs.series[name].values[: len(ours)])
        return np.fmax.reduce(gaps.reshape(len(ours), -1), axis=1)

    @property
    def _precision(self) -> str:
        return self.judge.theirs.precision.words(self.judge.theirs.series["analysis"].values)

    @cached_property
    def _stage(self) -> str | None:
        """Whether the difference arises in the forecast or in the analysis, if the file or its cause tells."""
        if (first := self.found.first) is None or not first.is_exact:
            return None
        if first.quantity.startswith(("background", "inflation")):
            return "forecast"
        if first.quantity != "analysis" or "background" in self.judge.theirs.series:
            return "analysis"
        if not self.causes:
            return None
        ours, other = (variant.run(1)["background"][0] for variant in (self.reference.variant, self.causes[0].variant))
        return "analysis" if np.abs((ours - other) / self.judge.size("analysis")).max() < 1e-11 else "forecast"

    def _notes(self) -> list[str]:
        theirs, found = self.judge.theirs, self.causes[0].found if self.causes else self.found
        notes = [*theirs.notes, *found.notes]
        if self.reference.note and (self.causes or self.found.first is None):
            notes.append(self.reference.note)
        if self.causes and found.first is None and found.excuse.noise.other_draws:
            notes.append("With that cause, what no random draw affects agrees exactly, and the rest in distribution.")
        if self.causes and sum(np.isfinite(one.values).sum() for one in theirs.series.values()) < _FEW_VALUES:
            notes.append("With so few values almost any slip can be imitated; save more cycles to be sure.")
        return notes

    @property
    def _to_be_exact(self) -> str:
        lacks = type(self.reference.variant.assignment.plan.method) is EnKF and not self.judge.theirs.perturbations
        return "; save your perturbations to be compared exactly." if lacks else "."

    def _of_agreement(self) -> str:
        cycles, checked, excuse = self.judge.theirs.cycles, self.found.checked, self.found.excuse
        how = excuse.words or f"to the file's precision, which is {self._precision}"
        if excuse.noise.other_draws:
            exact = f" The analysis mean agrees in {_span(checked)}, {how}." * (checked > 0)
            return (
                f"Yours agrees with ours in distribution, over {_span(min(cycles, LONGEST))}.{exact} A slip can "
                f"hide among the random draws{self._to_be_exact}"
            )
        later = " After that, chaos parts any two programs, and yours agrees in distribution." * (checked < cycles)
        return f"Yours agrees with ours in {_span(checked)}, {how}.{later}"

    def _of_causes(self) -> str:
        if len(self.causes) < 2:
            return "".join(f"Yours is ours with {cause.words}." for cause in self.causes)
        listed = "; or ".join(f"({number}) {cause.words}" for number, cause in enumerate(self.causes, 1))
        tie = f"{len(self.causes)} causes fit equally, and this file cannot tell them apart."
        return f"{tie} Yours is ours with: {listed}."

    def _of_no_cause(self) -> str:
        """The words for an unexplained difference. They describe how it develops, which proves no cause."""
        assert self.found.first is not None
        words = "Nothing that was tried explains it: no one setting, at any value, and none of the usual slips."
        if self.found.excuse.noise.other_draws:
            return f"{words} Random draws hide most causes{self._to_be_exact}"
        row, export = self.found.first.cycle - 1, as_called("`l96run export`", "l96run.export")
        gaps, allowed = self.gaps["analysis"][row:], self.allowed[row]
        gaps = gaps[~np.isnan(gaps)]
        if gaps.size > 1 and gaps[-max(1, gaps.size // 10) :].max() < max(gaps[0] / _FADED, allowed) < gaps[0] / 3:
            once = f"only the start differs; {export} writes ours" if row == 0 else "only that cycle differs"
            return f"{words} The difference dies away, as it does when {once}."
        if row == 0:
            return f"{words} There may be two slips, or another start or observations than {export} writes."
        if gaps.size and allowed < gaps[0] < 3 * allowed and gaps.max() > _FADED * gaps[0]:
            return (
                f"{words} The difference grows out of rounding, faster than chaos accounts for, as it does when a "
                "slip is tiny or a covariance loses its symmetry."
            )
        return f"{words} There may be two slips, or one that acts only in some cycles."


def _span(cycles: int) -> str:
    return "cycle 1" if cycles == 1 else f"cycles 1 to {cycles}"
