"""A cautious LETKF, which gives `tune`'s trials a start without the truth, and a second opinion on R."""

from dataclasses import dataclass, replace

from l96run.tuning.parameters import ASSUMED, Settings, shortest_useful_length
from l96run.tuning.schedule import Schedule, Span, start_variance
from l96run.tuning.scores import Fit
from l96run.tuning.search import Search
from l96run.tuning.trial import Opening, Trial
from l96run.tuning.trial_runner import TrialRunner

_INFLATIONS = (1.1, 1.4, {"name": "rtps", "weight": 0.6})
_LEARNING_R = {f"{ASSUMED}.adaptive": True, f"{ASSUMED}.memory": 20}
_SUSPICIOUS = 1.3
"""Times the pilot's OMB², which R cannot exceed."""
_SAME_R = 0.08


@dataclass(frozen=True)
class Pilot:
    settings: Settings
    omb_square: float
    opening: Opening
    """As good as a start drawn around the truth."""


@dataclass(frozen=True)
class Opinion:
    omb_square: float
    """The pilot's, over all the search's cycles."""
    gave_r: bool


def run_pilot(runner: TrialRunner, span: Span) -> Pilot | None:
    """On the first observations, from the climate. None if the config does not allow it, or it overflows."""
    plan, cycles = runner.plan, span.pilot_cycles
    method = {"name": "letkf", "members": 20, "localization": {"length": 1.25 * shortest_useful_length(plan)}}
    common: Settings = {"method": method, "robust": None}
    if plan.config.assumes_heavy_tails:
        common[f"{ASSUMED}.error_distribution"] = "gaussian"
    pilots, climate = [common | {"inflation": inflation} for inflation in _INFLATIONS], Opening()
    trials = [Trial(pilot | _LEARNING_R, climate, cycles * 2 // 3, cycles) for pilot in pilots]
    fits = [fit or Fit() for fit in runner.fits(trials)]
    fit, settings, trial = min(zip(fits, pilots, trials, strict=True), key=lambda found: found[0].score)
    if not fit.by_batch:
        return None
    ending = runner.openings(trial)[-1]
    opening = replace(ending, variance=max(start_variance(plan), ending.variance or 0.0))
    return Pilot(settings, fit.mean("omb_square"), opening)


def second_opinion(pilot: Pilot, schedule: Schedule, search: Search) -> Opinion | None:
    """OMA OMB gives R only if the gain is near the best. If the pilot forecasts clearly better, its R is taken."""
    own, assumed = search.fit(search.best), search.assumed
    is_static = not schedule.runner.plan.method.carries_covariance
    if not (is_static or own.mean("omb_square") > _SUSPICIOUS * pilot.omb_square):
        return None
    r_factor = search.best.r_factor
    for _ in range(3):
        r = {assumed.key: assumed.times(r_factor)} if assumed else {}
        (fit,) = schedule.runner.fits([schedule.trial(pilot.settings | r)])
        if fit is None or fit.is_diverged or not own.is_worse_than(fit) or not fit.r_factor > 0:
            return None
        r_factor *= fit.r_factor
        opinion = Opinion(fit.mean("omb_square"), gave_r=False)
        if assumed is None or 0.5 < fit.r_factor < 2:
            break
    change = r_factor / search.best.r_factor
    if assumed is None or abs(change - 1) < _SAME_R:
        return opinion
    if is_static and not search.fit(search.rescaled(change)).is_worse_than(own):
        search.take_r(change)
    else:
        search.run_at(r_factor)
    return replace(opinion, gave_r=True)
