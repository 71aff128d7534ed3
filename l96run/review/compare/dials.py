"""The settings that may differ in someone's own filter: numbers to fit, and choices to try."""

import math
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from l96run.config.assumed_errors import AssumedErrors
from l96run.config.declarations import declared_by
from l96run.covariances.localization import HALF_WIDTH
from l96run.extension.declared import Adjustable
from l96run.extension.options import Options
from l96run.extension.registry import Component, choices
from l96run.methods.base import Method
from l96run.methods.kalman.ekf import EKF
from l96run.planning.plan import Plan
from l96run.review.compare.textbook import PlainEKF, recast
from l96run.review.compare.variants import START_VARIANCE, Assignment, Edit
from l96run.stages.inflate import Additive, Multiplicative
from l96run.stages.relax import RelaxToPriorPerturbations, RelaxToPriorSpread

Meanings = list[tuple[float, str]]
"""Values that a known mistake gives, each with the words that follow 'which is'."""


@dataclass(frozen=True)
class Dial:
    """One number that can be fitted."""

    number: Adjustable
    settings: Callable[[float], Mapping[str, Any]]
    name: str
    """The number's name, as it reads in a sentence."""
    meanings: Meanings = field(default_factory=list)
    edit: Callable[[float], Edit] | None = None
    """For a number that is no setting."""

    @property
    def survey(self) -> list[float]:
        """Far-apart values, of which the best is where a fit starts."""
        number = self.number
        value, origin = number.value, number.origin
        if number.is_whole and value is not None:
            values = [*range(int(value) - 4, int(value) + 5), value // 2, 2 * value, *range(1, 5)]
        elif value is not None and number.is_on and origin is not None:
            values = [origin + (value - origin) * factor for factor in (1 / 64, 1 / 8, 1 / 2, 2, 8)]
        elif origin is None:
            values = [(value or 0.0) + (abs(value or 0.0) or 1.0) * step for step in (-0.1, 0.1)]
        else:
            values = [*number.typical, *(origin + step for step in (0.01, 0.1, 1.0))]
        if number.role == "localization_length":  # A boxcar's effect has steps, which no slope finds.
            values += range(1, 13)
        values += [origin - 0.05] if origin else []
        values += [] if number.is_whole else [0.0, 1.0]  # A fit cannot reach a limit, and these are the usual ones.
        return [one for one in dict.fromkeys(values) if number.low <= one <= number.high and one != value]


def dials_of(assignment: Assignment, plan: Plan) -> Iterator[Dial]:
    declared, config = declared_by(plan.config), plan.config
    members = declared.traits.members
    for key, number in declared.numbers.items():
        if number.role != "solver" or number.is_whole:
            name = "inflation" if key == "inflation.factor" else key
            assign = (
                _assigning(key) if number.value is not None else lambda value, key=key: declared.assignments(key, value)
            )
            yield Dial(number, assign, name, _meanings(number, members))
    if config.model.is_flow:
        yield Dial(Adjustable("model.dt", config.model.dt, low=0), _assigning("model.dt"), "model.dt")
    yield from _of_r(plan, members)
    if declared.traits.carries_covariance and assignment.members is None and assignment.start_variance:
        number = Adjustable(START_VARIANCE, assignment.start_variance, low=0)
        yield Dial(
            number, _assigning(START_VARIANCE), "the first covariance (initial.variance)", _of_variance(number, "it")
        )
    if type(plan.method) is EKF:
        number = Adjustable("finite_differences", 1e-4, low=0)
        yield Dial(number, lambda value: {}, "M from forward differences, with the step", edit=_differencing)


def _assigning(key: str) -> Callable[[float], Mapping[str, Any]]:
    return lambda value: {key: value}


def _differencing(step: float) -> Edit:
    return lambda setup: setup.with_config(method=recast(setup.plan.method, PlainEKF, step_size=step))


def added_inflations(plan: Plan) -> Iterator[Dial]:
    """A Dial for each kind of fixed inflation, both added to the config's own and in place of it."""
    given = [one.settings() for one in plan.config.inflation]
    kinds = [
        ({"name": Multiplicative.name, "when": "posterior"}, "factor", "factor", "inflation after the analysis by"),
        ({"name": Additive.name}, "variance", "log", "additive inflation"),
        ({"name": RelaxToPriorPerturbations.name}, "weight", "log", "the anomalies relaxed to the background's by"),
        ({"name": RelaxToPriorSpread.name}, "weight", "log", "the spread relaxed to the background's by"),
    ]
    if any(not isinstance(one, Multiplicative) for one in plan.config.inflation):
        kinds.append(({"name": Multiplicative.name}, "factor", "factor", "a fixed inflation"))
    for block, option, scale, name in kinds if plan.method.carries_covariance else ():
        for kept in [given, []] if given else [[]]:

            def settings(value: float, block: Any = block, option: str = option, kept: Any = kept) -> Mapping[str, Any]:
                return {"inflation": [*kept, block | {option: value}] if kept else block | {option: value}}

            number = Adjustable(f"inflation.{option}", None, scale=scale, low=0)  # type: ignore[arg-type]
            meanings = [(1.0, "all of it: you do not update the anomalies")] * (
                block["name"] == RelaxToPriorPerturbations.name
            )
            for old in declared_by(plan.config).with_role("factor") if scale == "factor" and not kept else ():
                meanings += _meanings(old, plan.method.ensemble_size)
            instead = "in place of the config's inflation, " if given and not kept else ""
            yield Dial(number, settings, f"{instead}{name}", meanings)


def _of_r(plan: Plan, members: int | None) -> Iterator[Dial]:
    if not plan.method.uses_observations:
        return
    H, settings = plan.observing.H, plan.config.observations.settings()
    if len(H.types.names) > 1:
        key, factor = "observations.assumed.factor", plan.config.observations.assumed.factor or 1.0
        yield Dial(Adjustable(key, factor, low=0), _assigning(key), "R times", _of_m(factor, members, "R"))
    for name, length in zip(H.types.names, H.correlation_lengths, strict=True):
        errors = AssumedErrors.of(settings, np.arange(H.count)[H.types.stations(name)], name)
        ((key, value),) = errors.rescaled(1.0, digits=17).items()
        number, is_variance = Adjustable(key, value, low=0), not key.endswith(".factor")
        meanings = _of_variance(number, "R") * is_variance + _of_m(value, members, "R")
        words = f"R{f' of {name}' * H.types.is_declared} {'=' if is_variance else 'times'}"
        yield Dial(number, _assigning(key), words, meanings)
        if length:
            key, meanings = errors.key("error_correlation_length"), [(0.0, "none: you use only the diagonal of R")]
            yield Dial(Adjustable(key, length, low=0), _assigning(key), key, meanings)
        key, bias = errors.key("bias"), errors.assumed.get("bias") or 0.0
        if isinstance(bias, float):
            yield Dial(Adjustable(key, bias, scale="linear"), _assigning(key), key)


def _meanings(number: Adjustable, members: int | None) -> Meanings:
    given = number.value
    if number.role == "factor":
        found = _of_m(given or 1.0, members, f"{given or 1:g}", is_r=False)
        if given is None:
            return found
        twice = "you multiply the anomalies by the factor" if members else "you apply the factor twice"
        return [
            (given**2, f"{given:g} squared: {twice}"),
            (math.sqrt(given), f"the root of {given:g}: the factor is meant for the variance"),
            (1 / given, f"1 / {given:g}: you divide by the factor"),
            (1.0, "none: your inflation has no effect"),
            (1 + given, f"1 + {given:g}: the factor already includes the 1"),
            *found,
        ]
    if given is None:
        return []
    if number.role == "localization_length":
        return [
            (
                given / HALF_WIDTH,
                f"{given:g} / 1.826: you take the length for the taper's half-width, which is √(10/3) L",
            ),
            (given / (2 * HALF_WIDTH), f"{given:g} / 3.651: you take the length for the distance where the taper ends"),
            (given * HALF_WIDTH, f"{given:g} times √(10/3)"),
            (given / math.sqrt(2), f"{given:g} / √2, as with exp(-r²/L²) for exp(-r²/2L²)"),
            (math.sqrt(given), f"the root of {given:g}, as with L for L²"),
        ]
    if number.role == "b_size" or number.scale == "variance":
        return _of_variance(number, "it")
    if given > 0 and number.scale == "log" and not number.is_whole and number.role is None:
        return [
            (given**2, f"{given:g} squared"),
            (math.sqrt(given), f"the root of {given:g}"),
            (given / math.sqrt(2), f"{given:g} / √2"),
        ]
    return []


def _of_variance(number: Adjustable, name: str) -> Meanings:
    given = number.value or 1.0
    return [
        (math.sqrt(given), f"the root of {given:g}, as when the standard deviation is used for the variance"),
        (given**2, f"{given:g} squared, as when the variance is taken for a standard deviation"),
        (1 / given, f"1 / {given:g}, as when {name} is confused with its inverse"),
    ]


def _of_m(given: float, m: int | None, name: str, is_r: bool = True) -> Meanings:
    """A covariance that is divided by m gives the gain of a larger R, or acts as less inflation."""
    if not m:
        return []
    above, below = (m, m - 1) if is_r else (m - 1, m)
    return [(given * above / below, f"{name} times {above}/{below}: you divide by m for m - 1 in the covariance")]


def choices_of(plan: Plan) -> Iterator[dict[str, Any]]:
    """Yield the settings that differ by one choice: another word or flag for an option, or another component."""
    config = plan.config
    yield from _choices_in(plan.method, "method")
    for key, items in (("inflation", config.inflation), ("robust", config.robust)):
        yield from [{key: "none"}] * bool(items)
        for index, item in enumerate(items):
            yield from _choices_in(item, f"{key}.{index}" if len(items) > 1 else key)
    if plan.observing.H.operator.name != "identity":
        yield {"observations.assumed.operator": "identity"}
    shared = plan.method.settings()
    for other in choices("method"):
        assert issubclass(other, Method)
        is_alike = ("members" in other.model_fields) == ("members" in shared) and other.uses_observations
        if is_alike and other.name != plan.method.name and other.carries_covariance == plan.method.carries_covariance:
            kept = {key: value for key, value in shared.items() if key in other.model_fields}
            yield {"method": kept | {"name": other.name}}


def _choices_in(block: Options, key: str) -> Iterator[dict[str, Any]]:
    for name, info in type(block).model_fields.items():
        value = getattr(block, name)
        if isinstance(value, Component):
            for other in choices(value.family):
                dropped = {
                    f"{key}.{name}.{one}": None for one in value.settings() if one not in ("name", *other.model_fields)
                }
                if other.name != value.name:
                    yield {f"{key}.{name}.name": other.name} | dropped
        for word in _words(info.annotation):
            if word != value:
                yield {f"{key}.{name}": word}


def _words(annotation: Any) -> list[Any]:
    if annotation is bool:
        return [False, True]
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [word for part in typing.get_args(annotation) for word in _words(part)]
