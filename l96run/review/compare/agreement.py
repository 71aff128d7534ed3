"""Whether a file's numbers are those of a run, to the file's precision and whatever chaos makes of rounding.

Twins of the run get noise of the size of rounding after every analysis. A value may differ from the run's by half of
its last digit, and by a multiple of the twins' distance from the run. Where that is no longer small beside the
increments, the two can be compared only in distribution.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from l96run.review.compare.submission import Submission
from l96run.review.compare.variants import Noise, Variant, field_rms
from l96run.runtime.arrays import Array, Block

_TWINS = 3
_MARGIN = 5.0
"""The factor allowed on the largest of the twins' distances, which is itself random."""
_NEARBY = 4
"""That largest distance is taken over so many cycles on either side."""
_SHARP = 0.2
"""A value is checked while the difference allowed is below this share of an increment."""
_ROWS_FOR_CONVENTION = 8
_EARLY = 10
"""A difference within so many analyses counts as showing from the start."""


@dataclass(frozen=True)
class Excuse:
    """A reason for which a right program may differ from ours."""

    noise: Noise
    words: str = ""
    must_show_early: bool = False
    """Whether it is believed only of a file that differs from the first analyses on."""


@dataclass(frozen=True)
class FirstDifference:
    cycle: int
    quantity: str
    words: str
    is_exact: bool = True
    """Whether values differ. If not, the distributions do, over the cycles from this one."""


@dataclass(frozen=True)
class Agreement:
    excuse: Excuse
    first: FirstDifference | None
    ours: Block
    """Each quantity in the file's convention."""
    allowed: Block
    """[cycle]: the difference beyond the file's precision that is allowed, as a share of the quantity's size."""
    sharp: Block
    """[cycle]: whether that is small enough to check the quantity."""
    excess: Block
    """[cycle]: the largest difference beyond the file's precision, in the same units."""
    notes: list[str] = field(default_factory=list)

    @property
    def checked(self) -> int:
        """The number of leading cycles in which every analysis was checked."""
        return int(np.argmin(np.append(self.sharp["analysis"], False)))

    def misfit(self, sharp: Block) -> float:
        """The root mean square excess, over these cycles of each quantity."""
        counts = {name: min(len(values), len(sharp[name])) for name, values in self.excess.items()}
        parts = np.concatenate([self.excess[name][:count][sharp[name][:count]] for name, count in counts.items()])
        return float(np.sqrt(np.mean(np.nan_to_num(parts) ** 2))) if parts.size else 0.0


