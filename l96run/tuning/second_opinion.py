"""OMA OMB gives R only if the gain is near the best. A method far from that takes its own errors for R."""

from dataclasses import dataclass

from l96run.tuning.search import Search
from l96run.tuning.trial_runner import TrialRunner

_SUSPICIOUS = 1.3
"""Times the pilot's OMB², which R cannot exceed."""
_SAME_R = 0.08


@dataclass(frozen=True)
class Opinion:
    pilot_error: float
    gave_r: bool


def second_opinion(runner: TrialRunner, search: Search, is_static: bool) -> Opinion | None:
    """If the pilot forecasts clearly better than the tuned method, the search takes over its R."""
    own, assumed = search.fit(search.best), search.assumed
    if runner.pilot is None or not (is_static or own.error > _SUSPICIOUS * runner.pilot_error):
        return None
    r_factor = search.best.r_factor
    for _ in range(3):
        r = {assumed.key: assumed.times(r_factor)} if assumed else {}
        (pilot,) = runner.run([runner.trial(runner.pilot | r, is_long=True)])
        if pilot.is_lost or not own.is_worse_than(pilot) or not pilot.r_factor > 0:
            return None
        r_factor *= pilot.r_factor
        if assumed is None or 0.5 < pilot.r_factor < 2:
            break
    change = r_factor / search.best.r_factor
    if assumed is None or abs(change - 1) < _SAME_R:
        return Opinion(pilot.error, gave_r=False)
    if is_static and not search.fit(search.rescaled(change)).is_worse_than(own):
        search.best = search.rescaled(change)
    else:
        search.run_at(r_factor)
    return Opinion(pilot.error, gave_r=True)
