"""What a verdict is made of."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from l96run.config.assumed_errors import WITHHOLD

Settings = dict[str, Any]
"""New values by dotted key."""
OPEN = ("inconclusive", "too_short")
"""The codes that name no fault, and yet do not clear a run."""
NO_FAULT = ("consistent", "unused", *OPEN)


@dataclass(frozen=True)
class Remedy:
    """Words of advice, and the settings that go with them."""

    text: str = ""
    sure: Settings = field(default_factory=dict)
    """Safe without a run, so they go into `suggested`."""
    to_try: tuple[Settings, ...] = ()
    """Alternatives that might help, but that only a run can judge. They are the first moves of the search."""

    def __add__(self, other: "Remedy") -> "Remedy":
        return Remedy(f"{self.text} {other.text}".strip(), self.sure | other.sure, self.to_try + other.to_try)

    @property
    def unsure(self) -> "Remedy":
        """The same settings without their words, all of them left to be tried."""
        return Remedy(to_try=(self.sure, *self.to_try) if self.sure else self.to_try)


@dataclass(frozen=True)
class Finding:
    code: str
    seen: str
    """What the test found, in whole sentences."""
    remedy: Remedy = Remedy()
    type: str | None = None
    """The name of the type of observation; None if it concerns the whole run."""
    stations: tuple[int, ...] = ()
    """The stations that it names, by their numbers in a config, the worst first."""
    cycles: tuple[int, int] | None = None
    """The first and last cycle, from 1, of a fault that did not last the whole run. They are those of whole batches."""
    size: float | None = None
    """The test's statistic, such as the factor on R or a correlation."""
    fields: tuple[str, ...] = ()
    """The fields that the truth shows to be wrong."""

    @property
    def text(self) -> str:
        return f"{self.seen} {self.remedy.text}".strip()

    @property
    def suggested(self) -> Settings:
        return self.remedy.sure


def verdict_keys(findings: Iterable[Finding]) -> dict[str, Any]:
    """The keys `verdict`, `advice` and `suggested` of `diagnose --json`."""
    findings, suggested = list(findings), Settings()
    for key, value in (item for finding in findings for item in finding.suggested.items()):
        earlier = suggested.get(key, []) if key == WITHHOLD else None  # Each type may withhold its own stations.
        suggested[key] = value if earlier is None else [*earlier, *(one for one in value if one not in earlier)]
    codes = list(dict.fromkeys(finding.code for finding in findings))
    faults = [code for code in codes if code not in NO_FAULT]
    return {
        "verdict": ",".join(faults or (["inconclusive"] if len(codes) > 1 else codes)),
        "advice": " ".join(finding.text for finding in findings),
        "suggested": suggested,
    }
