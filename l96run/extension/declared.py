"""What a run's method and options say about themselves, as plain values that a result file can hold.

The verdict, the search and the sliders read this, and never the name of a method or of an option.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from l96run.extension.options import Role, Scale
from l96run.extension.quantities import Quantity

UNBOUNDED = 1e100


@dataclass(frozen=True)
class Adjustable:
    """One number of a config, with the range that is legal for it."""

    key: str
    """Dotted, as in the stored config."""
    value: float | None
    """None if it is unset, as is the length of a localization that is switched off."""
    spread: int = 0
    """1 if a larger value gives the background more spread, -1 if less, and 0 if neither."""
    scale: Scale = "log"
    role: Role | None = None
    low: float = -UNBOUNDED
    high: float = UNBOUNDED
    typical: tuple[float, ...] = ()
    """Far-apart values for a first survey. On the scale `variance` they are multiples of a typical R."""
    is_whole: bool = False

    @property
    def origin(self) -> float | None:
        """The value from which steps double or halve the distance.

        It is None on a linear scale, where steps are added.
        """
        return {"linear": None, "factor": 1.0}.get(self.scale, 0.0)

    @property
    def is_on(self) -> bool:
        """Whether the number has an effect that steps can scale. A factor of 1 or a variance of 0 has none."""
        return self.value is not None and (self.origin is None or self.value > self.origin)

    def moved(self, doublings: float) -> float:
        """The value after some steps, each of which doubles its distance from the origin, or adds an eighth of it.

        A number that is off takes its first typical value. One that would leave its range goes halfway to the limit.
        """
        if self.value is None or not self.is_on:
            return self.typical[0] if self.typical and doublings > 0 else self.value or 0.0
        if self.origin is None:
            moved = self.value + doublings * (abs(self.value) or 1.0) / 8
        else:
            moved = self.origin + (self.value - self.origin) * 2**doublings
        if not self.low <= moved <= self.high:
            moved = (self.value + (self.low if moved < self.low else self.high)) / 2
        if self.is_whole:
            return math.ceil(moved) if doublings > 0 else math.floor(moved)
        return moved


@dataclass(frozen=True)
class Traits:
    """The kind of a run's method, with its inflation and screening. The defaults claim nothing."""

    uses_observations: bool = True
    carries_covariance: bool = False
    """Whether it forecasts its own errors, so that inflation applies."""
    screens_reports: bool = False
    """Whether it accepts `robust`, which clips or rejects observations."""
    static_share: float = 0.0
    """The weight of a static B in its background covariance."""
    members: int | None = None
    window: int = 1
    """Cycles whose observations one analysis takes together."""
    weighs_members: bool = False
    """Whether it weighs members by their likelihood, which needs far more of them than a regression does."""
    resamples_states: bool = False
    """Whether one weight stands for a member's whole state, so that the weights collapse in many dimensions."""
    perturbs_observations: bool = False
    linearises: bool = False
    """Whether it forecasts its covariance with the tangent linear model."""
    localization_length: float | None = None
    """The length of the Gaspari-Cohn taper with the same reach. It is None without localization."""
    assumes_heavy_tails: bool = False
    screens_outliers: bool = False
    compensates_bias: bool = False
    adapts_inflation: bool = False


@dataclass(frozen=True)
class Declared:
    traits: Traits = Traits()
    numbers: dict[str, Adjustable] = field(default_factory=dict)
    """By dotted key."""
    quantities: tuple[Quantity, ...] = ()
    """The datasets that the method adds to the built-in ones."""

    def with_role(self, *roles: Role) -> list[Adjustable]:
        return [number for number in self.numbers.values() if number.role in roles]

    @property
    def of_spread(self) -> list[Adjustable]:
        """The numbers that give the background more or less spread."""
        return [number for number in self.numbers.values() if number.spread]

    def assignments(self, key: str, value: float) -> dict[str, Any]:
        """The values of --set that give a number this value, with any keys that must change along with it."""
        number, block = self.numbers[key], key.rpartition(".")[0]
        if number.role == "factor" and number.value is None:
            return {block: value}
        if number.role == "localization_length" and number.value is None:
            return {f"{block}.name": "gaspari_cohn", key: value}
        if number.role == "floor":
            above = self.with_role("first_factor", "ceiling")
            return {key: value} | {one.key: value for one in above if (one.value or math.inf) < value}
        return {key: value}

    def plain(self) -> dict[str, Any]:
        numbers, quantities = (list(map(vars, items)) for items in (self.numbers.values(), self.quantities))
        return {"traits": vars(self.traits), "numbers": numbers, "quantities": quantities}

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> "Declared":
        """The inverse of `plain`. It passes over what a later release has added."""

        def known(kind: Any, values: dict[str, Any]) -> Any:
            return {key: value for key, value in values.items() if key in kind.__dataclass_fields__}

        numbers = (
            Adjustable(**known(Adjustable, one) | {"typical": tuple(one["typical"])}) for one in stored["numbers"]
        )
        quantities = tuple(Quantity(**known(Quantity, one)) for one in stored.get("quantities", ()))
        return cls(Traits(**known(Traits, stored["traits"])), {number.key: number for number in numbers}, quantities)
