"""The settings of a config that `explore` offers, found from the options of its components."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from l96run.config.schema import Config
from l96run.extension.registry import Component, choices
from l96run.planning.plan import Plan

_OF_THE_SOLVER = ("tolerance", "max_iterations", "outer_loops", "probes", "shift", "cycles")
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
    choices: tuple[str, ...] = ()


def controls_of(plan: Plan) -> dict[str, list[Control]]:
    """By heading."""
    groups = {plan.method.name: [*_of_method(plan), *_of_inflation(plan.config)], "observations": [*_of_network(plan)]}
    return {heading: controls for heading, controls in groups.items() if controls}


def _around(key: str, label: str, value: float) -> Control:
    return Control(key, label, value, value / _RANGE, value * _RANGE, is_logarithmic=True)


def _numbers(component: Component, block: str, prefix: str = "") -> Iterator[Control]:
    for name, value in component:
        if name in _OF_THE_SOLVER or type(value) not in (int, float):
            continue
        key, label = f"{block}.{name}", prefix + name.replace("_", " ")
        bounds = TypeAdapter(type(component).model_fields[name].rebuild_annotation()).json_schema()
        bounds = bounds.get("anyOf", [bounds])[0]
        low, high = bounds.get("minimum", 0), bounds.get("maximum", bounds.get("exclusiveMaximum", float("inf")))
        if isinstance(value, int):
            yield Control(key, label, value, low, min(high, max(2 * value, 60 if name == "members" else 16)))
        elif high <= 2 or value <= 0:
            yield Control(key, label, value, min(low, 2 * value), high if high <= 2 else 0.2)
        else:
            yield _around(key, label, value)


def _of_method(plan: Plan) -> Iterator[Control]:
    method = plan.method
    yield from (one for one in _numbers(method, "method") if one.key != "method.members" or plan.start_rows is None)
    if (background := getattr(method, "background", None)) is not None:
        yield from _numbers(background, "method.background", "B: ")
    if (taper := getattr(method, "localization", None)) is not None:
        length, tapers = getattr(taper, "length", 5.0), tuple(one.name for one in choices("localization"))
        yield Control(TAPER, "localization", taper.name, choices=tapers)
        yield Control(LENGTH, "length", length, min(0.3, length), max(plan.config.model.grid.diameter, length), True)


def _of_inflation(config: Config) -> Iterator[Control]:
    assert config.method is not None
    if config.method.carries_covariance and not config.inflation:
        yield Control("inflation", "inflation", 1.0, 1, 1.5)
    for index, inflation in enumerate(config.inflation):
        if (factor := getattr(inflation, "factor", None)) is not None and inflation.name == "multiplicative":
            yield Control(f"inflation.{index}.factor", "inflation", factor, min(1, factor), max(1.5, 2 * factor - 1))
        else:
            yield from _numbers(inflation, f"inflation.{index}", f"{inflation.name}: ")


def _of_network(plan: Plan) -> Iterator[Control]:
    config, options = plan.config, plan.config.observations
    variances = options.error_variance, options.assumed.error_variance or options.error_variance
    is_one_number = options.assumed.error_covariance is None and all(isinstance(one, float) for one in variances)
    if options.file is None and options.network is not None and options.network.name in ("all", *_NETWORKS):
        name = "regular" if options.network.name == "all" else options.network.name
        yield Control(NETWORK, "network", name, choices=_NETWORKS)
        yield Control(
            STATIONS,
            "stations",
            getattr(options.network, "count", None) or plan.observing.H.count,
            1,
            config.model.size,
        )
    if config.simulates_truth:
        yield Control("observations.every", "steps a cycle", options.every, 1, max(10, 2 * options.every))
    if options.file is None and is_one_number and options.error_variance:
        yield _around(TRUE_R, "true R", options.error_variance)  # type: ignore[arg-type]
    if plan.method.uses_observations and options.file is None and is_one_number:
        yield _around(ASSUMED_R, "assumed R", variances[1])  # type: ignore[arg-type]
    elif plan.method.uses_observations:
        yield _around("observations.assumed.factor", "factor on R", options.assumed.factor or 1.0)
    yield Control("seed", "seed", config.seed, 0, max(20, config.seed))
