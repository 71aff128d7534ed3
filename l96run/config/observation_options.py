"""The `observations` block of a config."""

import re
from collections.abc import Container
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from l96run.config.data_file import FileKey
from l96run.config.withheld import Withheld
from l96run.extension.options import (
    MANY,
    ONE,
    FileOrMatrix,
    NonNegative,
    Options,
    PerStation,
    Positive,
    VariancePerStation,
    option,
)
from l96run.extension.registry import Choice
from l96run.observations import Network, Operator
from l96run.observations.error_laws import ErrorLaw
from l96run.observations.networks import AllSites, Variables
from l96run.runtime.errors import SettingError, excerpt, under

MAX_STEPS_PER_CYCLE = 100_000
ERROR_KEYS = ("error_variance", "error_correlation_length", "error_covariance")
SIMULATION_KEYS = ("bias", "missing_fraction", "outliers")
_SHARED_BY_TYPES = ("adaptive", "memory", "factor")
_TYPE_NAME = re.compile(r"[^\W\d_][\w-]*")


class ErrorOptions(Options):
    error_variance: VariancePerStation | None = option(None, "R's diagonal: a number, or one per station")
    error_correlation_length: NonNegative | None = option(None, "L of the correlation exp(-r/L), in sites")
    error_covariance: FileOrMatrix | None = option(None, "the whole of R instead: a file, or a list of rows")
    error_distribution: Choice[ErrorLaw] | None = option(None, "the shape of the errors; unset: gaussian")
    error_autocorrelation: float | None = option(
        None, "φ, the correlation of a station's errors from one cycle to the next; unset: 0", gt=-1, lt=1
    )

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        for key in ERROR_KEYS[:2]:
            if self.error_covariance is not None and getattr(self, key) is not None:
                raise SettingError(key, "error_covariance already gives the whole of R; remove one of them")
        return self


class Assumed(ErrorOptions):
    """The R and H that the method uses. A key left unset takes the true value."""

    adaptive: bool = option(False, "start there, and estimate a factor on R while cycling")
    memory: int | None = option(None, "cycles over which that estimate averages; unset: 200", ge=2, le=10**15)
    factor: Positive | None = option(None, "multiplies that R, also where a file gives it")
    operator: Choice[Operator] | None = option(None, "what the method takes the stations to measure")
    bias: PerStation | None = option(None, "subtracted before the analysis: a number, or one per station")

    @model_validator(mode="after")
    def _memory_applies(self) -> Self:
        if self.adaptive:
            self.fill("memory", 200)
        elif self.memory is not None:
            raise SettingError("memory", "applies only with 'adaptive: true'")
        return self


class Outliers(Options):
    fraction: float = option(0.0, "the share of observations that get extra Gaussian noise", ge=0, le=1)
    variance: NonNegative = option(100.0, "of that noise")


class Instruments(ErrorOptions):
    """The keys that describe a set of stations: all of them, or those of one type."""

    network: Choice[Network] | None = option(None, "where the stations are; unset: all")
    operator: Choice[Operator] = option("identity", "applied at each station", validate_default=True)
    bias: PerStation | None = option(None, "added to every observation: a number, or one per station")
    missing_fraction: float | None = option(None, "the chance that an observation is missing", ge=0, le=1)
    outliers: Outliers | None = option(None, "gross errors")
    assumed: Assumed = option(None, "the R that the method uses", validate_default=True)
    matrix: FileOrMatrix | None = option(None, "a full H instead of a network: a file, or a list of rows")

    @property
    def observed(self) -> str | None:
        """The name of the field, if one is given."""
        return None

    @property
    def has_rows(self) -> bool:
        """Whether each station is a row of a matrix H."""
        return self.matrix is not None or isinstance(self.network, Variables)

    def settle(self, has_file: bool) -> None:
        """Refuse the keys that would be ignored, and give the others their defaults."""
        if self.error_covariance is None:
            self.fill("error_correlation_length", 0.0)
        if self.matrix is not None and self.network is not None:
            raise SettingError("network", "would be ignored, since each row of 'matrix' is a station; remove one")
        if has_file:
            if getattr(self.network, "moving", False):
                raise SettingError("network.moving", "'file' says which stations report; remove it")
            if self.assumed.operator is not None and self.operator.name != "identity":
                raise SettingError("operator", "would be ignored beside 'file' and 'assumed.operator'; keep one")
            for key in SIMULATION_KEYS:
                if getattr(self, key) is not None:
                    raise SettingError(key, "describes simulated observations, but 'file' supplies them; remove it")
            return
        if self.error_covariance is None:
            self.fill("error_variance", 1.0)
        if self.matrix is None:
            self.fill("network", AllSites())
        for key, value in zip(SIMULATION_KEYS, (0.0, 0.0, Outliers()), strict=True):
            self.fill(key, value)


