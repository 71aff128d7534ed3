"""What a tuning found, and how far the observations support it."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from l96run.geometry.nearest import distance_to_nearest
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array
from l96run.storage.tuning_file import Findings, Scores
from l96run.tuning.changes import value_at
from l96run.tuning.numbers import shortest_useful_length
from l96run.tuning.scores import MATERIAL, Fit
from l96run.tuning.sizes_of_r import OF_R, WRONG, r_factor
from l96run.tuning.state import Search
from l96run.verdict.findings import Settings, verdict_keys

_FEW_CYCLES = 300
_OUT_OF_SIGHT = 1.25
"""A distance, in shortest useful localizations. Errors further from every station are slow to show in OMB."""


def searched(search: Search) -> Settings:
    """The value of every number that the search turns and of each R, with all else that it has changed."""
    # Of those that are off, only a factor has a value that says so.
    values = {one.key: one.value or 1.0 for one in search.numbers() if one.is_on or one.declared.role == "factor"}
    for _, errors in search.errors():
        values |= {} if errors.is_learnt or not search.scope.allows(errors.rescaled(1)) else errors.rescaled(1, 12)
    changed = search.settings(search.kept)
    blocks = {key: one for key, one in changed.items() if any(inner.startswith(f"{key}.") for inner in values)}
    return blocks | values | changed  # As overrides, a block must come before the keys within it.


def findings_of(search: Search, given: Settings, standard_errors: dict[str, float | None] | None) -> Findings:
    """The outcome of a finished search. `given` is the value of `searched` at its start."""
    settings = searched(search)
    undecided = dict(_undecided(search, settings)) if standard_errors is None else {}
    for _, errors in search.errors(()) if standard_errors is None else ():
        settings, given = errors.as_list(settings), errors.as_list(given)
    verdict = verdict_keys(search.findings())
    notes = [f"The likelihood has no maximum along {key}." for key, one in (standard_errors or {}).items() if not one]
    notes += _on_the_choice(search, undecided) if standard_errors is None else search.notes.values()
    return Findings(
        settings=settings,
        given={key: given.get(key, value_at(search.plan.header.config, key)) for key in settings},
        before=_scores(search, search.fit(())),
        after=_scores(search, search.fit()),
        undecided=[*undecided, *(key for key, error in (standard_errors or {}).items() if error is None)],
        scored_cycles=[search.plan.burn_in + 1, search.plan.cycles],
        notes=list(filter(None, notes)),
        lead=search.runner.lead,
        verdict=verdict["verdict"],
        advice=verdict["advice"],
        standard_errors=standard_errors,
    )


def _undecided(search: Search, settings: Settings) -> Iterator[tuple[str, list[float]]]:
    """Each number that made no clear difference to any two trials alike in all else, with the values tried."""
    given = {key: value_at(search.plan.header.config, key) for key in settings}
    trials = [(given | trial.settings, fit, trial.cycles) for fit, trial in search.trials.items()]
    for key in (number.key for number in search.numbers() if number.is_on):
        pairs = [
            (one[key], fit.is_diverged != other_fit.is_diverged or fit.is_worse_than(other_fit))
            for (one, fit, cycles), (other, other_fit, other_cycles) in itertools.permutations(trials, 2)
            if cycles == other_cycles and one[key] not in (None, other[key]) and one | {key: 0} == other | {key: 0}
        ]
        if pairs and not any(differs for _, differs in pairs):
            yield key, [value for value, _ in pairs]


def r_ratio(search: Search, fit: Fit) -> float:
    """The estimated R over the assumed one, for the type in which they are furthest apart."""
    factors = (r_factor(fit, part) for part in search.plan.observing.types.parts)
    return max((one for one in factors if one > 0), key=lambda one: abs(math.log(one)), default=math.nan)


def _scores(search: Search, fit: Fit) -> Scores:
    numbers = {
        "omb_square": fit.mean("omb_square"),
        "consistency_ratio": fit.mean("chi_square") ** -0.5,
        "r_ratio": r_ratio(search, fit),
        "omf_square": fit.mean("omf_square"),
    }
    scores = {key: value if math.isfinite(value) else None for key, value in numbers.items()}
    likelihood = fit.log_likelihood if math.isfinite(fit.log_likelihood) else None
    return scores | {"lost": fit.is_diverged, "joint_log_likelihood": likelihood}


def remedies(plan: Plan) -> str:
    can_localize = bool(plan.declared.with_role("localization_length"))
    members = ["more members" if can_localize else "more members, or letkf"] * bool(plan.declared.traits.members)
    return f"try {', '.join([*members, 'more observations'])}, or check the model"


def blindness(search: Search) -> str:
    """A note for the user, if the trials' scores are too uncertain to show a gain that matters."""
    chosen = search.fit()
    beside = [fit for fit, trial in search.trials.items() if trial.cycles == search.cycles and not fit.is_diverged]
    margins = [margin for fit in beside if (margin := fit.log_ratio(chosen).margin) > 0]
    if chosen.is_diverged or not margins or min(margins) < MATERIAL * chosen.forecast_share:
        return ""
    reason = ", since the forecast's error is far below R" * (chosen.forecast_share < MATERIAL)
    unseen = min(0.99, 1 - (1 + min(margins) / chosen.forecast_share) ** -0.5)
    return f"These observations cannot see a gain of less than {unseen:.0%} of the RMSE{reason}."


