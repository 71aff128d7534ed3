"""The combinations under `sweep:`."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from l96run.batch.cases import Setting, read_cases, require_sweepable
from l96run.config.source import SettingOrigin, Source
from l96run.config.yaml_writer import one_line
from l96run.runtime.errors import InputError, excerpt
from l96run.storage.sweep_file import CASES

MAX_RUNS = 100_000
_MAX_KEYS = 20


@dataclass(frozen=True)
class SweepGrid:
    base: Source
    """The config without its `sweep` block."""
    axes: dict[str, list[Any]]
    """The values of `cases` are their names."""
    origins: dict[str, SettingOrigin]
    cases: dict[str, list[Setting]]
    block: dict[str, Any]
    """The `sweep` block, with its ranges written out."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def values(self, run: int) -> dict[str, Any]:
        place = np.unravel_index(run, self.shape)
        return {key: values[index] for (key, values), index in zip(self.axes.items(), place, strict=True)}

    def assignments(self, run: int) -> list[str]:
        return [f"{key}={one_line(value)}" for key, value in self.values(run).items()]

    def source(self, run: int) -> Source:
        source, settings = self.base, list[Setting]()
        for key, value in self.values(run).items():
            settings += self.cases[value] if key == CASES else [Setting(key, value, self.origins[key])]
        # Whole blocks first, so that `method` and `method.members` can be swept together.
        for setting in sorted(settings, key=lambda setting: setting.key.count(".")):
            source = source.with_value(*setting)
        return source


def read_grid(source: Source) -> SweepGrid:
    block = source.data.get("sweep")
    if not isinstance(block, dict) or not block:
        raise source.located(
            ("sweep",), "needs dotted keys with their values, such as 'inflation.factor: [1.02, 1.05]'"
        )
    if len(block) > _MAX_KEYS:
        raise source.located(("sweep",), f"has more than the limit of {_MAX_KEYS} keys; split it")
    block, cases = read_cases(source, block)
    axes = {}
    for key, given in block.items():
        try:
            axes[key] = list(cases) if key == CASES else _axis(key, given, source)
        except ValueError as error:
            raise source.located(("sweep", key), str(error)) from None
    runs = math.prod(map(len, axes.values()))
    if runs > MAX_RUNS:
        raise source.located(("sweep",), f"has {runs:,} runs, above the limit of {MAX_RUNS:,}; thin it out or split it")
    base = replace(source, data={key: value for key, value in source.data.items() if key != "sweep"})
    origins = {key: source.origin_of(("sweep", key)) for key in axes}
    return SweepGrid(base, axes, origins, cases, {key: block[key] if key == CASES else axes[key] for key in axes})


def _axis(key: str, given: Any, source: Source) -> list[Any]:
    require_sweepable(key, source, f"sweep.{key}=[...]")
    values = _range(given) if isinstance(given, dict) else given
    if not isinstance(values, list) or not values:
        raise InputError(f"needs a list of values, or a range such as {{from: 1, to: 5}} (got {excerpt(given)})")
    seen = set()
    for value in values:
        label = value if isinstance(value, int | float) else one_line(value)
        if label in seen:
            raise InputError(f"lists {excerpt(value)} twice; remove one")
        seen.add(label)
    return values


def _range(given: dict[str, Any]) -> list[Any]:
    if not {"from", "to"} <= given.keys() <= {"from", "to", "step"}:
        raise InputError("a range has from, to and optionally step; to sweep a nested key, join its parts with dots")
    numbers = [given["from"], given["to"], given.get("step", 1)]
    if not all(type(number) in (int, float) and math.isfinite(number) for number in numbers):
        raise InputError(f"a range is made of numbers, with decimal points (got {excerpt(given)})")
    first, last, step = (Decimal(repr(number)) for number in numbers)  # So that 1.0 + 3 x 0.1 is 1.3.
    if step == 0 or (last - first) / step < 0:
        raise InputError(f"never gets from {first} to {last} in steps of {step}; change the step")
    if "step" not in given and (last - first) != int(last - first):
        raise InputError(f"steps of 1 miss {last}; add a step")
    count = int((last - first) / step) + 1
    if count > MAX_RUNS:
        raise InputError(f"has {count:,} values, above the limit of {MAX_RUNS:,} runs; use a larger step")
    kind = int if first == int(first) and step == int(step) else float
    return [kind(first + index * step) for index in range(count)]
