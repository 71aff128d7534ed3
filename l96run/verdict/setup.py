"""What a verdict may know of a run besides its innovations. Of another system's output it knows none of this."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from l96run.config.assumed_errors import AssumedErrors
from l96run.extension.declared import Declared, Traits
from l96run.innovations.sums import Sums
from l96run.runtime.arrays import ratio
from l96run.verdict.findings import Remedy
from l96run.verdict.network import UsedNetwork


@dataclass(frozen=True, eq=False)
class Setup:
    """The setting of one type of observation."""

    config: Mapping[str, Any] = field(default_factory=dict)
    declared: Declared = field(default_factory=Declared)
    errors: AssumedErrors | None = None
    network: UsedNetwork | None = None
    """The stations of this type; `all_stations` has those of every type."""
    all_stations: UsedNetwork | None = None
    neighbour_correlation: float = 0.0
    """Of the observation errors, as assumed."""
    overflowed: bool = False
    has_increments: bool = False
    """Whether stations that move have the column `earlier_increment`: the last increment at their new places."""
    run: Sums = field(default_factory=lambda: Sums(0, 0))
    """The series behind the run's summary."""
    is_truncated: bool = False
    """Whether the errors are cut at a bound. At the bound their mean is 0.8 √R, and their variance 0.36 R."""
    r_share: float = 1.0
    """The share of R that is left in the record, where the method took out what persists of the errors."""

    @property
    def traits(self) -> Traits:
        return self.declared.traits

    @property
    def mean_inflation(self) -> float:
        """The factor that the run applied, its burn-in included."""
        return float(ratio(self.run["inflation.sum"].sum(), self.run["inflation.count"].sum()))

    def listed(self, key: str) -> list[dict[str, Any]]:
        """The items of `inflation` or `robust`."""
        value = self.config.get(key)
        return value if isinstance(value, list) else [value] if isinstance(value, dict) else []

    def to_be_tried(self, *remedies: Remedy) -> Remedy:
        """One remedy that leaves all these to be tried, since a single run is too little evidence for them."""
        return sum((remedy.unsure for remedy in remedies), Remedy(TO_VERIFY if self.config else TO_RUN))


CUT_MEAN, CUT_VARIANCE = math.sqrt(2 / math.pi), 1 - 2 / math.pi
TO_VERIFY, TO_RUN = "`l96run diagnose --verify` tests what helps.", "Only another run can test that."


def trying(words: str, changes: dict[str, Any]) -> Remedy:
    """A sure remedy that sets some numbers."""
    return Remedy(f"{words}: try {', '.join(f'{key}: {value:g}' for key, value in changes.items())}.", changes)
