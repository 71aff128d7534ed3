"""The settings to change for each fault, and their new values. A cure names only keys that the method has.

The steps are sized for Lorenz-96, and lean to the safe side: too much spread costs a little, and too little all.
"""

import math
from typing import Any

import numpy as np

from l96run.diagnostics.findings import Suggestion
from l96run.diagnostics.measures import Measures
from l96run.diagnostics.setup import Setup
from l96run.runtime.arrays import Array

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
    key, gap = "observations.assumed.error_correlation_length", float(np.median(setup.gaps))
    if not setup.is_ours:
        return Suggestion("Put that correlation in R, or thin the stations.")
    if correlation < -0.1 or not gap > 0 or "error_covariance" in setup.assumed:
        return Suggestion("Try observations.assumed.error_covariance.")
    length = rounded(-gap / math.log(min(correlation, 0.99))) if correlation > 0.1 else 0.0
    return Suggestion(f"Try {key}: {length:g}.", {key: length})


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


def more_particles(setup: Setup) -> Suggestion:
    if setup.size > 10:
        return Suggestion(f"No affordable number of particles can cover {setup.size} variables: use letkf or lnetf.")
    changes = {"method.jitter": rounded(max(1.0, min(2.5, 2 * setup.method.get("jitter", 0))))}
    if _members_can_change(setup):
        changes["method.members"] = max(100, 4 * setup.method["members"])
    return Suggestion("Raise method.members and method.jitter.", changes)


def best_gain(found: Measures) -> float:
    """For a static B. A filter with g times the best gain has the shortfall (1/g² - 1)/2."""
    step = math.sqrt(min(max(1 + 2 * np.nan_to_num(found.shortfall.value), 0.08), 25))
    return min(found.gain * step, max(found.gain, 0.9 - 0.55 * found.memory))


def scaled_b(setup: Setup, factor: float) -> Suggestion:
    background, words = setup.method["background"], "Enlarge B" if factor > 1 else "Shrink B"
    for option in ("variance", "scale"):
        if option in background:
            key, value = f"method.background.{option}", rounded(background[option] * factor)
            return Suggestion(f"{words}: try {key}: {value:g}.", {key: value})
    return Suggestion(f"{words} (method.background) to {factor:.2g} times its size.")


def more_spread(setup: Setup, found: Measures, is_lost: bool) -> Suggestion:
    """For a filter that forecasts its own errors."""
    if setup.has_particles:
        return more_particles(setup)
    if not setup.takes_inflation:
        return Suggestion(
            "Give the background more variance, as by inflation; a small ensemble also needs localization."
        )
    sampling = against_sampling_error(setup)
    if (setup.method.get("certainty") or 0) > 1:
        return sampling + Suggestion("Lower method.certainty.", {"method.certainty": 1})
    if _has_blind_stretch(setup):
        return sampling + _for_blind_stretch(setup)
    if setup.coverage < 0.3 and (found.gain > 0.5 or "members" not in setup.method):
        return sampling + Suggestion("Too few sites are observed for more inflation to help: observe more of them.")
    now, least = _log_inflation(setup), _least_log_inflation(setup, found)
    if sampling.suggested and (now > least or not is_lost):
        return sampling
    wanted = max(2.5 * now, 2 * least) if is_lost else max(2 * now, 1.2 * least)
    return sampling + _inflation(setup, 1.2 * least if sampling.suggested else min(wanted, now + 0.35), raises=True)


def less_spread(setup: Setup, found: Measures) -> Suggestion:
    """Nothing if the inflation is already as low as is safe."""
    if not setup.is_ours:
        return Suggestion("Give the background less variance, as by less inflation.")
    suggestion = _less_inflation(setup, found)
    static_part = (1 - setup.method.get("ensemble_weight", 1)) * setup.method.get("background", {}).get("variance", 0)
    return suggestion + scaled_b(setup, 0.3) if static_part > 0.3 * found.background_variance else suggestion


def _less_inflation(setup: Setup, found: Measures) -> Suggestion:
    now, least = _log_inflation(setup), _least_log_inflation(setup, found)
    items = setup.listed("inflation").values()
    if not items or (all(item["name"] in ("multiplicative", "adaptive") for item in items) and now < 1.35 * least):
        return Suggestion()
    wanted = max(least, now * (0.3 if found.shortfall.value < -0.36 and now > 0.3 else 0.5))
    # Inflation may be all that holds a small ensemble on the truth.
    return _inflation(setup, wanted, raises=False) + against_sampling_error(setup)


