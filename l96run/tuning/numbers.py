"""The numbers that the search turns, found from what a config's options declare, and the steps that it takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from l96run.config.assumed_errors import rounded
from l96run.config.declarations import numbers_of
from l96run.extension.declared import Adjustable
from l96run.planning.plan import Plan
from l96run.runtime.errors import InputError, excerpt, named, suggestion
from l96run.tuning.changes import value_at

_FEWEST_SITES = 10
"""A smaller grid needs no localization."""
_LEAST_EXCESS = 0.002
"""A factor closer to 1 does the same as none."""
_DOUBLINGS = {"localization_length": 2 / 3, "relaxation": 0.6, "clip": 0.3}
"""The step, in doublings, of a number to which the error is more sensitive than to the inflation less 1."""
_OF_THE_DATA = ("seed", "cycles", "burn_in", "nature", "observations", "initial", "output", "model.size", "model.dt")


@dataclass(frozen=True)
class Number:
    declared: Adjustable
    key: str
    """The dotted key as the config writes it, where a list may hold a `none`, or one item may stand alone."""
    rungs: tuple[float, ...] = ()
    """Far-apart values, for where there is no slope to follow."""
    safer: int = 0
    """The direction, if any, that leads away from divergence."""

    @property
    def value(self) -> float | None:
        return self.declared.value

    @property
    def is_on(self) -> bool:
        return self.declared.is_on

    def at(self, value: float) -> "Number":
        return replace(self, declared=replace(self.declared, value=value))

    def moved(self, steps: float, digits: int = 3) -> float:
        """The value some steps away, to so many significant digits."""
        one = self.declared
        if not one.is_on or one.value is None:
            return self.rungs[0] if self.rungs else one.value or 0.0
        moved = one.moved(steps * _DOUBLINGS.get(one.role or "", 1))
        if one.is_whole:
            return moved
        if one.scale == "factor":
            return round(1 + max(_LEAST_EXCESS, rounded(moved - 1, digits - 1)), 12)
        return rounded(moved, digits + (one.role == "parameter"))


def shortest_useful_length(plan: Plan) -> float:
    """The least localization length, in sites, that still corrects the sites between stations."""
    grid = plan.config.model.grid
    return max(2.0, (grid.size / plan.observing.H.count) ** (1 / grid.ndim))


def every_number(plan: Plan, increment_square: float = 1.0) -> dict[str, Number]:
    """The config's adjustable numbers, by key. A variance that is off gets rungs up to the mean square increment."""
    traits, found = plan.declared.traits, {}
    of_observations = (one for one in numbers_of(plan.config.observations, "observations") if ".assumed." in one.key)
    for one in (*plan.declared.numbers.values(), *of_observations):
        one = replace(one, spread=1) if one.role == "model_noise" else one
        rungs = one.typical
        if one.role == "localization_length":
            reach = (one.value or 1) / (traits.localization_length or 1) if one.value else 1
            rungs = tuple(round(reach * shortest_useful_length(plan) * 1.6**power, 1) for power in range(3))
        elif one.is_on and (one.scale == "variance" or not rungs):
            rungs = tuple(Number(one, one.key).moved(steps) for steps in (-4, -2, 2, 4, 6) if one.spread)
        elif one.scale == "variance":
            rungs = tuple(rounded(increment_square * rung / max(rungs)) for rung in rungs)
        guards = traits.carries_covariance or traits.members is not None
        guards &= one.role not in ("b_size", "model_noise")
        safer = -1 if one.role == "localization_length" else one.spread * guards
        number = Number(one, _as_written(plan, one.key), rungs, safer)
        found[number.key] = number
    return found


def is_kalman_filter(plan: Plan) -> bool:
    return plan.config.model.is_linear and plan.declared.traits.linearises


def is_usual(plan: Plan, number: Number) -> bool:
    """Whether the search adjusts this number without being asked."""
    one, declared = number.declared, plan.declared
    if one.role == "localization_length":
        return plan.config.model.size >= _FEWEST_SITES
    if one.role == "factor" and one.value is None:
        # A method may have a number of its own in place of an inflation, and the Kalman filter needs only its Q.
        has_q = is_kalman_filter(plan) and any(other.is_on for other in declared.with_role("model_noise"))
        return not (has_q or any(other.role is None and other.is_on for other in declared.of_spread))
    if one.role == "model_noise":
        return one.is_on and declared.traits.carries_covariance
    return bool(one.spread) and (one.role != "b_size" or declared.traits.static_share > 0)


def _as_written(plan: Plan, key: str) -> str:
    block, *rest = key.split(".")
    if not isinstance(written := plan.source.data.get(block), list):
        return key
    places = [place for place, item in enumerate(written) if item not in ("none", {"name": "none"})]
    index = int(rest.pop(0)) if rest[0].isdecimal() else 0
    return ".".join([block, str(places[index]), *rest]) if places else key


def check_over(plan: Plan, keys: Sequence[str]) -> None:
    """Raise InputError for a key of --over that names no number that could be searched."""
    numbers = every_number(plan)
    for key in (key for key in keys if key not in numbers or not (numbers[key].is_on or numbers[key].rungs)):
        flag, value = named("over", key), value_at(plan.header.config, key)
        if f"{key}.".startswith(tuple(f"{name}." for name in _OF_THE_DATA)) and ".assumed." not in key:
            raise InputError(
                f"{flag}: describes the data, which tuning takes as given; "
                "name a key under model, method, inflation, robust or observations.assumed"
            )
        if value is not None and key not in numbers:
            raise InputError(f"{flag}: is not a number (got {excerpt(value)}); to compare choices, use `l96run sweep`")
        if key in numbers or _could_be_set(plan, key):
            raise InputError(f"{flag}: is unset or 0, which says nothing of its size; give it a first value")
        raise InputError(f"{named('over')}: this config has no number at {excerpt(key)}; {suggestion(key, numbers)}")


def _could_be_set(plan: Plan, key: str) -> bool:
    block: object = plan.config
    for part in key.split(".")[:-1]:
        block = getattr(block, part, None)
    return key.rpartition(".")[2] in getattr(type(block), "model_fields", ())