class TypeOptions(Instruments):
    """One type of observation. A list has a value for each station of this type."""

    field: str | None = option(None, "the model's field that it observes")

    @property
    def observed(self) -> str | None:
        return self.field

    @classmethod
    def unknown_key(cls, key: str) -> str:
        if key in Observations.model_fields:
            numbering = ", where stations are numbered through all the types" * (key == "withhold")
            return f"is shared by all types; write observations.{key}{numbering}"
        return super().unknown_key(key)

    def settings(self) -> dict[str, Any]:
        return ({"field": self.field} if self.field else {}) | super().settings()


StepsOrAny = Annotated[
    Annotated[int, Field(ge=1, le=MAX_STEPS_PER_CYCLE), Tag(ONE)] | Annotated[Literal["any"], Tag(MANY)],
    Discriminator(lambda value: MANY if isinstance(value, str) and value.isalpha() else ONE),
]


class Observations(Instruments):
    every: StepsOrAny = option(1, "model steps per cycle; or any, for a cycle at each time in the file")
    file: FileKey = option(None, "your own observations")
    withhold: Withheld = option(
        None, "stations, from 0, that are monitored and not assimilated; or {station: 5, cycles: [10, 20]}"
    )
    types: dict[str, TypeOptions] | None = option(None, "by name: a field, and the keys of its stations and errors")

    @model_validator(mode="after")
    def _simulated_or_read(self) -> Self:

        self.__dict__["types"] = self.types or None
        if self.types is None:
            self.settle(self.file is not None)
            return self
        for name, instruments in self.types.items():
            if not _TYPE_NAME.fullmatch(name) or name.lower() in (
                other.lower() for other in self.types if other != name
            ):
                advice = "use letters, digits, _ and -, begin with a letter, and let no two differ only in case"
                raise SettingError("types", f"cannot have the name {excerpt(name)}; {advice}")
            with under(f"types.{name}"):
                instruments.settle(self.file is not None)
        for key in self._keys_of_instruments():
            example = f"observations.types.{next(iter(self.types))}.{key}"
            raise SettingError(key, f"would be ignored, since each type has its own; write {example}")
        return self

    @property
    def is_uneven(self) -> bool:
        return self.every == "any"

    @property
    def steps(self) -> int:
        """`every`, or 1 if the cycles are uneven."""
        return 1 if self.every == "any" else self.every

    def _keys_of_instruments(self) -> list[str]:
        """The keys set directly under `observations` that would have to be under a type."""
        given = [key for key in Instruments.model_fields if getattr(self, key) is not None and key != "assumed"]
        if self.operator.name == "identity":
            given.remove("operator")
        return given + [f"assumed.{key}" for key in self.assumed.settings() if key not in _SHARED_BY_TYPES]

    @property
    def instruments(self) -> dict[str, Instruments]:
        """The block of each type, by its dotted key. Without `types` it is this block."""
        return {f"observations.types.{name}": one for name, one in (self.types or {}).items()} or {"observations": self}

    @property
    def r_memory(self) -> tuple[int | None, ...] | None:
        """`assumed.memory` of each type, or else that of all. None if no R is learnt."""
        memories = tuple(one.assumed.memory or self.assumed.memory for one in self.instruments.values())
        return memories if any(memories) else None

    def settings(self) -> dict[str, Any]:
        settings = super().settings()
        if self.types is not None:
            del settings["operator"]
        return {"every": settings["every"]} | settings


def instruments_in(observations: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """`Observations.instruments` for plain settings, such as those of a stored config."""
    types = observations.get("types") or {}
    return {f"observations.types.{name}": one for name, one in types.items()} or {"observations": observations}


def without_keys(observations: dict[str, Any], keys: Container[str]) -> dict[str, Any]:
    """Plain settings without these keys, at the top of the block and in each type."""
    kept = {key: value for key, value in observations.items() if key not in keys}
    if "types" in kept:
        kept["types"] = {name: without_keys(one, keys) for name, one in kept["types"].items()}
    return kept
