"""The settings of a config that `explore` offers, found from what its components declare."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from l96run.config.observation_options import Instruments
from l96run.extension.declared import UNBOUNDED, Adjustable
from l96run.extension.registry import Component, choices
from l96run.planning.plan import Plan

_NETWORKS = ("regular", "block", "random", "tracks")
_RANGE = 30
"""A variance or a length can be turned down or up by this factor."""
TAPER, LENGTH = "method.localization.name", "method.localization.length"


@dataclass(frozen=True)
class SliderSpec:
    """What one widget offers: a list of `choices`, or else a range. An integer `value` moves in whole steps."""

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


def controls_of(plan: Plan) -> dict[str, list[SliderSpec]]:
    """The sliders for a plan, grouped by heading."""
    groups = [(plan.method.name, [*_of_method(plan), *_of_inflation(plan)])]
    types, blocks = plan.observing.types, plan.config.observations.instruments.items()
    for name, count, (block, instruments) in zip(types.names, types.counts, blocks, strict=True):
        groups.append(
            (f"type {name}" if types.is_declared else "observations", [*_of_stations(plan, block, instruments, count)])
        )
    groups.append(("experiment", [*_of_experiment(plan)]))
    return {heading: controls for heading, controls in groups if controls}


def _around(key: str, label: str, value: float, *partners: str) -> SliderSpec:
    return SliderSpec(key, label, value, value / _RANGE, value * _RANGE, is_logarithmic=True, partners=partners)


def _blocks(given: Component, kinds: Iterable[type[Component]]) -> dict[str, dict[str, Any]]:
    settings = given.settings()
    return {kind.name: {"name": kind.name} | {key: settings.get(key) for key in kind.model_fields} for kind in kinds}


def _slider(number: Adjustable, label: str) -> SliderSpec:
    key, value, low, high = number.key, number.value or 0, number.low, number.high
    value = value if number.is_whole else float(value)
    if number.role in ("first_factor", "ceiling"):  # Neither may lie below the floor, which is 1 by default.
        low = min(1.0, value)
    if number.is_whole:
        return SliderSpec(
            key, label, value, max(low, 0), min(high, max(2 * value, 60 if number.role == "members" else 16))
        )
    if number.scale == "factor":
        value = value or 1.0
        return SliderSpec(key, label, value, min(1, value), max(1.5, 2 * value - 1))
    if high < UNBOUNDED and low > -UNBOUNDED:
        return SliderSpec(key, label, value, low, high)
    if value > 0 and number.scale != "linear":
        return SliderSpec(key, label, value, max(low, value / _RANGE), min(high, value * _RANGE), is_logarithmic=True)
    reach = abs(value) or max(number.typical, default=1.0)
    return SliderSpec(key, label, value, max(low, value - reach), min(high, value + reach))


def _numbers(plan: Plan, block: str) -> list[Adjustable]:
    numbers = plan.declared.numbers.values()
    return [one for one in numbers if one.key.startswith(f"{block}.") and one.role not in ("solver", "shift")]


def _words(number: Adjustable) -> str:
    return number.key.rpartition(".")[2].replace("_", " ")


def _of_method(plan: Plan) -> Iterator[SliderSpec]:
    for number in _numbers(plan, "method"):
        if number.key == LENGTH:
            length, taper = number.value or 5.0, plan.method.taper
            yield SliderSpec(
                TAPER, "localization", taper.name, choices=_blocks(taper, choices("localization")), partners=(LENGTH,)
            )
            yield SliderSpec(
                LENGTH, "length", length, min(0.3, length), max(plan.config.model.grid.diameter, length), True
            )
        elif number.role != "members" or plan.start_rows is None:
            yield _slider(number, "B: " * number.key.startswith("method.background.") + _words(number))


def _of_inflation(plan: Plan) -> Iterator[SliderSpec]:
    inflations = plan.config.inflation
    if not inflations:
        yield from (_slider(replace(one, key="inflation"), "inflation") for one in _numbers(plan, "inflation"))
    for index, inflation in enumerate(inflations):
        for number in _numbers(plan, f"inflation.{index}" if len(inflations) > 1 else "inflation"):
            label = "inflation" if number.role == "factor" else f"{inflation.name}: {_words(number)}"
            yield _slider(replace(number, key=f"inflation.{index}.{number.key.rpartition('.')[2]}"), label)


def _of_stations(plan: Plan, block: str, options: Instruments, count: int) -> Iterator[SliderSpec]:
    """The sliders for one type of observation, whose keys are under `block`."""
    is_simulated, network = plan.config.observations.file is None, options.network
    if is_simulated and network is not None and network.name in ("all", *_NETWORKS):
        kinds = [kind for kind in choices("network") if kind.name in _NETWORKS]
        name_key, count_key = f"{block}.network.name", f"{block}.network.count"
        name = "regular" if network.name == "all" else network.name
        yield SliderSpec(name_key, "network", name, choices=_blocks(network, kinds), partners=(count_key,))
        count = getattr(network, "count", None) or count
        yield SliderSpec(count_key, "stations", count, 1, plan.config.model.size, partners=(name_key,))
    true, assumed = options.error_variance, options.assumed.error_variance or options.error_variance
    assumed_keys = [f"{block}.assumed.error_variance"] * plan.method.uses_observations
    if (
        is_simulated
        and options.assumed.error_covariance is None
        and isinstance(true, float)
        and isinstance(assumed, float)
    ):
        if true:
            yield _around(f"{block}.error_variance", "true R", true, *assumed_keys)
        yield from (_around(key, "assumed R", assumed) for key in assumed_keys)
    elif assumed_keys:
        yield _around(f"{block}.assumed.factor", "factor on R", options.assumed.factor or 1.0)


def _of_experiment(plan: Plan) -> Iterator[SliderSpec]:
    config, every = plan.config, plan.config.observations.every
    if config.simulates_truth and isinstance(every, int):
        yield SliderSpec("observations.every", "steps a cycle", every, 1, max(10, 2 * every))
    yield SliderSpec("seed", "seed", config.seed, 0, max(20, config.seed))