class Judge:
    def __init__(self, theirs: Submission, base: Variant) -> None:
        self.theirs = theirs
        rows = base.run(min(theirs.cycles, 20))
        plan = base.setup.plan
        state = field_rms(plan, rows["analysis"])
        self._size = np.where(state > 0, state, 1.0)
        increments = np.abs(rows["analysis"] - rows["background"]) / self._size
        self._first_cycle = int(np.isnan(theirs.series["analysis"].values).all(axis=1).argmin())
        self._increment = float(increments.max(axis=1).mean()) or 1.0

    def size(self, name: str) -> Array | float:
        """The unit in which a quantity's differences are measured: the RMS of its field."""
        if name == "inflation":
            return 1.0
        return self._size if self.theirs.series[name].values.shape[-1] == self._size.size else float(self._size.mean())

    def expressed(self, rows: Block, cycles: int, like: dict[str, str] | None = None) -> tuple[Block, dict[str, str]]:
        """The file's quantities from a run, and the convention chosen for each. Rows after an overflow are inf."""
        found, chosen = {}, {}
        for name, series in self.theirs.series.items():
            theirs = series.values[:cycles]
            versions = dict(_conventions(name, rows, theirs.shape[1:])) if rows else {"": theirs[:0]}
            if like is not None and like[name] in versions:
                versions = {like[name]: versions[like[name]]}
            versions = {words: _padded(values, cycles) for words, values in versions.items()}
            early = np.flatnonzero(np.isfinite(theirs).reshape(cycles, -1).all(axis=1))[:_ROWS_FOR_CONVENTION]
            gaps = {words: np.nansum(np.abs(values[early] - theirs[early])) for words, values in versions.items()}
            least = min(gaps.values()) * (1 + 1e-6) + 1e-12 * np.nansum(np.abs(theirs[early]))
            chosen[name] = next(words for words, gap in gaps.items() if gap <= least)
            found[name] = versions[chosen[name]]
        return found, chosen

    def run(self, variant: Variant, cycles: int, is_anchored: bool = False) -> tuple[Block, dict[str, str]]:
        anchor = self.theirs.anchor if is_anchored else None
        return self.expressed(variant.run(cycles + ("inflation" in self.theirs.series), anchor=anchor), cycles)

    def depends_on_draws(self, variant: Variant) -> bool:
        """Whether other random numbers would change a quantity that the file holds."""
        cycles = min(self.theirs.cycles, _EARLY * variant.setup.plan.method.stride)
        ours, other = variant.run(cycles), variant.run(cycles, Noise(other_draws=True))
        names = self.theirs.series.keys() & ours.keys()
        return not all(np.array_equal(ours[name], other.get(name, ()), equal_nan=True) for name in names)

    def restarts(self, excuse: Excuse) -> bool:
        """Whether a random method can be restarted in each cycle, which needs its members in the file."""
        return excuse.noise.other_draws and "analysis_ensemble" in self.theirs.series

    def residuals(self, variant: Variant, cycles: int, like: Agreement) -> Array:
        """Ours minus theirs, as one vector, for the values that `like` could check."""
        ours, parts = self.run(variant, cycles, self.restarts(like.excuse))[0], []
        for name, series in self.theirs.series.items():
            sharp = like.sharp[name]
            sharp = np.append(sharp, np.full(cycles, sharp[-1]))[:cycles]
            theirs = series.values[:cycles][sharp]
            gaps = ((ours[name][sharp] - theirs) / self.size(name))[np.isfinite(theirs)]
            parts.append(np.nan_to_num(gaps, nan=0.0, posinf=np.inf, neginf=np.inf))
        return np.concatenate(parts)

    def check(self, variant: Variant, excuse: Excuse, cycles: int | None = None) -> Agreement:
        """Compare the file with a variant, over ever longer stretches so that an early difference costs little."""
        last = min(cycles or self.theirs.cycles, self.theirs.cycles)
        length = min(last, 2 * variant.setup.plan.method.stride)
        while True:
            found = self.over(variant, excuse, length, self.restarts(excuse))
            if found.first is not None or length == last:
                return found
            length = min(last, 6 * length)

    def best(self, variant: Variant, excuses: Sequence[Excuse]) -> Agreement:
        """The agreement under the first excuse that makes the file agree, or else under the last plausible one."""
        found = self.check(variant, excuses[0])
        for excuse in excuses[1:]:
            if found.first is None:
                break
            is_early = found.first.cycle <= self._first_cycle + _EARLY * variant.setup.plan.method.stride
            if is_early or not excuse.must_show_early or self.is_within_last_digit(found):
                found = self.check(variant, excuse)
        return found

    def is_within_last_digit(self, found: Agreement, times: float = 1) -> bool:
        """Whether each value that was checked is off by no more than so many times the file's rounding, beyond it."""
        for name, excess in found.excess.items():
            digit = _by_cycle(self.theirs.series[name].precision[: len(excess)] / self.size(name))
            if (found.sharp[name] & (excess > times * digit)).any():
                return False
        return True

    def comes_closer(self, variant: Variant, found: Agreement) -> bool:
        """Whether most of the excess of `found` goes. It takes one short run, and so screens the causes."""
        cycles = len(found.excess["analysis"])
        ours = self.run(variant, cycles, self.restarts(found.excuse))[0]
        return replace(found, excess=self._excess(ours, cycles)).misfit(found.sharp) < found.misfit(found.sharp) / 2

    def _excess(self, ours: Block, cycles: int) -> Block:
        excess = {}
        for name, series in self.theirs.series.items():
            theirs = series.values[:cycles]
            gaps = np.where(np.isinf(theirs) & np.isinf(ours[name]), 0, np.abs(ours[name] - theirs))
            excess[name] = _by_cycle((gaps - series.precision[:cycles]).clip(0) / self.size(name))
        return excess

    def restarted(self, variant: Variant, found: Agreement) -> Agreement:
        """Beyond the cycles that chaos let `found` check, start each cycle from the file's analysis before it."""
        again, since = self.over(variant, found.excuse, self.theirs.cycles, is_anchored=True), found.checked
        if again.checked <= since:
            return found

        def joined(part: str) -> Block:
            early, late = getattr(found, part), getattr(again, part)
            return {name: np.concatenate([early[name][:since], late[name][since:]]) for name in early}

        note = f"Chaos parts any two programs after cycle {since}, so each later cycle was started from the file's own."
        ours, allowed, sharp, excess = map(joined, ("ours", "allowed", "sharp", "excess"))
        found = Agreement(found.excuse, None, ours, allowed, sharp, excess, [*found.notes, note])
        return replace(found, first=self._first_difference(found))

    def over(self, variant: Variant, excuse: Excuse, cycles: int, is_anchored: bool) -> Agreement:
        ours, chosen = self.run(variant, cycles, is_anchored)
        excess = self._excess(ours, cycles)
        noise = excuse.noise
        least = _MARGIN * 3 * (noise.relative + noise.of_increment * self._increment)  # The largest of many draws.
        allowed = {name: np.full(cycles, least) for name in ours}
        if noise.other_draws or any((values > least).any() for values in excess.values()):
            anchor = self.theirs.anchor if is_anchored else None
            for seed in range(1, _TWINS + 1):
                twin = self.expressed(variant.run(cycles + 1, noise, seed, anchor), cycles, chosen)[0]
                for name, values in twin.items():
                    distance = _by_cycle(
                        np.where(np.isinf(values), np.inf, np.abs(values - ours[name])) / self.size(name)
                    )
                    allowed[name] = np.fmax(allowed[name], least + _MARGIN * distance)
        sharp = {}
        for name, values in allowed.items():
            sharp[name] = np.logical_and.accumulate(values < _SHARP * self._increment)
            if noise.other_draws:  # A value that depends on the draws is never checked, however little.
                sharp[name] &= np.logical_and.accumulate(values < self._of_rounding(least, is_anchored))
            allowed[name] = _widened(values, sharp[name])
        notes = [f"The file's {label(name)} is {words}." for name, words in chosen.items() if words]
        found = Agreement(excuse, None, ours, allowed, sharp, excess, notes)
        return replace(found, first=self._first_difference(found))

    def _of_rounding(self, least: float, is_anchored: bool) -> float:
        """The most that one cycle makes of rounding."""
        printed = float((self.theirs.anchor.precision / self._size).max()) if is_anchored else 0.0
        return 100 * (least + _MARGIN * printed)

    def _first_difference(self, found: Agreement) -> FirstDifference | None:
        wrong = {name: found.sharp[name] & (found.excess[name] > found.allowed[name]) for name in found.excess}
        if not (firsts := {name: int(rows.argmax()) for name, rows in wrong.items() if rows.any()}):
            return None
        name = min(firsts, key=firsts.__getitem__)
        row, series = firsts[name], self.theirs.series[name]
        theirs, ours = series.values[row], found.ours[name][row]
        gaps = np.nan_to_num((np.abs(theirs - ours) - series.precision[row]) / self.size(name), nan=-np.inf)
        at = np.unravel_index(gaps.argmax(), gaps.shape)
        place = f"at site {at[-1]}{f' of member {at[0]}' * (len(at) > 1)}, " * (theirs.size > 1)
        if np.isinf(theirs[at]) or np.isinf(ours[at]):
            return FirstDifference(row + 1, name, f"{place}{'yours' if np.isinf(theirs[at]) else 'ours'} is not finite")
        digits = int(np.clip(3 + np.log10(max(abs(ours[at]), abs(theirs[at])) / abs(theirs[at] - ours[at])), 4, 15))
        return FirstDifference(row + 1, name, f"{place}yours is {theirs[at]:.{digits}g} and ours {ours[at]:.{digits}g}")


