"""The moves that adjust numbers: a survey if the filter diverges, a compass search, and a margin from divergence."""

import itertools
from collections.abc import Sequence

from l96run.tuning.changes import Change, Changes, combined, without_numbers
from l96run.tuning.numbers import Number, is_usual
from l96run.tuning.scores import MATERIAL, Fit
from l96run.tuning.state import Search, passes

_MOST_STEPS, _MOST_HALVINGS = 12, 6
_CLEARANCE = 0.5
"""In steps: how far the chosen settings keep from any that diverge."""
_PRICE_OF_A_STEP = 0.02
"""For `tune`, a step towards divergence must gain this share of the forecast's error variance: 1% of its RMSE."""
_OTHER_SEEDS = 3

Way = dict[str, float]
"""A direction of search: the steps to take, by the key of the number."""


def lowest(search: Search, options: Sequence[Changes]) -> Changes:
    """The option with the lowest score, among those that do not diverge if there are any."""
    tried = [(one, fit) for one, fit in zip(options, search.fits(options), strict=True) if fit is not None]
    base = next((fit for _, fit in tried if fit.is_scored), Fit())
    return min(tried, key=lambda pair: (pair[1].is_diverged, pair[1].log_ratio(base).value), default=(search.kept,))[0]


def survey(search: Search) -> None:
    """If the filter diverges, try far-apart spreads and localizations together, since one alone may not help."""
    if not search.fit().is_diverged:
        return
    numbers = search.numbers()
    ladders = [[search.turned(one, rung) for rung in one.rungs] for one in numbers if one.declared.spread]
    lengths = [[search.turned(one, rung) for rung in one.rungs[:2]] for one in numbers if not one.declared.spread]
    shorter = [(), *(tuple(changes) for changes in zip(*filter(None, lengths), strict=False))]
    grid = itertools.product(itertools.chain(*ladders), shorter)
    search.kept = lowest(search, [search.kept, *(combined(search.kept, one, *rest) for one, rest in grid)])
    if search.fit().is_diverged:
        wider = [search.with_more_spread(search.kept, steps) for steps in (1.5, 3, 4.5)]
        search.kept = lowest(search, [search.kept, *wider])


def _moved(search: Search, numbers: Sequence[Number], way: Way) -> Changes:
    return combined(search.kept, *(search.turned(one, one.moved(way[one.key])) for one in numbers if one.key in way))


def _ways(numbers: Sequence[Number], steps: Way, with_valley: bool) -> list[Way]:
    """The directions to try: each number alone, and inflation with localization, which trade against each other."""
    lines = [{one.key: steps[one.key]} for one in numbers if one.is_on and one.key in steps]
    guards = [one for one in numbers if one.safer and one.is_on and one.key in steps]
    if with_valley and len({one.safer for one in guards}) > 1:
        lines.append({one.key: steps[one.key] for one in guards})
    return [{key: sign * step for key, step in line.items()} for line in lines for sign in (1, -1)]


def descend(search: Search, steps: Way | None = None) -> None:
    """Move until no step helps. A step that helps a second time running is doubled."""
    last: Way = {}
    stride = 1
    if steps is None:
        _switch_on(search)
    for _ in range(_MOST_STEPS):
        numbers, here = search.numbers(), search.fit()
        ways = _ways(numbers, steps or {one.key: 1.0 for one in numbers}, search.scope.is_thorough and not last)
        taken = [{key: way[key] * (stride if way == last else 1) for key in way} for way in ways]
        options = [_moved(search, numbers, way) for way in taken]
        gains = [_gain(search, numbers, way, here, fit) for way, fit in zip(taken, search.fits(options), strict=True)]
        if max(gains, default=0) > 0:
            best = gains.index(max(gains))
            search.kept, last, stride = options[best], ways[best], 2 * stride if ways[best] == last else 1
        elif stride > 1:
            stride = 1
        else:
            return


def _gain(search: Search, numbers: Sequence[Number], way: Way, here: Fit, fit: Fit | None) -> float:
    """The fall in the score, less the step's price. An unsure fall counts as 0, or numbers would drift on a plateau."""
    if fit is None or (fit.is_diverged and not here.is_diverged):
        return 0.0
    gain, moved = here.log_ratio(fit), [one for one in numbers if one.key in way]
    risk, share = max(0.0, *(-one.safer * way[one.key] for one in moved)), here.forecast_share
    if any(one.declared.role == "model_noise" and one.key not in search.scope.over for one in moved):
        return passes("help", here, fit) * (gain.value - share * MATERIAL / 4)  # Or it would trade with the inflation.
    if search.scope.is_thorough:
        is_sure = all(one.safer for one in moved) or gain.value > gain.margin / 2
        return is_sure * (gain.value - _PRICE_OF_A_STEP * share * risk)
    return (gain.value > gain.margin / 2) * (gain.value - share * max(MATERIAL * risk, _PRICE_OF_A_STEP))


