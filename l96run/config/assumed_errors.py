"""How the R that a method assumes is composed of a config's keys, and which keys change it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from l96run.runtime.arrays import Array

WITHHOLD = "observations.withhold"


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True, eq=False)
class AssumedErrors:
    """The assumed errors of one type of observation: R = `assumed.factor` × the variances × their correlation.

    The variances are those under `assumed`, or else a file's, or else the true ones. Each method returns dotted keys
    and values, and keeps the pattern of R, so a station that was switched off stays off. It returns no key where the
    config has no way to say it.
    """

    settings: Mapping[str, Any]
    """The block that describes the type: `observations`, or an entry of its `types`."""
    stations: Array
    """The numbers of the type's stations among all the stations."""
    prefix: str = "observations"
    has_file: bool = False
    """Whether the observations come from a file, which may give variances of its own."""
    in_use: Array | None = None
    """Each station's R as a run used it, if that is known and stayed the same. NaN where it never reported."""
    shared: Mapping[str, Any] = field(default_factory=dict)
    """The block `observations.assumed` of a config with types, which holds for all of them."""

    @classmethod
    def of(
        cls, observations: Mapping[str, Any], stations: Array, name: str | None = None, in_use: Array | None = None
    ) -> Self:
        """From the plain `observations` of a config. `name` is that of the type, if it has `types`."""
        types = observations.get("types") or {}
        settings, prefix = (types[name], f"observations.types.{name}") if types else (observations, "observations")
        has_file = bool(settings.get("file") is not None or observations.get("file") is not None)
        return cls(settings, stations, prefix, has_file, in_use, (types and observations.get("assumed")) or {})

    @property
    def assumed(self) -> Mapping[str, Any]:
        return self.settings.get("assumed") or {}

    @property
    def is_learnt(self) -> bool:
        """Whether the run estimates a factor on R itself, so that a new one would only change its start."""
        return bool(self.assumed.get("adaptive") or self.shared.get("adaptive"))

    @property
    def factor(self) -> float:
        return self.assumed.get("factor") or 1.0

    @property
    def is_matrix(self) -> bool:
        """Whether a whole matrix under `assumed` gives R, beside which no variance or length can be set."""
        return self.assumed.get("error_covariance") is not None

    @property
    def variances(self) -> Array | None:
        """Each station's R without the factor, or None if a list of variances cannot express it."""
        if self.is_matrix:
            return None
        given = self.assumed.get("error_variance")
        if given is None and not self.has_file:
            given = self.settings.get("error_variance")
        if given is not None:
            return np.full(self.stations.size, given, float)
        if self.in_use is None or np.isnan(self.in_use).all():
            return None
        return (
            np.nan_to_num(self.in_use, nan=np.nanmedian(self.in_use)) / self.factor / (self.shared.get("factor") or 1)
        )

    @property
    def of_type(self) -> str:
        """Words such as ' for gauge', or none if the config has no types."""
        return f" for {self.prefix.removeprefix('observations.types.')}" * (self.prefix != "observations")

    def key(self, name: str) -> str:
        return f"{self.prefix}.assumed.{name}"

    def rescaled(self, factor: float, digits: int = 2) -> dict[str, Any]:
        """The keys that multiply R by a factor at all the type's stations."""
        variances = self.variances
        if variances is not None and (variances == variances[0]).all():
            return {self.key("error_variance"): rounded(factor * variances[0], digits)}
        return {self.key("factor"): rounded(factor * self.factor, digits)}

    def rescaled_at(self, factors: Mapping[int, float], others: float = 1.0, digits: int = 2) -> dict[str, Any]:
        """The keys that multiply R by a factor at some stations, by their numbers, and by `others` at the rest."""
        if (variances := self.variances) is None:
            return {}
        changes = (factors.get(number, others) for number in self.stations.tolist())
        values = [r if by == 1 else rounded(r * by, digits) for r, by in zip(variances.tolist(), changes, strict=True)]
        return {self.key("error_variance"): values}

    def as_list(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The same settings, with a new factor multiplied into the variances if the config lists those and has none."""
        factor, variances, key = self.key("factor"), self.variances, self.key("error_variance")
        if variances is None or self.assumed.get("factor") or factor not in settings or key in settings:
            return settings
        values = [rounded(settings[factor] * r, 12) for r in variances.tolist()]
        return {name: value for name, value in settings.items() if name != factor} | {key: values}

    def correlated(self, length: float) -> dict[str, Any]:
        """The keys that set the correlation exp(-r / length) between stations; 0 makes them independent."""
        return {} if self.is_matrix else {self.key("error_correlation_length"): rounded(length)}

    def persisting(self, autocorrelation: float) -> dict[str, Any]:
        """The keys that set this correlation of a station's errors from one cycle to the next."""
        return {self.key("error_autocorrelation"): rounded(autocorrelation)}

    def biased(self, more: float | Array, digits: int = 2) -> dict[str, Any]:
        """The keys that add `more` to the assumed bias: one number, or one for each of the type's stations."""
        bias = np.asarray(self.assumed.get("bias") or 0.0) + more
        values = [rounded(one, digits) for one in np.ravel(bias)]
        return {self.key("bias"): values if np.ndim(bias) else values[0]}


def withholding(observations: Mapping[str, Any], stations: Iterable[int]) -> dict[str, Any]:
    """The setting that withholds these stations for the whole run, beside all that is withheld already."""
    earlier = observations.get("withhold") or []
    whole = sorted({*(one for one in earlier if isinstance(one, int)), *map(int, stations)})
    return {WITHHOLD: [*whole, *(one for one in earlier if not isinstance(one, int))]}