def _on_the_choice(search: Search, undecided: dict[str, list[float]]) -> Iterator[str]:
    plan, before, after = search.plan, search.fit(()), search.fit()
    if after.is_diverged:
        yield f"No setting that was tried keeps track of the observations; {remedies(plan)}."
    yield from dict.fromkeys(
        one.seen for one in search.kept if one.code == "model_error" or not (one.is_number or one.code in OF_R)
    )
    yield from search.notes.values()
    if after.is_diverged:
        return
    if not (before.is_diverged or before.is_worse_than(after)):
        yield "The gain over the given settings is within sampling error."
    yield blindness(search)
    for key, tried in undecided.items():
        yield f"The observations cannot decide {key}: values from {min(tried):g} to {max(tried):g} did equally well."
    if (scored := plan.cycles - plan.burn_in) < _FEW_CYCLES:
        yield f"With only {scored} cycles to score, the observations cannot decide finely, nor show a rare divergence."
    if (unseen := _unseen_share(plan)) > 0.1:
        yield (
            f"The observations cannot decide what is best for the {unseen:.0%} of sites that lie far from every "
            "station; another setting may have a lower error there."
        )
    if plan.declared.traits.adapts_inflation:
        yield "The adaptive inflation goes on learning while cycling."
    if any(errors.is_learnt for _, errors in search.errors()):
        yield "R is learnt while cycling, and was left as it is."
    elif "reference" not in search.notes and abs(math.log(found := r_ratio(search, after))) > math.log(WRONG):
        yield f"The innovations still show {found:.2g} times the assumed R, so do not take that for the true error."


def _unseen_share(plan: Plan) -> float:
    H = plan.observing.H
    if H.matrix is not None or plan.moves:
        return 0.0
    distances = distance_to_nearest(H.grid, H.grid.points(), H.positions)
    return float(np.mean(distances > _OUT_OF_SIGHT * shortest_useful_length(plan)))


def trial_table(search: Search, findings: Findings) -> dict[str, Array]:
    """The trials of the method itself, in order. A trial is `long` if its score compares with the chosen one's."""
    chosen = search.fit()
    numbers = [key for key, one in findings.settings.items() if type(one) in (int, float) and "nature." not in key]
    own = {fit: trial for fit, trial in search.trials.items() if not trial.settings.keys() & {"method", "seed"}}
    cycles = min(trial.cycles for trial in own.values())
    marked = next(
        (fit for fit, one in own.items() if (one.settings, one.cycles) == (own[chosen].settings, cycles)), chosen
    )
    is_long = [trial.cycles == own[marked].cycles for trial in own.values()]
    values = {key: [trial.settings.get(key, findings.given[key]) for trial in own.values()] for key in numbers}
    columns = {key: [one if type(one) in (int, float) else np.nan for one in values[key]] for key in numbers} | {
        "omb_square": [fit.mean("omb_square") for fit in own],
        "omf_square": [fit.mean("omf_square") for fit in own],
        "margin": [
            fit.log_ratio(marked).margin * marked.mean("omf_square") if long else np.nan
            for fit, long in zip(own, is_long, strict=True)
        ],
        "lost": [fit.is_diverged for fit in own],
        "long": is_long,
        "chosen": [fit is marked for fit in own],
    }
    if findings.standard_errors is not None:
        columns["joint_log_likelihood"] = [np.nan_to_num(fit.log_likelihood, neginf=np.nan) for fit in own]
    return {name: np.array(values, float) for name, values in columns.items()}
