"""The settings to change for a fault of the observations or of a minimiser. Each names only keys that the run takes."""

import math

import numpy as np

from l96run.diagnostics.findings import Suggestion
from l96run.diagnostics.setup import Setup
from l96run.observations.covariance import MAX_CORRELATED_STATIONS, exponential_correlation
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError

_R_KEY = "observations.assumed.error_variance"
_LONGEST_LIST = 200
_USUAL_CLIP = {"huber": 2.5, "reject": 4.0}


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def new_r(setup: Setup, assumed: Array, is_steady: bool, factors: Array | float) -> Suggestion:
    """`assumed` and `factors` are by station. `is_steady` says whether each station's R stays the same in time."""
    values, earlier = np.nan_to_num(assumed, nan=np.nanmedian(assumed)) * factors, setup.assumed.get("factor") or 1
    can_change = setup.is_ours and not setup.assumed.get("adaptive")
    is_plain = can_change and is_steady and "error_covariance" not in setup.assumed
    if is_plain and values.max() < 1.01 * values.min():
        return Suggestion(f"Try {_R_KEY}: {values.mean() / earlier:.2g}.", {_R_KEY: rounded(values.mean() / earlier)})
    if is_plain and np.ndim(factors) and values.size <= _LONGEST_LIST:
        return Suggestion(
            f"Give each station its own value in {_R_KEY}.", {_R_KEY: list(map(rounded, values / earlier))}
        )
    if np.ndim(factors):
        return Suggestion("Give it a larger R, or leave it out.")
    key, factor = "observations.assumed.factor", rounded(earlier * float(factors))
    return (
        Suggestion(f"Try {key}: {factor:g}.", {key: factor})
        if can_change
        else Suggestion(f"Multiply R by {factors:.2g}.")
    )


def new_correlation(setup: Setup, correlation: float) -> Suggestion:
    key, gap = "observations.assumed.error_correlation_length", setup.network.spacing
    if not setup.is_ours:
        return Suggestion("Put that correlation in R, or thin the stations.")
    length = rounded(-gap / math.log(min(correlation, 0.99))) if correlation > 0.1 else 0.0
    if correlation < -0.1 or not gap > 0 or "error_covariance" in setup.assumed or not _can_correlate(setup, length):
        return Suggestion("Give the whole of R in observations.assumed.error_covariance.")
    return Suggestion(f"Try {key}: {length:g}.", {key: length})


def _can_correlate(setup: Setup, length: float) -> bool:
    grid, positions = setup.network.grid, setup.network.positions
    if length and setup.network.is_used.size > MAX_CORRELATED_STATIONS:
        return False
    try:  # On a cylinder or torus, a long one is no correlation.
        if length and positions is not None and grid.ndim > 1:
            exponential_correlation(positions, grid, length)
    except SettingError:
        return False
    return True


def against_outliers(setup: Setup, share: float) -> Suggestion:
    if not setup.is_ours:
        return Suggestion("Clip or reject large innovations, if the filter does not.")
    items = setup.listed("robust")
    name = "reject" if share > 0.06 else "huber"  # Clipping breaks down sooner than rejection does.
    if setup.has_robust("reject", name):
        return Suggestion("The robust update limits them, but they inflate the variances.")
    others = [item for item in items.values() if item["name"] != "huber"]
    return Suggestion(f"Set robust: {name}.", {"robust": [{"name": name}, *others] if others else name})


def wider_clip(setup: Setup) -> Suggestion:
    """Nothing if each clip is the usual one or wider."""
    suggestion = Suggestion()
    for key, item in setup.listed("robust").items():
        usual = _USUAL_CLIP.get(item["name"])
        if usual is not None and item.get("clip", 0) < 0.8 * usual:
            change = {f"{key}.clip": usual} if "clip" in item else {key: item["name"]}
            suggestion += Suggestion(f"Raise the clip of {item['name']} to {usual:g}.", change)
    return suggestion


def shorter_window(setup: Setup) -> Suggestion:
    window = setup.method.get("window", 1)
    if window < 8:
        return Suggestion("Allow more iterations" + (", or shorten method.window." if window > 1 else "."))
    shift = {"method.shift": window // 2} if setup.method.get("shift", 0) > window // 2 else {}
    return Suggestion("Shorten method.window, or allow more iterations.", {"method.window": window // 2, **shift})


def withholding(setup: Setup, numbers: list[int]) -> Suggestion:
    them = "it" if len(numbers) == 1 else "them"
    if not setup.is_ours:
        return Suggestion(f"Check {them}, and leave {them} out meanwhile.")
    key, earlier = "observations.withhold", setup.config["observations"].get("withhold") or []
    withheld = sorted({*earlier, *numbers})
    return Suggestion(f"Withhold {them}: set {key}: {withheld}.", {key: withheld})


def to_be_tested(setup: Setup, *suggestions: Suggestion) -> Suggestion:
    """In place of suggestions for which one run is too little evidence."""
    return Suggestion(setup.to_test, untested=tuple(one.suggested for one in suggestions if one.suggested))
