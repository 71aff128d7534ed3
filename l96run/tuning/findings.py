"""What a search found, and how far the observations support it."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, Overflow
from l96run.stages.learn import Adaptive
from l96run.storage.tuning_file import Findings, Scores
from l96run.tuning.search import Search
from l96run.tuning.second_opinion import Opinion
from l96run.tuning.trial import Fit
from l96run.tuning.trial_runner import TrialRunner

_FAR_WORSE = 1.3
_FEW_CYCLES = 300
_OUT_OF_SIGHT = 2.5
"""In sites. Errors further than this from every station take long to show in an innovation."""


def findings_of(plan: Plan, search: Search, runner: TrialRunner, opinion: Opinion | None) -> Findings:
    before, after = search.fit(search.given), search.fit(search.best)
    if not after.sums:
        raise Overflow(f"every setting that was tried overflowed; {_cures(plan)}, or reduce initial.variance")
    if after.error == math.inf:
        raise InputError(
            f"no station reports in cycles {runner.burn_in + 1} to {runner.cycles}, so nothing can be tuned"
        )
    undecided = dict(_undecided(search))
    settings, given = search.settings(search.best), search.settings(search.given)
    return Findings(
        settings=settings,
        given={key: given.get(key) for key in settings},
        before=_scores(before),
        after=_scores(after),
        undecided=[key for key in settings if key in undecided],
        scored_cycles=[runner.burn_in + 1, runner.cycles],
        notes=[*_notes(plan, search, runner, undecided), *_compared(plan, opinion, after)],
    )


def _undecided(search: Search) -> Iterator[tuple[str, list[float]]]:
    """Each dial that made no clear difference to any two trials alike in all else, with the values tried."""
    trials = [(search.settings(point), fit) for point, fit in search.compared.items()]
    for key in (parameter.key for parameter in search.parameters):
        pairs = [
            (one[key], fit.is_worse_than(other_fit))
            for (one, fit), (other, other_fit) in itertools.permutations(trials, 2)
            if key in one and one != other and one | {key: None} == other | {key: None}
        ]
        if pairs and not any(differs for _, differs in pairs):
            yield key, [value for value, _ in pairs]


def _scores(fit: Fit) -> Scores:
    numbers = {
        "omb_square": fit.error,
        "consistency_ratio": math.sqrt(fit.mean("assumed", "error")),
        "r_ratio": fit.r_factor,
    }
    return {key: value if math.isfinite(value) else None for key, value in numbers.items()} | {"lost": fit.is_lost}


def _cures(plan: Plan) -> str:
    method, cures = plan.method, []
    if method.ensemble_size:
        cures.append("more members" if hasattr(method, "localization") else "more members, or letkf")
    return f"try {', '.join([*cures, 'more observations'])}, or check the model"


def _notes(plan: Plan, search: Search, runner: TrialRunner, undecided: dict[str, list[float]]) -> Iterator[str]:
    before, after = search.fit(search.given), search.fit(search.best)
    if after.is_lost:
        yield f"No setting that was tried keeps track of the observations; {_cures(plan)}."
        return
    if not before.is_worse_than(after):
        yield "The gain over the given settings is within the margin of error."
    if search.left_the_edge:
        yield "The lowest OMB² lay at the edge of divergence, so these settings are a step to the safe side."
    for key, values in undecided.items():
        yield f"The observations cannot decide {key}: values from {min(values):g} to {max(values):g} did equally well."
    if (scored := runner.cycles - runner.burn_in) < _FEW_CYCLES:
        yield f"With only {scored} cycles to score, the observations cannot decide finely, nor show a rare divergence."
    if (unseen := _unseen_share(plan)) > 0.1:
        yield (
            f"The observations cannot decide what is best for the {unseen:.0%} of sites that lie far from every "
            "station; another setting may have a lower error there."
        )
    if any(isinstance(one, Adaptive) for one in plan.config.inflation):
        yield "The adaptive inflation learns while cycling, and was left as it is."
    if plan.config.observations.assumed.adaptive:
        yield "R is learnt while cycling, and was left as it is."


def _compared(plan: Plan, opinion: Opinion | None, after: Fit) -> Iterator[str]:
    if opinion is not None and after.error > _FAR_WORSE * opinion.pilot_error:
        yield (
            f"However it is tuned, '{plan.method.name}' as configured falls far short here: an LETKF with 20 members "
            f"reaches a mean OMB² of {opinion.pilot_error:.3g}."
        )
    if opinion is not None and opinion.gave_r:
        yield "R was estimated with an LETKF, since this method takes part of its own error for R."


def _unseen_share(plan: Plan) -> float:
    size, stations = plan.config.model.size, np.sort(plan.observing.H.positions)
    gaps = np.diff(stations, append=stations[0] + size)
    return 0.0 if plan.observing.H.matrix is not None else float((gaps - 2 * _OUT_OF_SIGHT).clip(0).sum() / size)


def trial_table(runner: TrialRunner, search: Search) -> dict[str, Array]:
    """In the order in which they ran. An R with a value for each station is given by its mean."""
    trials, fits = zip(*runner.trials.values(), strict=True)
    keys, chosen = dict.fromkeys(key for trial in trials for key in trial.settings), search.fit(search.best)
    is_long = [trial.cycles == runner.cycles for trial in trials]
    columns = {key: [np.mean(trial.settings.get(key, np.nan)) for trial in trials] for key in keys} | {
        "omb_square": [fit.error if fit.sums else np.nan for fit in fits],
        "margin": [fit.excess_over(chosen).margin if long else np.nan for fit, long in zip(fits, is_long, strict=True)],
        "lost": [fit.is_lost for fit in fits],
        "long": is_long,
        "chosen": [fit is chosen for fit in fits],
    }
    return {name: np.array(values, float) for name, values in columns.items()}
