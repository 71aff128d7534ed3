"""The keys of a config, and the checks that need no data file."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationError, model_validator

from l96run.config.data_file import FileKey
from l96run.config.estimate import EstimatedOption, check_estimate
from l96run.config.initial import Initial
from l96run.config.observation_options import Assumed, Instruments, Observations
from l96run.config.output import Output
from l96run.extension.options import BLOCK, MANY, ONE, Count, Options, UnknownKey, Whole, option
from l96run.extension.registry import Choice, choices, is_built_in, split_choice
from l96run.geometry.fields import PlacedField
from l96run.methods import Method
from l96run.methods.base import StaticMethod
from l96run.models import Model, layout_of
from l96run.models.base import NOISE_KEYS
from l96run.observations.error_laws import ErrorLaw, GaussianErrors
from l96run.runtime.errors import SettingError, dotted, excerpt, suggestion, under
from l96run.stages.inflate import Inflation
from l96run.stages.learn import Adaptive
from l96run.stages.screen import Robust

MOVING_ERRORS = "the stations move, so none has an error of its own to carry on; use fixed stations, or remove this"
DEFAULT_CYCLES = DEFAULT_SPINUP = 1460
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?")


def default_burn_in(cycles: int) -> int:
    return min(200, cycles // 5)


def checked_burn_in(given: int | None, cycles: int) -> int:
    burn_in = default_burn_in(cycles) if given is None else given
    if burn_in >= cycles:
        raise SettingError("burn_in", f"leaves none of the {cycles} cycles to average; make it smaller")
    return burn_in


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _inflations(value: Any) -> list[Any]:
    def is_factor(item: Any) -> bool:
        return isinstance(item, int | float) or (isinstance(item, str) and bool(re.match(r"[-+.,0-9]", item)))

    return [{"factor": item} if is_factor(item) else item for item in _listed(value)]


class Nature(Options):
    spinup: int | None = option(None, "cycles thrown away; unset: 1460", ge=0, le=10**9)
    model: Choice[Model] | None = option(None, "what differs from `model` in the truth")
    file: FileKey = option(None, "a truth; one of our own files also gives observations, unless others are described")
    start: FileKey = option(None, "one state, from which the truth is simulated; spinup is then 0 unless given")


class Config(Options):
    """One l96run experiment."""

    seed: int = option(1, "feeds every random stream", ge=0, lt=2**63)
    cycles: Count | None = option(None, "observation times; unset: 1460, a year at 6 hours")
    burn_in: Whole | None = option(None, "cycles left out of averages; unset: min(200, cycles // 5)")
    model: Choice[Model] = option(None, "what the method forecasts with", validate_default=True)
    nature: Nature = option(None, "the truth", validate_default=True)
    observations: Observations = option(None, "what is observed, and how well", validate_default=True)
    initial: Initial = option(None, "the estimate at time 0", validate_default=True)
    method: Choice[Method] | None = option(None, "the assimilation method")
    inflation: Annotated[tuple[Choice[Inflation], ...], BeforeValidator(_inflations)] = option((), "one or a list")
    robust: Annotated[tuple[Choice[Robust], ...], BeforeValidator(_listed)] = option((), "one or a list")
    estimate: dict[str, EstimatedOption] | None = option(
        None, "options of the model to estimate, as {forcing: {variance: 1}}"
    )
    output: Output = option(None, "the result file", validate_default=True)
    sweep: dict[str, Any] | None = option(None, "dotted key: values, for `l96run sweep`")

    @model_validator(mode="before")
    @classmethod
    def _truth_inherits_from_model(cls, data: Any) -> Any:
        nature = data.get("nature") if isinstance(data, dict) else None
        if not isinstance(nature, dict) or not isinstance(nature.get("model"), dict | str):
            return data
        changes = nature["model"] if isinstance(nature["model"], dict) else {"name": nature["model"]}
        try:
            forecast, options = split_choice(Model, data.get("model"))
            truth, changes = split_choice(Model, {"name": forecast.name, **changes})
        except SettingError:
            return data  # The field's own validation reports it, at the right key.
        if not issubclass(truth, Model):  # It stands in for a class that a worker lacks, and will say so.
            return data
        inherited = {key: value for key, value in options.items() if key in truth.model_fields}
        if truth is not forecast and is_built_in(truth):  # It may be unforced, and would then refuse them.
            inherited.pop("inputs", None)
        noise_keys = set(filter(truth.has_usual_key, NOISE_KEYS))
        for alternatives in ({"a", "matrix"}, noise_keys):
            if alternatives & set(changes):
                inherited = {key: value for key, value in inherited.items() if key not in alternatives}
        return data | {"nature": nature | {"model": {"name": truth.name, **inherited, **changes}}}

    @model_validator(mode="after")
    def _nothing_is_ignored(self) -> Self:
        for key in ("inflation", "robust"):
            self.__dict__[key] = tuple(item for item in getattr(self, key) if item.name != "none")
        if self.simulates_truth and self.nature.start is None:
            self.nature.fill("spinup", DEFAULT_SPINUP)
        for key in ("spinup", "start") if self.nature.file else ("spinup", "start", "model"):
            if not self.simulates_truth and getattr(self.nature, key) is not None:
                given = "nature.file supplies the truth" if self.nature.file else "observations.file has no truth"
                raise SettingError(f"nature.{key}", f"would be ignored, since {given}; remove it")
        if self.output.by_station is not None and self.observations.file is None:
            raise SettingError("output.by_station", "would be ignored, since it concerns observations.file; remove it")
        for key, instruments in self.observations.instruments.items():
            with under(f"{key}.field"):
                self.observed_field(instruments)
        for key, one in self.observations.instruments.items() if self.observations.is_uneven else ():
            for name, block in (key, one), (f"{key}.assumed", one.assumed):
                if block.error_autocorrelation:
                    problem = "is the correlation over one cycle, and with 'every: any' the cycles differ in length"
                    raise SettingError(f"{name}.error_autocorrelation", f"{problem}; use even cycles, with gaps")
        self.__dict__["estimate"] = self.estimate or None
        check_estimate(self.estimate or {}, self.model, self.method)
        if self.method is not None:
            self._check_method(self.method)
        return self

    def observed_field(self, instruments: Instruments) -> PlacedField:
        return layout_of(self.model)[instruments.observed or 0]

    def _check_method(self, method: Method) -> None:
        def ignored(key: str, reason: str) -> SettingError:
            return SettingError(key, f"'{method.name}' would ignore this: {reason}")

        method.check(self)
        if method.taper.types:
            with under("method.localization.types"):
                self._check_localization_by_type(method)
        is_static = isinstance(method, StaticMethod)
        if self.inflation and not method.carries_covariance:
            advice = "scale method.background instead" if is_static else "remove it"
            raise ignored("inflation", f"it has no forecast covariance to inflate; {advice}")
        for index, inflation in enumerate(self.inflation):
            with under(f"inflation.{index}"):
                inflation.check(method)
            if inflation.needs_members and method.ensemble_size is None:
                raise ignored(f"inflation.{index}", f"{inflation.name} needs an ensemble; use multiplicative")
        if sum(isinstance(inflation, Adaptive) for inflation in self.inflation) > 1:
            raise SettingError("inflation", "two adaptive factors would fight each other; keep one")
        for key, block in ({"observations": self.observations} | self.observations.instruments).items():
            if not method.uses_observations and block.assumed != Assumed():
                raise ignored(f"{key}.assumed", "it assimilates nothing; remove it")
            if not method.screens_reports and block.assumed.adaptive:
                raise ignored(f"{key}.assumed.adaptive", "remove it")
            with under(key):
                self._check_error_law(method, block)
                self._check_persistence(block)
        if not method.uses_observations and self.observations.withhold:
            raise ignored("observations.withhold", "it assimilates nothing; remove it")
        if not method.screens_reports and self.robust:
            raise ignored("robust", "remove it")
        if self.output.likelihood and not method.gives_likelihood(self.model):
            reason = "with these settings it has no covariance of all the innovations together; use a filter"
            raise ignored("output.likelihood", reason)
        if self.output.ensemble and method.ensemble_size is None:
            raise ignored("output.ensemble", "it has no ensemble to store; remove it")
        if isinstance(method, StaticMethod):
            with under("method.background"):
                method.background.check(self.model)
        if method.name in ("oi", "3dvar") and self.has_unused_noise:
            raise ignored(f"model.{self.model.noise_key}", "its B is static; 4dvar takes method.model_error_variance")

    def _check_localization_by_type(self, method: Method) -> None:
        taper, types = method.taper, self.observations.types
        if not method.localizes_by_type:
            able = ", ".join(one.name for one in choices("method") if getattr(one, "localizes_by_type", False))
            reason = f"'{method.name}' tapers B itself, which is the same for all observations"
            raise SettingError("", f"{reason}; remove this, or use one of: {able}")
        if types is None:
            raise SettingError("", "would be ignored, since the config has no observations.types; remove it")
        for name, own in (taper.types or {}).items():
            if name not in types:
                raise SettingError(name, f"is not under observations.types; {suggestion(name, types)}")
            if own.length is not None and "length" not in type(taper).model_fields:
                raise SettingError(f"{name}.length", f"the localization '{taper.name}' has no length; remove this key")
            with under(f"{name}.keep_from"):
                kept_from = [layout_of(self.model)[field] for field in own.keep_from or ()]
                is_known = types[name].observed or not (types[name].has_rows or layout_of(self.model).is_declared)
                if is_known and self.observed_field(types[name]) in kept_from:
                    raise SettingError("", "has the field that this type observes; to leave it unused, withhold it")

    def _check_error_law(self, method: Method, options: Instruments) -> None:
        key, law = "assumed.error_distribution", options.assumed.error_distribution
        if (
            self.observations.file is not None and law is None
        ):  # Nothing is simulated, so it is there only to be assumed.
            key, law = "error_distribution", options.error_distribution
        if law is not None and law.name != "gaussian" and not method.assumes_any_law:
            able = ", ".join(one.name for one in choices("method") if getattr(one, "assumes_any_law", False))
            problem = f"'{method.name}' can assume only Gaussian errors; remove this, or use one of: {able}"
            raise SettingError(key, problem)

    def _check_persistence(self, options: Instruments) -> None:
        key, phi = "assumed.error_autocorrelation", options.assumed.error_autocorrelation
        if self.observations.file is not None and phi is None:  # Nothing is simulated, so it is only to be assumed.
            key, phi = "error_autocorrelation", options.error_autocorrelation
        if phi and (obstacle := self.obstacle_to_persistence):
            raise SettingError(key, obstacle)

    @property
    def obstacle_to_persistence(self) -> str | None:
        """Why the method cannot allow for observation errors that persist, if it cannot."""
        method = self.method
        assert method is not None
        if not method.carries_observation_errors:
            needs = "one cycle at a time" if method.is_windowed else "with a covariance that it forecasts itself"
            return (
                f"'{method.name}' cannot allow for errors that persist: that takes a filter which carries each "
                f"station's error in its state, {needs}; use ekf, ensrf or letkf with no window, or remove this"
            )
        if any(one.network and one.network.moves(self.model.grid) for one in self.observations.instruments.values()):
            return MOVING_ERRORS
        if any(law.is_truncated for law in self.assumed_laws):
            return "errors that are both truncated and persistent cannot be assumed; remove one of the two"
        return None

    @property
    def assumed_autocorrelations(self) -> tuple[float, ...]:
        """Each type's assumed φ: that under `assumed`, or else the true one if the method can allow for it."""
        instruments = self.observations.instruments.values()
        if self.method is None or self.obstacle_to_persistence:
            return (0.0,) * len(instruments)
        given = ((one.assumed.error_autocorrelation, one.error_autocorrelation or 0.0) for one in instruments)
        return tuple(true if assumed is None else assumed for assumed, true in given)

    @property
    def assumed_laws(self) -> tuple[ErrorLaw, ...]:
        """Each type's assumed distribution: that under `assumed`, or else the true one if the method can use it."""
        takes_true = self.method is not None and self.method.assumes_any_law
        return tuple(
            one.assumed.error_distribution or (one.error_distribution if takes_true else None) or GaussianErrors()
            for one in self.observations.instruments.values()
        )

    @property
    def assumes_heavy_tails(self) -> bool:
        return any(not law.is_normal for law in self.assumed_laws)

    @property
    def has_unused_noise(self) -> bool:
        """Whether `model` has a noise that the truth does not, so that only a method could use it."""
        return self.model.has_noise and self.simulates_truth and not self.truth_model.has_noise

    @property
    def simulates_truth(self) -> bool:
        return self.nature.file is None and self.observations.file is None

    @property
    def truth_model(self) -> Model:
        return self.nature.model or self.model

    @property
    def interval(self) -> float:
        """Time units per cycle; per step, if the cycles are uneven."""
        return self.model.dt * self.observations.steps

    def settings(self) -> dict[str, Any]:
        settings = super().settings()
        for key in ("inflation", "robust"):
            settings[key] = settings[key] if len(settings[key]) > 1 else (settings[key] or ["none"])[0]
        return {key: value for key, value in settings.items() if value != {}}


