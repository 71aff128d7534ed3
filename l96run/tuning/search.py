"""The search: a survey with short trials, a compass search with long ones, and a choice that holds from other starts.

The score cannot find R, which comes from OMA OMB in between. The trials are chosen in rounds, so the answer does not
depend on the number of workers.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from l96run.tuning.parameters import AssumedR, Parameter, Settings
from l96run.tuning.scores import Fit

_MOST_ROUNDS = 12
_R_ROUNDS = 6
_MOST_RETRIES = 6
_IMPOSSIBLE = 3
"""Times `Fit.r_ceiling`, which errors that persist in time can pass, but not by so much."""
_CLEARANCE = 0.5
"""In steps: how far the chosen settings keep from any that diverged."""
_PRICE_OF_A_STEP = 0.02
"""As a share of the forecast's error variance, so 1% of the RMSE."""

Evaluate = Callable[[Sequence[Settings], bool], list[Fit | None]]
"""The fits of some settings in long trials, or else short ones; None for settings that are not valid."""
Move = dict[int, float]
"""Steps, by the index of the parameter."""


class Failures(NamedTuple):
    """Of some settings, when they were retried from other starts."""

    divergences: int = 0
    is_slow_to_settle: bool = False


@dataclass(frozen=True)
class Point:
    values: tuple[float | None, ...]
    """One for each parameter."""
    r_factor: float = 1.0

    def changed(self, values: dict[int, float]) -> "Point":
        return replace(self, values=tuple(values.get(index, value) for index, value in enumerate(self.values)))


