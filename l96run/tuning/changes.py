"""Changes to a run's settings, and the tests that one must pass to be suggested."""

import math
from dataclasses import dataclass, replace

import numpy as np

from l96run.runtime.arrays import ratio
from l96run.tuning.parameters import Settings
from l96run.tuning.scores import Fit

_MATERIAL = 0.1
"""A share of the forecast's error variance, so 5% of its RMSE."""
OF_SPREAD = {1: "overconfident", -1: "underconfident", 0: "improvable"}
OF_R = ("r_too_small", "r_too_large", "noisy_station")


@dataclass(frozen=True)
class Change:
    code: str
    """The verdict that it confirms if it helps."""
    seen: str
    settings: Settings
    is_marginal: bool = False
    """Whether it only adjusts a number that nothing speaks against, and so must gain enough to matter."""


Changes = tuple[Change, ...]


def settings_of(changes: Changes) -> Settings:
    return {key: value for change in changes for key, value in change.settings.items()}


def combined(changes: Changes, *new: Change) -> Changes:
    """A new change takes the place of earlier values of its keys, and of the keys within them."""
    for change in new:
        blocks = tuple(f"{key}." for key in change.settings)
        rests = (
            replace(old, settings={key: one for key, one in old.settings.items() if not f"{key}.".startswith(blocks)})
            for old in changes
        )
        changes = (*(rest for rest in rests if rest.settings), change)
    return changes


def helps(option: Changes, before: Fit, after: Fit) -> bool:
    is_marginal = all(change.is_marginal for change in option)
    return before.is_worse_than(after, _MATERIAL * is_marginal) and (before.is_diverged or not after.is_diverged)


def has_better_r(option: Changes, before: Fit, after: Fit) -> bool:
    if after.is_diverged or not after.excess_over(before).value <= _MATERIAL * before.forecast_variance:
        return before.score == math.inf > after.score and not after.is_diverged
    return _r_error(after) < _r_error(before) or before.is_diverged


def _r_error(fit: Fit) -> float:
    """The mean size of ln(estimated R / assumed R) at the stations."""
    factors = ratio(fit.by_station["r_factor"], fit.by_station["counted"])[fit.is_assimilated]
    return float(np.nanmean(np.abs(np.log(factors.clip(1e-9)))))
