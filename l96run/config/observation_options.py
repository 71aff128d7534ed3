"""The `observations` block of a config."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from l96run.config.data_file import FileKey
from l96run.extension.options import (
    FileOrMatrix,
    NonNegative,
    Options,
    PerStation,
    Positive,
    VariancePerStation,
    Whole,
    option,
)
from l96run.extension.registry import Choice
from l96run.observations import Network, Operator
from l96run.observations.error_laws import ErrorLaw
from l96run.observations.networks import AllSites
from l96run.runtime.errors import SettingError

MAX_STEPS_PER_CYCLE = 100_000
ERROR_KEYS = ("error_variance", "error_correlation_length", "error_covariance")
_SIMULATION_KEYS = ("bias", "missing_fraction", "outliers")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int) else value


class ErrorOptions(Options):
    error_variance: VariancePerStation | None = option(None, "R's diagonal: a number, or one per station")
    error_correlation_length: NonNegative | None = option(None, "L of the correlation exp(-r/L), in sites")
    error_covariance: FileOrMatrix | None = option(None, "the whole of R instead: a file, or a list of rows")
    error_distribution: Choice[ErrorLaw] | None = option(None, "the shape of the errors; unset: gaussian")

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


class Observations(ErrorOptions):
    every: int = option(1, "model steps per cycle", ge=1, le=MAX_STEPS_PER_CYCLE)
    network: Choice[Network] | None = option(None, "where the stations are; unset: all")
    operator: Choice[Operator] = option("identity", "applied at each station", validate_default=True)
    bias: PerStation | None = option(None, "added to every observation: a number, or one per station")
    missing_fraction: float | None = option(None, "the chance that an observation is missing", ge=0, le=1)
    outliers: Outliers | None = option(None, "gross errors")
    assumed: Assumed = option(None, "the R that the method uses", validate_default=True)
    file: FileKey = option(None, "your own observations")
    matrix: FileOrMatrix | None = option(None, "a full H instead of a network: a file, or a list of rows")
    withhold: Annotated[tuple[Whole, ...] | None, BeforeValidator(_listed)] = option(
        None, "stations, counted from 0, that are monitored and not assimilated"
    )

    @model_validator(mode="after")
    def _simulated_or_read(self) -> Self:
        self.__dict__["withhold"] = tuple(sorted(set(self.withhold or ()))) or None
        if self.error_covariance is None:
            self.fill("error_correlation_length", 0.0)
        if self.matrix is not None and self.network is not None:
            raise SettingError("network", "would be ignored, since each row of 'matrix' is a station; remove one")
        if self.file is not None:
            if getattr(self.network, "moving", False):
                raise SettingError("network.moving", "'file' says which stations report; remove it")
            if self.assumed.operator is not None and self.operator.name != "identity":
                raise SettingError("operator", "would be ignored beside 'file' and 'assumed.operator'; keep one")
            for key in _SIMULATION_KEYS:
                if getattr(self, key) is not None:
                    raise SettingError(key, "describes simulated observations, but 'file' supplies them; remove it")
            return self
        if self.error_covariance is None:
            self.fill("error_variance", 1.0)
        if self.matrix is None:
            self.fill("network", AllSites())
        for key, value in zip(_SIMULATION_KEYS, (0.0, 0.0, Outliers()), strict=True):
            self.fill(key, value)
        return self
