"""The settings that tuning turns, found from the config, and the scale on which each is searched."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l96run.config.source import Origin, Source
from l96run.diagnostics.findings import Settings
from l96run.extension.registry import is_built_in
from l96run.planning.input_files import InputFiles
from l96run.planning.plan import Plan, plan_assimilation
from l96run.runtime.errors import InputError, excerpt, named, suggestion

ASSUMED = "observations.assumed"
LENGTH = "method.localization.length"
WITHHOLD = "observations.withhold"
BIAS = f"{ASSUMED}.bias"
_FEWEST_SITES = 10
_DESCRIBE_THE_DATA = (
    "seed",
    "cycles",
    "burn_in",
    "nature",
    "observations",
    "initial",
    "output",
    "model.size",
    "model.dt",
)


@dataclass(frozen=True)
class Parameter:
    key: str
    given: float | None
    """None if the config has no such thing yet."""
    rungs: tuple[float, ...] = ()
    """Far-apart values for a first survey."""
    step: float = math.log(2)
    origin: float | None = 0.0
    """Steps are taken in ln(value - origin), or in the value itself if this is None."""
    limits: tuple[float, float] = (-math.inf, math.inf)
    safer: int = 0
    """The direction, if any, that leads away from divergence."""
    spread: int = 0
    """The direction, if any, that gives the background more variance."""
    halvings: int = 1
    is_variance: bool = False
    """Then only its ratio to R shapes the analysis."""
    is_whole: bool = False

    @property
    def is_on(self) -> bool:
        """Not so for a factor of 1 or a variance of 0, from which no step leads away."""
        return self.can_move(self.given)

    @property
    def first(self) -> float:
        """The value from which to take steps."""
        return self.given if self.given is not None and self.is_on else self.rungs[0]

    def can_move(self, value: float | None) -> bool:
        return value is not None and (self.origin is None or value > self.origin)

    def moved(self, value: float, steps: float) -> float:
        if self.origin is None:
            moved = value + steps * self.step
        else:
            moved = self.origin + (value - self.origin) * math.exp(steps * self.step)
        if self.is_whole:
            return round(moved) if round(moved) != value or not steps else round(value + math.copysign(1, steps))
        return min(max(moved, self.limits[0]), self.limits[1])

    def steps_between(self, start: float, end: float) -> float:
        if self.origin is None:
            return (end - start) / self.step
        return math.log((end - self.origin) / (start - self.origin)) / self.step

    def rounded(self, value: float) -> float:
        """To the digits that the search can tell apart."""
        if value == self.given or self.is_whole:
            return value
        finest = self.step / 2**self.halvings * (1 if self.origin is None else value - self.origin)
        return round(value, -math.floor(math.log10(finest / 5)))


_IN_PLACE_OF_INFLATION = (
    Parameter("method.certainty", None, (0.5, 1.0, 2.0), limits=(0.05, 8), safer=-1, spread=-1),
    Parameter("method.jitter", None, (0.7, 1.4, 2.8), math.log(1.6), safer=1, spread=1),
    Parameter("method.effective_share", None, (0.3, 0.5, 0.8), 0.3, limits=(0.05, 0.95), safer=1, spread=1),
    Parameter("method.eps_beta", None, (0.005, 0.025, 0.125), limits=(1e-6, 1), spread=1),
    Parameter("method.model_error_variance", None, (0.003, 0.03, 0.3), spread=1, is_variance=True),
)
_LEFT_OFF = (".minimum", ".model_error_variance")


@dataclass(frozen=True)
class AssumedR:
    """R is not searched for. The innovations give a factor on it."""

    key: str
    given: float | list[float]

    @property
    def size(self) -> float:
        return float(np.median(self.given))

    def times(self, factor: float) -> float | list[float]:
        if factor == 1:
            return self.given
        scaled = [float(f"{factor * value:.3g}") for value in np.ravel(self.given)]
        return scaled if isinstance(self.given, list) else scaled[0]


def with_settings(source: Source, settings: Settings) -> Source:
    for key, value in settings.items():
        if key == LENGTH and value_at(source.data, "method.localization") in ("none", {"name": "none"}):
            source = source.with_value("method.localization", "gaspari_cohn", source.origin)
        if key == "inflation.factor" and source.data.get("inflation") in ("none", {"name": "none"}, [], ["none"]):
            source = source.with_value("inflation", None, source.origin)
        source = source.with_value(key, value, Origin("tuning", source.origin.folder))
    return source


def as_overrides(source: Source, settings: Settings) -> Settings:
    """With the keys that must change along with them, so that they work as values of --set."""
    overrides = dict(settings)
    for key, value in settings.items():
        block, _, option = key.rpartition(".")
        if key == LENGTH and value_at(source.data, f"{block}.name") == "none":
            overrides[f"{block}.name"] = "gaspari_cohn"
        if option == "minimum" and value_at(source.data, f"{block}.initial") is not None:
            overrides[f"{block}.initial"] = value
    return overrides


def value_at(settings: Any, key: str) -> Any:
    for part in key.split("."):
        if isinstance(settings, list) and part.isdecimal() and int(part) < len(settings):
            settings = settings[int(part)]
        else:
            settings = settings.get(part) if isinstance(settings, dict) else None
    return settings


def plan_with(source: Source, settings: Settings, files: InputFiles, moves: bool) -> Plan:
    """Without warnings, which would be about settings that the user never wrote."""
    log = logging.getLogger("l96run")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        return plan_assimilation(with_settings(source, settings), files, moves)
    finally:
        log.setLevel(level)


def replanned(plan: Plan, settings: Settings) -> Plan:
    return plan_with(plan.source, settings, plan.files, plan.moves)


def is_valid(plan: Plan, settings: Settings) -> bool:
    try:
        replanned(plan, settings)
    except InputError:
        return False
    return True


def find_parameters(plan: Plan, over: Sequence[str], hold: Sequence[str]) -> tuple[list[Parameter], AssumedR | None]:
    """Those of `tune`, which neither puts a floor under an adaptive inflation nor weakens a strong constraint."""
    own = [one for one in _own_parameters(plan) if one.is_on or not one.key.endswith(_LEFT_OFF)]
    assumed = _assumed_r(plan)
    keys = [*(one.key for one in (*own, assumed) if one is not None), WITHHOLD]

    def meant(name: str) -> set[str]:
        name = (
            ASSUMED if name.startswith(("observations.error_", f"{ASSUMED}.error_")) and "length" not in name else name
        )
        return {key for key in keys if f"{key}.".startswith(f"{name}.")}

    held = set[str]()
    for name in hold:
        if not meant(name):
            raise InputError(f"{named('hold')}: {excerpt(name)} would not be tuned anyway; {suggestion(name, keys)}")
        held |= meant(name)
    for name in over:
        if meant(name) & held:
            raise InputError(f"{excerpt(name)} is given to both {named('over')} and {named('hold')}; remove one")
    others = [_other(plan, key) for key in dict.fromkeys(over) if not meant(key) or key == "method"]
    parameters = [parameter for parameter in (*own, *others) if parameter.key not in held]
    return parameters, None if assumed is None or assumed.key in held else assumed


def offered_parameters(plan: Plan) -> list[Parameter]:
    """Those of `diagnose --verify`. A lone factor has the key `inflation`, as users write it."""
    is_lone = all(one.settings().keys() == {"name", "factor"} for one in plan.config.inflation)
    return [
        replace(one, key="inflation") if is_lone and one.key == "inflation.factor" else one
        for one in _own_parameters(plan)
    ]


def _own_parameters(plan: Plan) -> list[Parameter]:
    return [*_inflations(plan), *_localization(plan), *_size_of_b(plan), *_of_the_method(plan)]


def _inflations(plan: Plan) -> Iterator[Parameter]:
    config, method = plan.config, plan.method
    factor = Parameter("inflation.factor", None, (1.04, 1.16, 1.45), origin=1.0, limits=(1.002, 30), safer=1, spread=1)
    if not config.inflation:
        finds_its_own = any(one.safer for one in _of_the_method(plan))
        if method.carries_covariance and not finds_its_own:
            yield factor
        return
    written = plan.source.data["inflation"]
    items = written if isinstance(written, list) else [written]
    places = [index for index, item in enumerate(items) if item not in ("none", {"name": "none"})]
    for place, one in zip(places, config.inflation, strict=True):
        block, options = f"inflation.{place}" if isinstance(written, list) else "inflation", one.settings()
        if not is_built_in(type(one)):
            continue
        if one.name in ("multiplicative", "adaptive"):
            option = "factor" if "factor" in options else "minimum"
            yield replace(factor, key=f"{block}.{option}", given=options[option])
        elif one.name == "additive":
            rungs = 0.001, 0.01, 0.1
            yield Parameter(f"{block}.variance", options["variance"], rungs, safer=1, spread=1, is_variance=True)
        elif one.follows_analysis:
            limits = (0.02, 1 if one.name == "rtpp" else 2)
            yield Parameter(f"{block}.weight", options["weight"], (0.25, 0.5, 0.9), 0.4, 0, limits, safer=1, spread=1)


def shortest_useful_length(plan: Plan) -> float:
    """In sites. A shorter localization would leave the sites between stations almost untouched."""
    grid = plan.config.model.grid
    return max(2.0, (grid.size / plan.observing.H.count) ** (1 / grid.ndim))


def _localization(plan: Plan) -> Iterator[Parameter]:
    size = plan.config.model.size
    if "localization" not in type(plan.method).model_fields or size < _FEWEST_SITES:
        return
    taper = plan.method.settings().get("localization") or {"name": "none"}
    if isinstance(taper, dict) and ("length" in taper or taper["name"] == "none"):
        shortest = shortest_useful_length(plan) * (2 if taper["name"] == "boxcar" else 1)
        rungs = tuple(shortest * 1.6**power for power in range(3))
        yield Parameter(LENGTH, taper.get("length"), rungs, math.log(1.6), limits=(0.3, size), safer=-1)


def _size_of_b(plan: Plan) -> Iterator[Parameter]:
    background = plan.method.settings().get("background")
    if not isinstance(background, dict) or getattr(plan.method, "ensemble_weight", 0) == 1:
        return
    for name in ("variance", "scale"):
        if isinstance(given := background.get(name), float):
            usual = 0.25 if name == "variance" else 0.02 if background["name"] == "climatology" else 1.0
            rungs = tuple(usual * factor for factor in (0.1, 0.3, 1, 4, 16))
            yield Parameter(f"method.background.{name}", given, rungs, spread=1, halvings=2, is_variance=True)


def _of_the_method(plan: Plan) -> Iterator[Parameter]:
    settings = plan.method.settings()
    for one in _IN_PLACE_OF_INFLATION:
        if isinstance(given := settings.get(one.key.removeprefix("method.")), float):
            yield replace(one, given=given)


def _assumed_r(plan: Plan) -> AssumedR | None:
    options, per_station = plan.config.observations, plan.observing.assumed.variance
    assumed = options.assumed
    if assumed.adaptive:
        return None
    is_matrix = assumed.error_covariance is not None or options.error_covariance is not None
    if assumed.factor is None and assumed.error_variance is None and not is_matrix and plan.table is not None:
        in_table = plan.table.variance
        if not np.isnan(in_table).all():
            is_one_number = per_station is None and np.ptp(in_table) == 0
            per_station = in_table[:1] if is_one_number else None
    if assumed.factor is not None or per_station is None or (is_matrix and assumed.error_variance is None):
        return AssumedR(f"{ASSUMED}.factor", assumed.factor or 1.0)
    return AssumedR(f"{ASSUMED}.error_variance", per_station.tolist() if np.ptp(per_station) else float(per_station[0]))


def _other(plan: Plan, key: str) -> Parameter:
    flag = named("over", key)
    if f"{key}.".startswith(tuple(f"{name}." for name in _DESCRIBE_THE_DATA)) and not key.startswith(f"{ASSUMED}."):
        raise InputError(
            f"{flag}: describes the data, which tuning takes as given; "
            f"name a key under model, method, inflation, robust or {ASSUMED}"
        )
    value = value_at(plan.header.config, key)
    if value is None:
        known = [name for name, one in plan.header.identity.items() if type(one) in (int, float)]
        if is_valid(plan, {key: 1}) or is_valid(plan, {key: 0.5}):
            raise InputError(f"{flag}: is unset; give it a first value in the config")
        known = [name for name in known if not name.startswith(_DESCRIBE_THE_DATA)]
        raise InputError(f"{named('over')}: this config has no number at {excerpt(key)}; {suggestion(key, known)}")
    if type(value) not in (int, float):
        raise InputError(f"{flag}: is not a number (got {excerpt(value)}); to compare choices, use `l96run sweep`")
    if isinstance(value, int) and not is_valid(plan, {key: value + 0.5}):
        return Parameter(key, value, step=math.log(1.5) if value else 2, origin=0.0 if value else None, is_whole=True)
    if is_valid(plan, {key: -abs(value) or -1e-3}):
        return Parameter(key, value, step=abs(value) / 8 or 0.2, origin=None, halvings=4)
    return Parameter(key, value, (value / 4, value * 4) if value else (0.001, 0.01, 0.1, 1.0), halvings=4)
