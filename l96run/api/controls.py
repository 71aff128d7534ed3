"""The settings of a config that `explore` offers, found from what its components declare."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from l96run.extension.declared import UNBOUNDED, Adjustable
from l96run.extension.registry import Component, choices
from l96run.planning.plan import Plan

_NETWORKS = ("regular", "block", "random", "tracks")
_RANGE = 30
"""A variance or a length can be turned down or up by this factor."""
TRUE_R, ASSUMED_R = "observations.error_variance", "observations.assumed.error_variance"
NETWORK, STATIONS = "observations.network.name", "observations.network.count"
TAPER, LENGTH = "method.localization.name", "method.localization.length"


@dataclass(frozen=True)
class Control:
    """A list of `choices`, or else a range. A whole `value` moves in whole steps."""

    key: str
    label: str
    value: Any
    low: float = 0.0
    high: float = 1.0
    is_logarithmic: bool = False
    choices: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    """By name, the block that each stands for, with every key that it knows."""
    partners: tuple[str, ...] = ()
    """Keys that are set along with this one, since it would change their meaning while they are unset."""


def controls_of(plan: Plan) -> dict[str, list[Control]]:
    """By heading."""
    groups = {plan.method.name: [*_of_method(plan), *_of_inflation(plan)], "observations": [*_of_network(plan)]}
    return {heading: controls for heading, controls in groups.items() if controls}


def _around(key: str, label: str, value: float, *partners: str) -> Control:
    return Control(key, label, value, value / _RANGE, value * _RANGE, is_logarithmic=True, partners=partners)


def _blocks(given: Component, kinds: Iterable[type[Component]]) -> dict[str, dict[str, Any]]:
    settings = given.settings()
    return {kind.name: {"name": kind.name} | {key: settings.get(key) for key in kind.model_fields} for kind in kinds}


def _slider(number: Adjustable, label: str) -> Control:
    key, value, low, high = number.key, number.value or 0, number.low, number.high
    value = value if number.is_whole else float(value)
    if number.role in ("first_factor", "ceiling"):  # Neither may lie below the floor, which is 1 by default.
        low = min(1.0, value)
    if number.is_whole:
        return Control(
            key, label, value, max(low, 0), min(high, max(2 * value, 60 if number.role == "members" else 16))
        )
    if number.scale == "factor":
        value = value or 1.0
        return Control(key, label, value, min(1, value), max(1.5, 2 * value - 1))
    if high < UNBOUNDED and low > -UNBOUNDED:
        return Control(key, label, value, low, high)
    if value > 0 and number.scale != "linear":
        return Control(key, label, value, max(low, value / _RANGE), min(high, value * _RANGE), is_logarithmic=True)
    reach = abs(value) or max(number.typical, default=1.0)
    return Control(key, label, value, max(low, value - reach), min(high, value + reach))


def _numbers(plan: Plan, block: str) -> list[Adjustable]:
    numbers = plan.declared.numbers.values()
    return [one for one in numbers if one.key.startswith(f"{block}.") and one.role not in ("solver", "shift")]


def _words(number: Adjustable) -> str:
    return number.key.rpartition(".")[2].replace("_", " ")


def _of_method(plan: Plan) -> Iterator[Control]:
    for number in _numbers(plan, "method"):
        if number.key == LENGTH:
            length, taper = number.value or 5.0, plan.method.taper
            yield Control(
                TAPER, "localization", taper.name, choices=_blocks(taper, choices("localization")), partners=(LENGTH,)
            )
            yield Control(
                LENGTH, "length", length, min(0.3, length), max(plan.config.model.grid.diameter, length), True
            )
        elif number.role != "members" or plan.start_rows is None:
            yield _slider(number, "B: " * number.key.startswith("method.background.") + _words(number))


def _of_inflation(plan: Plan) -> Iterator[Control]:
    inflations = plan.config.inflation
    if not inflations:
        yield from (_slider(replace(one, key="inflation"), "inflation") for one in _numbers(plan, "inflation"))
    for index, inflation in enumerate(inflations):
        for number in _numbers(plan, f"inflation.{index}" if len(inflations) > 1 else "inflation"):
            label = "inflation" if number.role == "factor" else f"{inflation.name}: {_words(number)}"
            yield _slider(replace(number, key=f"inflation.{index}.{number.key.rpartition('.')[2]}"), label)


def _of_network(plan: Plan) -> Iterator[Control]:
    config, options = plan.config, plan.config.observations
    variances = options.error_variance, options.assumed.error_variance or options.error_variance
    is_one_number = options.assumed.error_covariance is None and all(isinstance(one, float) for one in variances)
    if options.file is None and options.network is not None and options.network.name in ("all", *_NETWORKS):
        name = "regular" if options.network.name == "all" else options.network.name
        kinds = [kind for kind in choices("network") if kind.name in _NETWORKS]
        yield Control(NETWORK, "network", name, choices=_blocks(options.network, kinds), partners=(STATIONS,))
        yield Control(
            STATIONS,
            "stations",
            getattr(options.network, "count", None) or plan.observing.H.count,
            1,
            config.model.size,
            partners=(NETWORK,),
        )
    if config.simulates_truth:
        yield Control("observations.every", "steps a cycle", options.every, 1, max(10, 2 * options.every))
    if options.file is None and is_one_number and options.error_variance:
        yield _around(TRUE_R, "true R", options.error_variance, *[ASSUMED_R] * plan.method.uses_observations)  # type: ignore[arg-type]
    if plan.method.uses_observations and options.file is None and is_one_number:
        yield _around(ASSUMED_R, "assumed R", variances[1])  # type: ignore[arg-type]
    elif plan.method.uses_observations:
        yield _around("observations.assumed.factor", "factor on R", options.assumed.factor or 1.0)
    yield Control("seed", "seed", config.seed, 0, max(20, config.seed))
