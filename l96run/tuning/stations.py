"""Find faulty stations: those without which the filter predicts the other stations better."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from l96run.diagnostics.outliers import median
from l96run.diagnostics.segments import batch_half_width
from l96run.planning.plan import Plan
from l96run.runtime.arrays import ratio
from l96run.tuning.parameters import WITHHOLD, Parameter, Settings
from l96run.tuning.scores import Fit, largest_by_chance

_GENEROUS_STEPS = (1.5, 3, 4.5, 6)
_SUSPECTS_AT_ONCE = 3
_MOST_FAULTY_SHARE = 0.25

Evaluate = Callable[[Sequence[Settings]], list[Fit | None]]


@dataclass(frozen=True)
class Comparison:
    """A change, with the fits of a run without it and of the same run with it."""

    change: Settings
    before: Fit
    after: Fit


@dataclass
class StationSearch:
    faulty: list[int] = field(default_factory=list)
    withholding: Settings = field(default_factory=dict)
    """It keeps what the config withholds already."""
    spreads: list[Settings] = field(default_factory=list)
    """The ever more generous settings that were tried."""
    comparisons: list[Comparison] = field(default_factory=list)


def find_faulty_stations(
    plan: Plan, parameters: Sequence[Parameter], evaluate: Evaluate, accused: Sequence[int] = ()
) -> StationSearch:
    """One at a time, in a run with so much spread that a fault cannot make it diverge and hide among its errors.

    The `accused` are tried whether or not they stand out there.
    """
    found = StationSearch()
    generous = _generous(parameters, evaluate, found.spreads)
    given, most = plan.config.observations.withhold or (), math.ceil(_MOST_FAULTY_SHARE * plan.observing.H.count)

    def worst_of(suspects: list[int], settings: Settings) -> int | None:
        changes = [{WITHHOLD: sorted([*given, *found.faulty, station])} for station in suspects]
        before, *fits = (fit or Fit() for fit in evaluate([settings | one for one in (found.withholding, *changes)]))
        found.comparisons += map(Comparison, changes, itertools.repeat(before), fits)
        guilty = {station: fit for station, fit in zip(suspects, fits, strict=True) if before.is_worse_than(fit)}
        return min(
            guilty, key=lambda station: (guilty[station].log_ratio(before).value, guilty[station].score), default=None
        )

    while len(found.faulty) < most and not plan.moves:
        (fit,) = evaluate([generous | found.withholding])
        ranked = [*accused, *_suspects(fit or Fit())]
        suspects = [station for station in dict.fromkeys(ranked) if station not in (*given, *found.faulty)]
        first, rest = suspects[:_SUSPECTS_AT_ONCE], suspects[_SUSPECTS_AT_ONCE : 2 * _SUSPECTS_AT_ONCE]
        # Much spread also makes the comparison noisy, so the first suspects get another with the settings as they are.
        hearings = (worst_of(*hearing) for hearing in ((first, generous), (first, {}), (rest, generous)) if hearing[0])
        if (worst := next((station for station in hearings if station is not None), None)) is None:
            break
        found.faulty.append(worst)
        found.withholding = {WITHHOLD: sorted([*given, *found.faulty])}
    return found


def faulty_text(faulty: list[int]) -> str:
    numbers = ", ".join(map(str, sorted(faulty)))
    who, pronoun = (f"station {numbers}", "it") if len(faulty) == 1 else (f"stations {numbers}", "them")
    return f"Faulty {who}: the other stations are predicted better without {pronoun}."


def with_more_spread(parameters: Sequence[Parameter], steps: float = _GENEROUS_STEPS[0]) -> Settings:
    of_spread = [one for one in parameters if one.spread and (one.is_on or one.safer)]
    return {one.key: one.rounded(one.moved(one.first, steps * one.spread)) for one in of_spread}


def _generous(parameters: Sequence[Parameter], evaluate: Evaluate, tried: list[Settings]) -> Settings:
    """The first settings with more spread than is best. If there are none, the best, perhaps with clipping."""
    settings: Settings = {}
    for steps in _GENEROUS_STEPS:
        more = with_more_spread(parameters, steps)
        fit, following = (one or Fit() for one in evaluate([settings, more]))
        if more == settings or following.score == math.inf > fit.score:
            break
        tried.append(settings := more)
        if not (following.is_diverged or fit.is_worse_than(following)):
            return settings
    options = [{}, *tried, with_more_spread(parameters) | {"robust": "huber"}]
    scores = [(fit or Fit()).score for fit in evaluate(options)]
    return options[scores.index(min(scores))]


def _suspects(fit: Fit) -> list[int]:
    """The stations whose OMB or OMF is larger than the others', beyond chance, with the worst of each first.

    A filter takes in part of a fault, which then shows more in the OMB downstream than in the station's own.
    """
    if fit.score == math.inf:
        return []
    count = np.where(fit.is_assimilated & (fit.by_station["count"] > 0), fit.by_station["count"], np.nan)
    rankings = []
    for name in ("omb_misfit", "omf_misfit"):
        misfit = fit.by_station[name] / count
        # The mean of n Gaussian squares has the relative variance 2/n. Outliers, or errors that persist, add to it.
        errors = ratio(batch_half_width(fit.by_batch[name], fit.by_batch["count"]) / 2, misfit)
        error = np.sqrt(np.fmax(2, median(errors**2 * count)) / count)
        excess = np.nan_to_num((ratio(misfit, median(misfit)) - 1) / (error * largest_by_chance(count.size)))
        rankings.append([int(station) for station in np.argsort(-excess) if excess[station] > 1])
    if not rankings[0]:  # OMF varies more from place to place, so by itself it raises no suspicion.
        return []
    return [station for pair in itertools.zip_longest(*rankings) for station in pair if station is not None]