def validate(data: dict[str, Any]) -> Config:
    """The Config, or a SettingError for the first fault."""
    try:
        return Config.model_validate(data)
    except ValidationError as failure:
        raise setting_error(failure) from None


def setting_error(failure: ValidationError) -> SettingError:
    fault = failure.errors()[0]
    key = tuple(part for part in fault["loc"] if part not in (ONE, MANY, BLOCK))
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKey):
        from l96run.config.mistakes import advice_on

        return SettingError(dotted(key + cause.key), advice_on(cause, key, Config))
    if isinstance(cause, SettingError):
        return SettingError(dotted(key + cause.key), cause.problem)
    return SettingError(dotted(key), _plain_words(fault["type"], fault["msg"], fault["input"], fault.get("ctx", {})))


def _plain_words(kind: str, message: str, value: Any, context: dict[str, Any]) -> str:
    if kind == "missing":
        return "is required; add it"
    if value is None:
        return "has no value; give one, or remove the key"
    if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value):
        return f"{excerpt(value)} has a decimal comma; write {value.replace(',', '.')}"
    if isinstance(value, str) and (second := re.search(r"[ ,;]([a-z_][\w.]*=.*)", value)):
        return f"{excerpt(value)} holds a second setting; give {excerpt(second[1])} a --set of its own"
    if kind == "literal_error" and isinstance(value, str):
        known = re.findall(r"\w+", context["expected"].replace(" or ", " "))
        return f"unknown choice {excerpt(value)}; {suggestion(value, known)}"
    if kind in ("model_type", "dict_type"):
        return f"must be a block of 'key: value' settings (got {excerpt(value)})"
    message = re.sub(r"[0-9]{13,}(\.0)?", lambda long: f"{float(long[0]):g}", message)
    message = re.sub(r"^(Input|Tuple) should", "must", message).split(", unable to parse")[0].replace("tuple", "list")
    hint = "; to try several values, list them under 'sweep'" if isinstance(value, list) and "_type" in kind else ""
    return f"{message.replace(' after validation', '')} (got {excerpt(value)}){hint}"


def json_schema() -> dict[str, Any]:
    schema = Config.model_json_schema()
    properties = schema["properties"]
    for key, short_forms in (("inflation", [{"type": "number"}]), ("robust", [])):
        one = {"anyOf": [*properties[key]["items"]["anyOf"], *short_forms]}
        properties[key] = {"anyOf": [one, {"type": "array", "items": one}]}
    # The truth's model lists only what differs, so its name is optional whatever it is.
    schema["$defs"]["Nature"]["properties"]["model"] = {"type": ["object", "string", "null"]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
