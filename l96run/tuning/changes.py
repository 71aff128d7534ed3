"""Changes to a config's settings, and the plans that they give."""

import logging
from dataclasses import dataclass, replace
from typing import Any, Literal

from l96run.config.source import SettingOrigin, Source
from l96run.planning.input_files import InputFiles
from l96run.planning.plan import Plan, plan_assimilation
from l96run.verdict.findings import Settings

FACTOR = "inflation.factor"
Must = Literal["matter", "help", "seem_to_help", "not_harm"]
"""What a change's trial must show: a sure gain that is large enough to matter, a sure gain, a likely one, or no loss.

The more evidence the innovations give by themselves, as for a broken station or for R, the less is asked of the score.
"""


@dataclass(frozen=True)
class Change:
    code: str
    """The verdict that it confirms if it is kept."""
    seen: str
    settings: Settings
    must: Must = "help"
    is_number: bool = False
    """Whether it only changes one of the numbers that are searched."""


Changes = tuple[Change, ...]


def settings_of(changes: Changes) -> Settings:
    return {key: value for change in changes for key, value in change.settings.items()}


def combined(changes: Changes, *new: Change) -> Changes:
    """The changes merged. A later one replaces earlier values of its keys, and of the keys within them."""
    for change in new:
        blocks = tuple(f"{key}." for key in change.settings)
        rests = (
            replace(old, settings={key: one for key, one in old.settings.items() if not f"{key}.".startswith(blocks)})
            for old in changes
        )
        changes = (*(rest for rest in rests if rest.settings), change)
    return changes


def without_numbers(changes: Changes) -> Changes:
    return tuple(change for change in changes if not change.is_number)


def value_at(settings: Any, key: str) -> Any:
    for part in key.split("."):
        if isinstance(settings, list) and part.isdecimal() and int(part) < len(settings):
            settings = settings[int(part)]
        else:
            settings = settings.get(part) if isinstance(settings, dict) else None
    return settings


def with_settings(source: Source, settings: Settings) -> Source:
    for key, value in settings.items():
        if key == FACTOR and source.data.get("inflation") in ("none", {"name": "none"}, [], ["none"]):
            source = source.with_value("inflation", None, source.origin)
        source = source.with_value(key, value, SettingOrigin("tuning", source.origin.folder))
    return source


def plan_with(source: Source, settings: Settings, files: InputFiles, moves: bool) -> Plan:
    """The plan of a changed config. It gives no warnings, which would be about settings that the user never wrote."""
    log = logging.getLogger("l96run")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        return plan_assimilation(with_settings(source, settings), files, moves)
    finally:
        log.setLevel(level)


def replanned(plan: Plan, settings: Settings) -> Plan:
    return plan_with(plan.source, settings, plan.files, plan.moves)


def truth_held(plan: Plan, key: str) -> Settings:
    """The setting that keeps a simulated truth as it is while this option of `model` changes."""
    if not (key.startswith("model.") and plan.config.simulates_truth):
        return {}
    value = value_at({"model": plan.config.truth_model.settings()}, key)
    is_inherited = value is not None and value_at(plan.source.data, f"nature.{key}") is None
    return {f"nature.{key}": value} if is_inherited else {}
