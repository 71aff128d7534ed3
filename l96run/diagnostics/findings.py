"""What a verdict is made of."""

from dataclasses import dataclass, field
from typing import Any

Settings = dict[str, Any]
"""New values by dotted key."""


@dataclass(frozen=True)
class Suggestion:
    text: str = ""
    suggested: Settings = field(default_factory=dict)
    untested: tuple[Settings, ...] = ()

    def __add__(self, other: "Suggestion") -> "Suggestion":
        text = f"{self.text} {other.text}".strip()
        return Suggestion(text, self.suggested | other.suggested, self.untested + other.untested)


@dataclass(frozen=True)
class Finding:
    code: str
    text: str
    """What was seen, and then the advice."""
    suggested: Settings = field(default_factory=dict)
    untested: tuple[Settings, ...] = ()
    """Changes that might help, but that one run is too little evidence to suggest."""
    seen: str = ""
    """The text without the advice."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "seen", self.seen or self.text)

    @classmethod
    def of(cls, code: str, seen: str, advice: Suggestion) -> "Finding":
        return cls(code, f"{seen} {advice.text}".strip(), advice.suggested, advice.untested, seen)


def verdict_keys(findings: list[Finding]) -> dict[str, Any]:
    """As in `diagnose --json`."""
    return {
        "verdict": ",".join(finding.code for finding in findings),
        "advice": " ".join(finding.text for finding in findings),
        "suggested": {key: value for finding in findings for key, value in finding.suggested.items()},
    }
