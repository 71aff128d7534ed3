"""What a verdict knows of a run besides its innovations. It goes by the config's keys, so it needs no plug-in."""

import math
from dataclasses import dataclass
from typing import Any

from l96run.diagnostics.network import Network


@dataclass(frozen=True)
class Setup:
    config: dict[str, Any]
    """As stored. That of another system's output has no `method.name` of ours, and so no setting to change."""
    network: Network
    neighbour_correlation: float = 0.0
    """Of the observation errors, as assumed."""
    overflowed: str | None = None
    """'truth' or 'estimate'."""
    is_ours: bool = True
    mean_inflation: float = math.nan
    """The factor that the run applied; NaN for a method that takes none."""

    @property
    def size(self) -> int:
        return self.network.grid.size

    @property
    def coverage(self) -> float:
        return self.network.coverage

    @property
    def to_test(self) -> str:
        """A sentence on how to find out what one run cannot show."""
        return "`l96run diagnose --verify` tests what helps." if self.is_ours else "Only another run can test that."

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

    @property
    def adaptive_key(self) -> str | None:
        """That of the adaptive inflation, if there is one."""
        return next((key for key, item in self.listed("inflation").items() if item["name"] == "adaptive"), None)

    def has_robust(self, *names: str) -> bool:
        return any(item["name"] in names for item in self.listed("robust").values())

    @property
    def assumes_heavy_tails(self) -> bool:
        law = self.assumed.get("error_distribution") or self.config["observations"].get("error_distribution")
        return (
            self.method["name"] in ("particle", "lnetf", "lpf", "rhf") and law is not None and law["name"] != "gaussian"
        )

    @property
    def has_static_b(self) -> bool:
        """Whether that is most of B."""
        return "background" in self.method and self.method.get("ensemble_weight", 0) < 0.3

    @property
    def has_particles(self) -> bool:
        return "jitter" in self.method

    @property
    def directions(self) -> float:
        """How many independent errors the ensemble can follow. Weights need far more members than a regression."""
        return self.method["members"] / (5 if self.method["name"] in ("lnetf", "lpf") else 1)

    @property
    def localization_length(self) -> float | None:
        """As a Gaspari-Cohn length. A boxcar reaches about as far as one of half its own."""
        taper = self.method.get("localization", {})
        return taper["length"] / (2 if taper["name"] == "boxcar" else 1) if "length" in taper else None
