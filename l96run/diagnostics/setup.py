"""What a verdict knows of a run besides its innovations. It goes by the config's keys, so it needs no plug-in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from l96run.runtime.arrays import Array


@dataclass(frozen=True)
class Setup:
    config: dict[str, Any]
    """As stored. That of another system's output has no `method.name` of ours, and so no setting to change."""
    stations: Array
    size: int
    neighbour_correlation: float = 0.0
    """Of the observation errors, as assumed."""
    overflowed: str | None = None
    """'truth' or 'estimate'."""
    is_ours: bool = True
    names: tuple[str, ...] = ()
    """Of the stations, where they are not known by their positions."""

    @property
    def method(self) -> dict[str, Any]:
        return self.config["method"]

    @property
    def assumed(self) -> dict[str, Any]:
        return self.config["observations"].get("assumed", {})

    def listed(self, key: str) -> dict[str, dict[str, Any]]:
        """The items of `inflation` or `robust`, by the dotted key that reaches each."""
        value = self.config.get(key)
        if isinstance(value, list):
            return {f"{key}.{index}": item for index, item in enumerate(value)}
        return {key: value} if isinstance(value, dict) else {}

    def has_robust(self, *names: str) -> bool:
        return any(item["name"] in names for item in self.listed("robust").values())

    @property
    def assumes_heavy_tails(self) -> bool:
        law = self.assumed.get("error_distribution") or self.config["observations"].get("error_distribution")
        return self.method["name"] in ("particle", "lnetf", "rhf") and law is not None and law["name"] != "gaussian"

    @property
    def has_static_b(self) -> bool:
        """Whether that is most of B."""
        return "background" in self.method and self.method.get("ensemble_weight", 0) < 0.3

    @property
    def has_particles(self) -> bool:
        return "jitter" in self.method

    @property
    def takes_inflation(self) -> bool:
        is_filter = "members" in self.method or self.method["name"] == "ekf"
        return bool(self.listed("inflation")) or (is_filter and not self.has_particles)

    @property
    def directions(self) -> float:
        """How many independent errors the ensemble can follow. Weights need far more members than a regression."""
        return self.method["members"] / (5 if self.method["name"] == "lnetf" else 1)

    @property
    def localization_length(self) -> float | None:
        """As a Gaspari-Cohn length. A boxcar reaches about as far as one of half its own."""
        taper = self.method.get("localization", {})
        return taper["length"] / (2 if taper["name"] == "boxcar" else 1) if "length" in taper else None

    @property
    def gaps(self) -> Array:
        """From each station to the next round the ring."""
        ordered = np.sort(self.stations)
        return np.diff(ordered, append=ordered[:1] + self.size)

    @property
    def coverage(self) -> float:
        """Stations for each site, up to 1."""
        return min(1.0, self.stations.size / self.size)
