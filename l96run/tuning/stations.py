"""Find faulty stations: those without which the filter predicts the other stations better."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from l96run.diagnostics.outliers import median
from l96run.planning.plan import Plan
from l96run.runtime.arrays import ratio
from l96run.tuning.parameters import WITHHOLD, Parameter, Settings
from l96run.tuning.scores import Fit

_GENEROUS_STEPS = (1.5, 3, 4.5, 6)
_SUSPECTS_A_ROUND = 3
_MOST_FAULTY_SHARE = 0.25

Evaluate = Callable[[Sequence[Settings]], list[Fit | None]]


@dataclass(frozen=True)
class Comparison:
    """A change, with the fits of a run without it and of the same run with it."""

    change: Settings
    before: Fit
    after: Fit

    def __hash__(self) -> int:
        return hash((self.before, self.after))


@dataclass
class StationSearch:
    faulty: list[int] = field(default_factory=list)
    withholding: Settings = field(default_factory=dict)
    """It keeps what the config withholds already."""
    spreads: list[Settings] = field(default_factory=list)
    """The ever more generous settings that were tried."""
    comparisons: list[Comparison] = field(default_factory=list)


def find_faulty_stations(plan: Plan, parameters: Sequence[Parameter], evaluate: Evaluate) -> StationSearch:
    """One at a time, in a run with so much spread that a fault cannot make it diverge and hide among its errors."""
    found = StationSearch()
    generous, fit = _generous(parameters, evaluate, found.spreads)
    given, most = plan.config.observations.withhold or (), math.ceil(_MOST_FAULTY_SHARE * plan.observing.H.count)
    while len(found.faulty) < most and not plan.moves and (suspects := _suspects(fit)):
        changes = [{WITHHOLD: sorted([*given, *found.faulty, station])} for station in suspects]
        fits = evaluate([generous | change for change in changes])
        tried = {
            station: Comparison(change, fit, without)
            for station, change, without in zip(suspects, changes, fits, strict=True)
            if without is not None
        }
        found.comparisons += tried.values()
        worst = next((station for station, one in tried.items() if fit.is_worse_than(one.after)), None)
        if worst is None:
            break
        found.faulty.append(worst)
        found.withholding, fit = tried[worst].change, tried[worst].after
    return found


def faulty_text(faulty: list[int]) -> str:
    numbers = ", ".join(map(str, sorted(faulty)))
    who, pronoun = (f"station {numbers}", "it") if len(faulty) == 1 else (f"stations {numbers}", "them")
    return f"Faulty {who}: the other stations are predicted better without {pronoun}."


def _generous(parameters: Sequence[Parameter], evaluate: Evaluate, tried: list[Settings]) -> tuple[Settings, Fit]:
    """The first settings with more spread than is best, if the method has a way to get it."""
    settings: Settings = {}
    fit = Fit()
    of_spread = [one for one in parameters if one.spread and (one.is_on or one.safer)]
    for steps in _GENEROUS_STEPS:
        more = {one.key: one.rounded(one.moved(one.first, steps * one.spread)) for one in of_spread}
        fit, following = (one or Fit() for one in evaluate([settings, more]))
        if more == settings or following.score == math.inf > fit.score:
            break
        tried.append(more)
        is_enough = not (following.is_diverged or fit.is_worse_than(following))
        settings, fit = more, following
        if is_enough:
            break
    return settings, fit


def _suspects(fit: Fit) -> list[int]:
    """Those whose innovations are larger than the others', beyond chance. The worst comes first."""
    if fit.score == math.inf:
        return []
    count = np.where(fit.is_assimilated, fit.by_station["count"], 0)
    misfit = ratio(fit.by_station["misfit"], count)
    misfit[count == 0] = np.nan
    # The mean of n squares has the relative variance 2/n. The largest of many such means lies further out.
    chance = np.sqrt(ratio(2, count)) * (1.5 + math.sqrt(2 * math.log(misfit.size)))
    excess = np.nan_to_num((misfit / median(misfit) - 1) / chance)
    return [int(station) for station in np.argsort(-excess)[:_SUSPECTS_A_ROUND] if excess[station] > 1]