def after_runaway_spread(setup: Setup) -> Suggestion:
    """The innovations were in order up to an overflow, so it came from where no station looks."""
    if not setup.listed("inflation"):
        return Suggestion("Observe more sites, or spread them evenly.")
    if _has_blind_stretch(setup):
        return _for_blind_stretch(setup)
    return _inflation(setup, 0.4 * _log_inflation(setup), raises=False) + Suggestion("Or observe more sites.")


def against_sampling_error(setup: Setup) -> Suggestion:
    """Nothing if the ensemble is large enough for what each analysis reaches."""
    members, length = setup.method.get("members"), setup.localization_length
    if members is None or setup.size < 16:
        return Suggestion()
    is_lorenz96 = setup.config["model"].get("name", "").startswith("lorenz96")
    suited = rounded(max(1.0, 0.4 * setup.directions))
    is_stochastic = setup.method["name"] == "enkf"
    if length is not None:
        if not is_lorenz96 or length <= 0.6 * setup.directions:
            return Suggestion()
        key = "method.localization.length"
        return Suggestion(f"For {members} members, shorten {key}.", {key: suited})
    needed = math.ceil((0.9 if is_stochastic else 0.5) * setup.size / math.sqrt(setup.coverage))
    if setup.directions >= needed:
        return Suggestion()
    if "localization" in setup.method:
        taper = {"method.localization.name": "gaspari_cohn", "method.localization.length": min(5.0, suited)}
        return Suggestion(f"For {members} members, set method.localization.", taper if is_lorenz96 else {})
    more = {"method.members": math.ceil(1.4 * needed)} if needed <= 150 and _members_can_change(setup) else {}
    return Suggestion(
        f"{members} members are too few for {setup.size} sites: raise method.members, or use letkf.", more
    )


def _members_can_change(setup: Setup) -> bool:
    initial = setup.config.get("initial", {})
    return "file" not in initial or "variance" in initial


def _has_blind_stretch(setup: Setup) -> bool:
    return setup.localization_length is not None and setup.gaps.max() > max(10, 3 * setup.localization_length)


def _for_blind_stretch(setup: Setup) -> Suggestion:
    text = "A fixed inflation builds up in the network's gap, where no observation takes it back."
    if all(item["name"] == "adaptive" for item in setup.listed("inflation").values()) and setup.listed("inflation"):
        return Suggestion("The network has a gap that no analysis reaches: spread the stations evenly.")
    return Suggestion(f"{text} Set inflation: adaptive, which fades there.", {"inflation": "adaptive"})


def _log_inflation(setup: Setup) -> float:
    return sum(math.log(item.get("factor", 1)) for item in setup.listed("inflation").values())


def _least_log_inflation(setup: Setup, found: Measures) -> float:
    """Nonlinearity asks for more as the cycles lengthen, and of an EKF or perturbed observations."""
    base = {"ekf": 0.09 / setup.coverage**0.75, "enkf": 0.09}.get(setup.method["name"], 0.04 / setup.coverage**0.5)
    return base + 0.2 * max(0.0, 0.93 - found.memory)


def _inflation(setup: Setup, log_factor: float, raises: bool) -> Suggestion:
    """`log_factor` is that wanted of all fixed factors together. Other kinds move by a fixed step."""
    items, words = setup.listed("inflation"), "Raise inflation" if raises else "Lower the inflation"
    others = {key: item for key, item in items.items() if "variance" in item or "weight" in item}
    fixed = [key for key, item in items.items() if "factor" in item]
    changes: dict[str, Any] = {}
    if not others and len(items) < 2:
        if not (fixed or raises):
            return Suggestion(f"{words}.")
        changes["inflation"] = 1 + rounded(math.expm1(log_factor))
    elif fixed and (raises or log_factor < _log_inflation(setup)):
        factor = items[fixed[0]]["factor"] * math.exp(log_factor - _log_inflation(setup))
        changes[f"{fixed[0]}.factor"] = max(1.0, factor)
    else:
        for key, item in others.items():
            if "variance" in item:
                changes[f"{key}.variance"] = max(4 * item["variance"], 0.002) if raises else item["variance"] / 3
            else:
                changes[f"{key}.weight"] = min(0.95, item["weight"] + 0.2) if raises else 0.7 * item["weight"]
    changes = {key: rounded(value, 4 if value > 1 else 2) for key, value in changes.items()}
    values = ", ".join(f"{key}: {value:g}" for key, value in changes.items())
    return Suggestion(f"{words}: try {values}." if values else f"{words}.", changes)
