"""What a tuning found, and how far the observations support it."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from l96run.geometry.nearest import distance_to_nearest
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, Overflow
from l96run.stages.learn import Adaptive
from l96run.storage.tuning_file import Findings, Scores
from l96run.tuning.parameters import WITHHOLD, shortest_useful_length
from l96run.tuning.scores import Fit
from l96run.tuning.search import Search
from l96run.tuning.stations import faulty_text
from l96run.tuning.tuner import Tuner

_FAR_WORSE = 1.3
_FEW_CYCLES = 300
_UNSETTLED_R = 1.5
_OUT_OF_SIGHT = 1.25
"""Times the shortest useful localization. Errors further from every station take long to show in an innovation."""


def findings_of(tuner: Tuner) -> Findings:
    plan, search, schedule = tuner.plan, tuner.search, tuner.schedule
    first = schedule.as_assimilated({}).burn_in + 1
    if not tuner.after.by_batch:
        raise Overflow(f"every setting that was tried overflowed; {_remedies(plan)}, or reduce initial.variance")
    if tuner.after.score == math.inf:
        raise InputError(f"no station reports in cycles {first} to {plan.cycles}, so nothing can be tuned")
    undecided = dict(_undecided(search))
    settings, withheld = search.settings(search.best) | schedule.fixed, plan.config.observations.withhold
    given = search.settings(search.given) | {WITHHOLD: withheld and list(withheld)}
    return Findings(
        settings=settings,
        given={key: given.get(key) for key in settings},
        before=_scores(tuner.before),
        after=_scores(tuner.after),
        undecided=[key for key in settings if key in undecided],
        scored_cycles=[first, plan.cycles],
        notes=[*_on_the_choice(tuner, undecided), *_on_r(tuner)],
        lead=tuner.runner.lead,
    )


def _undecided(search: Search) -> Iterator[tuple[str, list[float]]]:
    """Each parameter that made no clear difference to any two trials alike in all else, with the values tried."""
    trials = [(search.settings(point), fit) for point, fit in search.compared.items()]
    for key in (parameter.key for parameter in search.parameters):
        pairs = [
            (one[key], one_fit.is_diverged != other_fit.is_diverged or one_fit.is_worse_than(other_fit))
            for (one, one_fit), (other, other_fit) in itertools.permutations(trials, 2)
            if key in one and one != other and one | {key: None} == other | {key: None}
        ]
        if pairs and not any(differs for _, differs in pairs):
            yield key, [value for value, _ in pairs]


def _scores(fit: Fit) -> Scores:
    numbers = {
        "omb_square": fit.mean("omb_square"),
        "consistency_ratio": math.sqrt(fit.mean("assumed", "omb_square")),
        "r_ratio": fit.r_factor,
        "omf_square": fit.score,
    }
    return {key: value if math.isfinite(value) else None for key, value in numbers.items()} | {"lost": fit.is_diverged}


def _remedies(plan: Plan) -> str:
    method, remedies = plan.method, []
    if method.ensemble_size:
        remedies.append("more members" if hasattr(method, "localization") else "more members, or letkf")
    return f"try {', '.join([*remedies, 'more observations'])}, or check the model"


def _on_the_choice(tuner: Tuner, undecided: dict[str, list[float]]) -> Iterator[str]:
    plan, search = tuner.plan, tuner.search
    if tuner.after.is_diverged:
        yield f"No setting that was tried keeps track of the observations; {_remedies(plan)}."
    if tuner.faulty:
        yield faulty_text(tuner.faulty)
    if tuner.after.is_diverged:
        return
    if tuner.declined is not None:
        values = ", ".join(f"{key}: {value:g}" for key, value in tuner.declined.items() if np.ndim(value) == 0)
        reason = ", which lies further from divergence" if search.left_the_edge else ""
        yield f"The given settings did better on these observations than the search's choice ({values}){reason}."
    elif not (tuner.before.is_diverged or tuner.before.is_worse_than(tuner.after)):
        yield "The gain over the given settings is within sampling error."
    if search.left_the_edge and tuner.declined is None:
        yield "The lowest score lay at the edge of divergence, so these settings are a step to the safe side."
    if not search.is_steady:
        yield f"No setting that was retried did as well from every start; {_remedies(plan)}."
    if tuner.ignores_own_start:
        yield "The truth's first state does not fit the first observations, so the start drawn around it was not tried."
    for key, tried in undecided.items():
        yield f"The observations cannot decide {key}: values from {min(tried):g} to {max(tried):g} did equally well."
    if (scored := tuner.span.cycles - tuner.span.burn_in) < _FEW_CYCLES:
        yield f"With only {scored} cycles to score, the observations cannot decide finely, nor show a rare divergence."
    if (unseen := _unseen_share(plan)) > 0.1:
        yield (
            f"The observations cannot decide what is best for the {unseen:.0%} of sites that lie far from every "
            "station; another setting may have a lower error there."
        )
    if any(isinstance(one, Adaptive) for one in plan.config.inflation):
        yield "The adaptive inflation goes on learning while cycling."


def _on_r(tuner: Tuner) -> Iterator[str]:
    opinion, after, assumed = tuner.opinion, tuner.after, tuner.search.assumed
    if opinion is not None and after.mean("omb_square") > _FAR_WORSE * opinion.omb_square:
        yield (
            f"With the settings that were tried, '{tuner.plan.method.name}' falls far short here: an LETKF with 20 "
            f"members reaches a mean OMB² of {opinion.omb_square:.3g}."
        )
    if tuner.plan.config.observations.assumed.adaptive:
        yield "R is learnt while cycling, and was left as it is."
    elif tuner.runaway_r is not None:
        yield (
            f"The estimate of R ran away, to {tuner.runaway_r:.3g} times the given one. The observations vary too "
            "smoothly for that, so it is the filter's own error, and R was left as it is."
        )
    elif opinion is not None and opinion.gave_r:
        yield "R was estimated with an LETKF, since this method takes part of its own error for R."
    elif assumed and not after.is_diverged and not 1 / _UNSETTLED_R < after.r_factor < _UNSETTLED_R:
        yield (
            f"The estimate of R did not settle: it is still {after.r_factor:.2g} times the assumed one, so do not "
            f"take {assumed.key} for the observations' true error."
        )


def _unseen_share(plan: Plan) -> float:
    H = plan.observing.H
    if H.matrix is not None or plan.moves:
        return 0.0
    distances = distance_to_nearest(H.grid, H.grid.points(), H.positions)
    return float(np.mean(distances > _OUT_OF_SIGHT * shortest_useful_length(plan)))


def trial_table(tuner: Tuner) -> dict[str, Array]:
    """The search's trials, in the order in which they ran. An R with a value for each station is given by its mean."""
    chosen = tuner.search.fit(tuner.search.best)
    fits, trials = zip(*tuner.schedule.trials.items(), strict=True)
    keys = dict.fromkeys(key for trial in trials for key in trial.settings if key != WITHHOLD)
    is_long = [trial.cycles == tuner.span.cycles for trial in trials]
    columns = {key: [np.mean(trial.settings.get(key, np.nan)) for trial in trials] for key in keys} | {
        "omb_square": [fit.mean("omb_square") for fit in fits],
        "omf_square": [fit.mean("omf_square") for fit in fits],
        "margin": [fit.excess_over(chosen).margin if long else np.nan for fit, long in zip(fits, is_long, strict=True)],
        "lost": [fit.is_diverged for fit in fits],
        "long": is_long,
        "chosen": [fit is chosen for fit in fits],
    }
    return {name: np.array(values, float) for name, values in columns.items()}