def _switch_on(search: Search) -> None:
    """Try the rungs of each number that is off, since no step scales it. Also try the numbers as they were given."""
    # Nor does a step help a static B that is so far off that the gain is near 0 or 1.
    flat = "b_size" if search.scope.is_thorough and search.kept == without_numbers(search.kept) else ""
    here, off = search.fit(), [one for one in search.numbers() if not one.is_on or one.declared.role == flat]
    options = [combined(search.kept, search.turned(one, rung)) for one in off for rung in one.rungs]
    options = [one for one, fit in zip(options, search.fits(options), strict=True) if fit and passes("help", here, fit)]
    search.kept = lowest(search, [without_numbers(search.kept), search.kept, *options])


def refine(search: Search) -> None:
    """Halve the steps until the score cannot tell a number's neighbours from it. Those of a guard are halved once.

    `--verify` refines only what explains a fault, such as a parameter of the model.
    """
    steps = {one.key: 0.5 for one in search.numbers() if search.scope.is_thorough or not is_usual(search.plan, one)}
    for _ in range(_MOST_HALVINGS):
        if not steps:
            return
        descend(search, steps)
        free = [one for one in search.numbers() if one.key in steps and not (one.safer or one.declared.is_whole)]
        steps = {one.key: steps[one.key] / 2 for one in free if one.is_on and _is_sharp(search, one, steps[one.key])}


def _is_sharp(search: Search, number: Number, step: float) -> bool:
    beside = search.fits([_moved(search, [number], {number.key: sign * step}) for sign in (1, -1)])
    return any(fit and fit.is_worse_than(search.fit(), _PRICE_OF_A_STEP) for fit in beside)


def leave_the_edge(search: Search) -> None:
    """Move the settings away from divergence, beside which the lowest score often lies.

    They must still hold half a step closer to it and, for `tune`, from other starts.
    """
    if not search.scope.is_thorough and search.kept == without_numbers(search.kept):
        return
    for _ in range(_MOST_STEPS // 2):
        guards, here = [one for one in search.numbers() if one.safer and one.is_on], search.fit()
        if here.is_diverged or not guards:
            return
        riskier = [_moved(search, guards, {one.key: -_CLEARANCE * one.safer}) for one in guards]
        fallen = [one for one, fit in zip(guards, search.fits(riskier), strict=True) if fit and fit.falls_off(here)]
        if not fallen and (not search.scope.is_thorough or _holds_from_other_starts(search)):
            return
        safer = [_moved(search, guards, {one.key: _CLEARANCE * one.safer}) for one in fallen or guards]
        if search.fit(step := lowest(search, safer)).costs_more_than(here, 3 * MATERIAL):
            break
        search.kept = step
        search.notes["edge"] = "The lowest score lay at the edge of divergence, so this is a step to the safe side."
    search.notes["edge"] = "No setting near the lowest score is safely clear of divergence."


def _holds_from_other_starts(search: Search) -> bool:
    """Whether the filter tracks to the end of the record with other random numbers for the start and the method."""
    span, search.cycles = search.cycles, search.plan.cycles
    seeds = [(search.plan.config.seed + 1 + index) % 2**63 for index in range(_OTHER_SEEDS)]
    retries = [combined(search.kept, Change("", "", {"seed": seed})) for seed in seeds]
    fits = [fit or Fit() for fit in search.fits([search.kept, *retries])]
    search.cycles = span
    return not any(fit.falls_off(other) for fit, other in itertools.permutations(fits, 2))


def drop_needless(search: Search) -> None:
    """Drop each change that no longer passes its test beside the others, since a later one may have done its work."""
    while True:
        doubted = [change for change in search.kept if change.must != "not_harm" and not _is_asked_for(search, change)]
        rests = [tuple(other for other in search.kept if other is not change) for change in doubted]
        here, tried = search.fit(), zip(doubted, rests, search.fits(rests), strict=True)
        needless = [rest for change, rest, fit in tried if fit and not passes(change.must, fit, here)]
        if not needless:
            return
        search.kept = lowest(search, needless)


def _is_asked_for(search: Search, change: Change) -> bool:
    """Whether any gain is enough to keep a change, as it is for `tune`'s usual numbers and those of --over."""
    is_turned = change.is_number and change.code != "model_error"
    return search.scope.is_thorough and (is_turned or any(key in search.scope.over for key in change.settings))