class Search:
    def __init__(self, parameters: list[Parameter], assumed: AssumedR | None, evaluate: Evaluate) -> None:
        self.parameters, self.assumed, self._evaluate = parameters, assumed, evaluate
        self._guarded = [index for index, parameter in enumerate(parameters) if parameter.safer]
        self.given = self.best = Point(tuple(parameter.given for parameter in parameters))
        self.compared: dict[Point, Fit] = {}
        """The long trials since R was last changed for the search."""
        self.left_the_edge = False
        self.unsteady: set[Point] = set()
        """Those that failed when they were retried from other starts."""
        self.is_steady = True
        self._holds_r = False

    def settings(self, point: Point) -> Settings:
        pairs = zip(self.parameters, point.values, strict=True)
        settings: Settings = {
            parameter.key: parameter.rounded(value) for parameter, value in pairs if value is not None
        }
        return settings | ({self.assumed.key: self.assumed.times(point.r_factor)} if self.assumed else {})

    def fit(self, point: Point, is_long: bool = True) -> Fit:
        return self._fits([point], is_long).get(point, Fit())

    def _fits(self, points: Sequence[Point], is_long: bool = True) -> dict[Point, Fit]:
        found = self._evaluate([self.settings(point) for point in points], is_long)
        return {point: fit for point, fit in zip(points, found, strict=True) if fit is not None}

    def _compare(self, points: Sequence[Point]) -> dict[Point, Fit]:
        fits = self._fits(points)
        self.compared |= fits
        return fits

    def survey(self) -> None:
        for _ in range(3):
            r_before = self.best.r_factor
            self._survey()
            self._settle_r(is_long=False, tolerance=0.15)
            if 0.5 < self.best.r_factor / r_before < 2:
                break

    def descend(self) -> None:
        self._descend(dict.fromkeys(range(len(self.parameters)), 1.0))
        for _ in range(_R_ROUNDS):
            r_before = self.best.r_factor
            if not self._settle_r(is_long=True, tolerance=0.15):
                break
            self.compared = {}
            if 0.5 < self.best.r_factor / r_before < 2:
                break
            self._descend(dict.fromkeys(range(len(self.parameters)), 1.0))
        self._refine()

    def run_at(self, r_factor: float) -> None:
        """Begin again, with an R that is known by other means."""
        self.best, self.compared, self._holds_r = replace(self.given, r_factor=r_factor), {}, True
        self.survey()
        self.descend()

    def _survey(self) -> None:
        """Two parameters at a time, such as the inflation and the length: along each alone, all runs may diverge."""
        self.best = self._moved(self.best.changed(dict(self._switched_on())), dict.fromkeys(self._guarded, 0.0))
        rungs = {index: self._rungs(parameter) for index, parameter in enumerate(self.parameters) if parameter.rungs}
        for first in range(0, len(rungs), 2):
            indices = list(rungs)[first : first + 2]
            grid = (dict(pairs) for pairs in itertools.product(*([(i, rung) for rung in rungs[i]] for i in indices)))
            fits = self._fits([self.best, *map(self.best.changed, grid)], is_long=False)
            self.best = min(fits, key=lambda point: fits[point].score, default=self.best)
        if self.fit(self.best, is_long=False).is_diverged:  # Among runs that diverge the score has no slope to follow.
            ways = [self._guarded, *([index] for index in self._guarded)]
            safer = [self._safer(self.best, way, steps) for way in ways for steps in (1.5, 3, 4.5, 6)]
            fits = self._fits([self.best, *safer], is_long=False)
            self.best = min(fits, key=lambda point: fits[point].score, default=self.best)

    def _switched_on(self) -> Iterator[tuple[int, float]]:
        """A first value for each guard against divergence that is off, such as a factor of 1."""
        for index, (parameter, value) in enumerate(zip(self.parameters, self.best.values, strict=True)):
            if parameter.safer > 0 and not parameter.can_move(value):
                yield index, parameter.rungs[0]

    def _rungs(self, parameter: Parameter) -> list[float]:
        scale = self.best.r_factor * self.assumed.size if parameter.is_variance and self.assumed else 1
        rungs = [parameter.moved(scale * rung, 0) for rung in parameter.rungs]
        is_far = parameter.safer < 0 and parameter.is_on and parameter.steps_between(rungs[-1], parameter.first) > 1.5
        return rungs + [parameter.first] * is_far  # The user's length may know the model's scale better.

    def _moved(self, point: Point, move: Move) -> Point:
        movable = ((i, self.parameters[i], value) for i in move if (value := point.values[i]) is not None)
        return point.changed(
            {i: parameter.moved(value, move[i]) for i, parameter, value in movable if parameter.can_move(value)}
        )

    def _directions(self) -> list[Move]:
        """Each parameter alone, and the valley in which more inflation pays for a longer localization."""
        lines: list[Move] = [{index: 1} for index in range(len(self.parameters))]
        if len({self.parameters[index].safer for index in self._guarded}) > 1:
            lines.append(dict.fromkeys(self._guarded, 1))
        return [{index: sign * step for index, step in line.items()} for line in lines for sign in (1, -1)]

    def _descend(self, steps: Move) -> None:
        """Move until no step helps. A step that helps a second time running is doubled."""
        last: Move = {}
        stride = 1
        for _ in range(_MOST_ROUNDS):
            moves = {
                self._moved(self.best, {i: way[i] * steps[i] * (stride if way == last else 1) for i in way}): way
                for way in self._directions()
            }
            fits = self._compare([self.best, *moves])
            here = fits.get(self.best, Fit())
            better = [point for point, way in moves.items() if point in fits and self._helps(way, fits[point], here)]
            if better:
                self.best = min(better, key=lambda point: fits[point].score)
                last, stride = moves[self.best], 2 * stride if moves[self.best] == last else 1
            elif stride > 1:
                stride = 1
            else:
                return

    def _helps(self, way: Move, fit: Fit, here: Fit) -> bool:
        """Other parameters must gain about one standard error, or they would wander where the score is flat."""
        excess = fit.excess_over(here)
        is_strict = way.keys() - self._guarded and not math.isnan(excess.margin)
        return excess.value < (-excess.margin / 2 if is_strict else 0)

    def _refine(self) -> None:
        steps = dict.fromkeys(range(len(self.parameters)), 0.5)
        while True:
            self._descend(steps)
            sharp = [
                i for i in steps if steps[i] > 0.5 ** self.parameters[i].halvings and not self._is_flat(i, steps[i])
            ]
            if not sharp:
                return
            steps |= {index: steps[index] / 2 for index in sharp}

    def _is_flat(self, index: int, step: float) -> bool:
        fits = self._compare([self._moved(self.best, {index: sign * step}) for sign in (1, -1)])
        return not any(fit.is_worse_than(self.fit(self.best)) for fit in fits.values())

    def choose(self, retry: Callable[[Settings], Failures]) -> None:
        """The lowest score often lies next to divergence, where another start would push the filter over.

        This takes the cheapest point that is clear of every trial that diverged, and that holds when it is retried.
        If none does, it takes the one that failed least.
        """
        lowest, retried = self.best, dict[Point, Failures]()
        while self._guarded and len(self.unsteady) < _MOST_RETRIES and (point := self._cheapest_clear(lowest)):
            self.best = point
            self._settle_r(is_long=True, tolerance=0.02)
            retried[self.best] = retry(self.settings(self.best))
            if not any(retried[self.best]):
                self.left_the_edge = bool(self.unsteady) or not self._is_clear(lowest, self._fallen(lowest))
                return
            self.unsteady.add(point)
        self.best, self.is_steady = min(retried, key=retried.__getitem__, default=lowest), not retried
        self._settle_r(is_long=True, tolerance=0.02)

    def _cheapest_clear(self, lowest: Point) -> Point | None:
        for _ in range(0 if self.fit(lowest).is_diverged else 2 * _MOST_ROUNDS):
            fallen = self._fallen(lowest)
            for point in sorted(
                (one for one in self.compared if one not in fallen), key=lambda one: self._price(one, lowest)
            ):
                # A clear point's riskier neighbours must hold too. Any other's safer neighbours may be clear.
                is_clear = self._is_clear(point, fallen)
                neighbours = self._beside(point, -_CLEARANCE if is_clear else _CLEARANCE)
                count = len(self.compared)
                self._compare(neighbours)
                if len(self.compared) > count:
                    break
                if is_clear:
                    return point
            else:
                break
        return None

    def _fallen(self, lowest: Point) -> list[Point]:
        reference = self.fit(lowest)
        return [point for point, fit in self.compared.items() if fit.falls_off(reference)]

    def _is_clear(self, point: Point, fallen: list[Point]) -> bool:
        clearances = dict.fromkeys(self.unsteady, 0.0) | dict.fromkeys(fallen, _CLEARANCE)
        return not any(self._is_near(point, other, steps) for other, steps in clearances.items())

    def _beside(self, point: Point, steps: float) -> list[Point]:
        """Each guard moved alone, and all together."""
        return [self._safer(point, way, steps) for way in (*([index] for index in self._guarded), self._guarded)]

    def _safer(self, point: Point, indices: list[int], steps: float) -> Point:
        return self._moved(point, {index: steps * self.parameters[index].safer for index in indices})

    def _price(self, point: Point, lowest: Point) -> float:
        """The error, less a small reward for each step to the safe side, which settles near ties."""
        steps = self._steps(lowest, point) or {}
        safety = sum(self.parameters[index].safer * count for index, count in steps.items())
        return self.compared[point].score - _PRICE_OF_A_STEP * safety * self.fit(lowest).forecast_variance

    def _steps(self, start: Point, end: Point) -> Move | None:
        """None if a parameter is off at one of them."""
        steps = {}
        for index, (parameter, here, there) in enumerate(zip(self.parameters, start.values, end.values, strict=True)):
            if here != there:
                if here is None or there is None or not (parameter.can_move(here) and parameter.can_move(there)):
                    return None
                steps[index] = round(parameter.steps_between(here, there), 6)
        return steps

    def _is_near(self, point: Point, fallen: Point, clearance: float) -> bool:
        steps = self._steps(fallen, point)
        if steps is None or any(count and not self.parameters[index].safer for index, count in steps.items()):
            return False
        safety = [self.parameters[index].safer * count for index, count in steps.items()]
        # One that is far to the safe side fell for another reason, such as far too much inflation.
        return min(safety, default=0) >= -1 and max(safety, default=0) < clearance + 0.05

    def rescaled(self, factor: float, point: Point | None = None) -> Point:
        """A point, or else the best, with R multiplied. Variances go with it, so the analysis stays much the same."""
        point = point or self.best
        values = zip(self.parameters, point.values, strict=True)
        scaled = tuple(value * factor if value and parameter.is_variance else value for parameter, value in values)
        return Point(scaled, point.r_factor * factor)

    def take_r(self, factor: float) -> None:
        """Multiply R by a factor that is known by other means."""
        self.best, self._holds_r = self.rescaled(factor), True

    def _settle_r(self, is_long: bool, tolerance: float) -> bool:
        """Whether R changed."""
        first = self.best
        for _ in range(_R_ROUNDS if self.assumed and not self._holds_r else 0):
            fit = self.fit(self.best, is_long)
            factor = max(1, fit.r_ceiling) if is_impossible_r(fit) else fit.r_factor
            if not 0 < factor < math.inf or abs(factor - 1) <= tolerance:
                break
            point = self.rescaled(factor)
            after = self.fit(point, is_long)
            if after.score == math.inf or (is_long and not fit.is_diverged and after.falls_off(fit)):
                break
            self.best = point
        return self.best != first


def is_impossible_r(fit: Fit) -> bool:
    """A filter that has diverged takes its own error for R, though the observations vary too smoothly to hold that."""
    return fit.r_factor > 1 and fit.r_factor > _IMPOSSIBLE * fit.r_ceiling