def label(quantity: str) -> str:
    return quantity.replace("_", " ")


def _conventions(name: str, rows: Block, shape: tuple[int, ...]) -> Iterator[tuple[str, Array]]:
    """The ways in which a right program may store a quantity, each with the words that tell it from ours."""
    if name not in rows:
        yield "", np.full((len(rows["analysis"]), *shape), np.nan)
        return
    values, factor = rows[name], np.nan_to_num(rows["inflation"], nan=1.0).reshape(len(rows[name]), -1)
    versions = {"": values.reshape(len(values), -1) if name == "inflation" else values}
    if name == "inflation":
        versions["the factor for the next cycle"] = np.vstack([versions[""][1:], np.nan * versions[""][:1]])
        versions |= {_and(words, "that on the anomalies"): np.sqrt(one) for words, one in versions.items()}
    elif name == "background_spread":
        versions["that before inflation"] = values / np.sqrt(factor)
    elif name == "background_ensemble":
        mean = values.mean(axis=1, keepdims=True)
        versions["that before inflation"] = mean + (values - mean) / np.sqrt(factor)[:, None]
    for words, one in versions.items():
        if one.shape[-1] == 1 or shape != (1,):
            yield words, np.broadcast_to(one, (len(one), *shape))
        elif name == "inflation":
            yield words, one.mean(axis=1, keepdims=True)
        else:
            yield words, np.sqrt((one**2).mean(axis=1, keepdims=True))
            yield _and(words, "the mean of the sites' spreads, and not their RMS"), one.mean(axis=1, keepdims=True)


def _and(one: str, other: str) -> str:
    return f"{one}, and {other}" if one else other


def _padded(values: Array, cycles: int) -> Array:
    return np.concatenate([values[:cycles], np.full((max(0, cycles - len(values)), *values.shape[1:]), np.inf)])


def _by_cycle(values: Array) -> Array:
    return np.fmax.reduce(values.reshape(len(values), -1), axis=1)


def _widened(allowed: Array, sharp: Array) -> Array:
    """The allowed differences, each raised to the largest among the nearby cycles that can be checked."""
    count = int(sharp.sum())
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(allowed[:count], (_NEARBY, _NEARBY + 1)), 2 * _NEARBY + 1)
    return np.concatenate([windows.max(axis=1)[:count], allowed[count:]])
