"""The settings that give a background more or less spread. Each names only keys that the method takes.

The steps are sized for Lorenz-96, and lean to the safe side: too much spread costs a little, and too little all.
"""

import math

import numpy as np

from l96run.diagnostics.findings import Settings, Suggestion
from l96run.diagnostics.measures import Measures
from l96run.diagnostics.setup import Setup
from l96run.diagnostics.suggestions import rounded, to_be_tested

_MOST_PARTICLES = 4000


def more_particles(setup: Setup) -> Suggestion:
    if setup.size > 10:
        return Suggestion(f"Particles suit a few variables, and this model has {setup.size}: use letkf, lnetf or lpf.")
    members, jitter = setup.method["members"], setup.method["jitter"]
    changes: Settings = {"method.jitter": rounded(max(1.0, min(2.5, 2 * jitter)))} if jitter < 2.5 else {}
    if _members_can_change(setup) and members < _MOST_PARTICLES:
        changes["method.members"] = min(max(100, 4 * members), _MOST_PARTICLES)
    if not changes:
        return Suggestion("With so many particles and so much jitter, check the model and R, or use etkf.")
    return Suggestion(f"Raise {' and '.join(changes)}.", changes)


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


def more_spread(setup: Setup, found: Measures, has_diverged: bool) -> Suggestion:
    """For a filter that forecasts its own errors."""
    if setup.has_particles:
        return more_particles(setup)
    if not setup.is_ours:
        return Suggestion("Give the background more variance, as by inflation; few members also need localization.")
    if math.isnan(setup.mean_inflation):
        return to_be_tested(setup)
    sampling = against_sampling_error(setup)
    if (setup.method.get("certainty") or 0) > 1:
        return sampling + Suggestion("Lower method.certainty.", {"method.certainty": 1})
    if _has_blind_stretch(setup):
        return sampling + _for_blind_stretch(setup)
    if setup.coverage < 0.3 and (found.gain > 0.5 or "members" not in setup.method):
        text = "With so few sites observed, more inflation may overflow between them: observe more, if you can."
        return sampling + Suggestion(text) + to_be_tested(setup)
    now, least = _log_inflation(setup), _least_log_inflation(setup, found)
    if sampling.suggested and (now > least or not has_diverged):
        return sampling
    if setup.adaptive_key and len(setup.listed("inflation")) == 1:
        return sampling + _more_adaptive(setup, setup.adaptive_key, 2 * least, has_diverged)
    wanted = max(2.5 * now, 2 * least) if has_diverged else max(2 * now, 1.2 * least)
    return sampling + _inflation(setup, 1.2 * least if sampling.suggested else min(wanted, now + 0.35), raises=True)


def _more_adaptive(setup: Setup, key: str, log_least: float, has_diverged: bool) -> Suggestion:
    """It raises itself when the innovations are large, so only its limits can be at fault."""
    item = setup.listed("inflation")[key]
    if item["maximum"] < 3 and setup.mean_inflation >= item["maximum"] ** 0.7:
        return _trying("The adaptive inflation is held at its maximum", {f"{key}.maximum": 3.0})
    least = 1 + rounded(math.expm1(max(log_least, 2 * math.log(item["minimum"]))))
    changes = {f"{key}.{name}": least for name in ("minimum", "initial", "maximum") if item[name] < least}
    higher = _trying("Raise the adaptive inflation's minimum", changes)
    return higher if has_diverged and least < 2 else to_be_tested(setup, higher)


def less_spread(setup: Setup, found: Measures) -> Suggestion:
    if not setup.is_ours:
        return Suggestion("Give the background less variance, as by less inflation.")
    suggestion = _less_inflation(setup, found)
    static_part = (1 - setup.method.get("ensemble_weight", 1)) * setup.method.get("background", {}).get("variance", 0)
    if static_part > 0.3 * found.background_variance:
        return suggestion + scaled_b(setup, 0.3)
    return suggestion if suggestion.text else Suggestion("Less spread may make it diverge.") + to_be_tested(setup)


def is_only_cautious(setup: Setup, found: Measures) -> bool:
    """Whether the gain exceeds the best by no more than the least safe inflation adds to it, which is no fault."""
    best = found.gain * math.sqrt(max(0.0, 1 + 2 * found.shortfall.value)) if found.shortfall.value < 0 else 0.0
    return setup.is_ours and found.gain - best < 1.35 * _least_log_inflation(setup, found)


def _less_inflation(setup: Setup, found: Measures) -> Suggestion:
    """Nothing if the inflation is already as low as is safe."""
    items, now, least = setup.listed("inflation"), _log_inflation(setup), _least_log_inflation(setup, found)
    if (key := setup.adaptive_key) and math.log(items[key]["minimum"]) > least:
        return _trying("Lower the adaptive inflation's minimum", {f"{key}.minimum": 1.0})
    if all(item["name"] in ("multiplicative", "adaptive") for item in items.values()) and now < 1.35 * least:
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


def closer_start(setup: Setup, error: float, assumed: float) -> Suggestion:
    """`error` and `assumed` are the variances of the first background. With no settings if only a file can help."""
    initial = setup.config.get("initial", {})
    if "variance" in initial and error > 4 * assumed:
        return _trying("Give the start the spread that its error has", {"initial.variance": rounded(error)})
    if "file" not in initial and initial.get("variance", 0) > 1 and "file" not in setup.config["observations"]:
        return _trying("Start closer", {"initial.variance": 1.0})
    return Suggestion("Give a closer start in initial.file, such as a late analysis of a run with more spread.")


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
    return Suggestion(f"{members} members are few for {setup.size} sites: raise method.members, or use letkf.", more)


def _members_can_change(setup: Setup) -> bool:
    initial = setup.config.get("initial", {})
    return "file" not in initial or "variance" in initial


def _has_blind_stretch(setup: Setup) -> bool:
    length = setup.localization_length
    return length is not None and 2 * setup.network.remoteness.max() > max(10, 3 * length)


def _for_blind_stretch(setup: Setup) -> Suggestion:
    text = "A fixed inflation builds up in the network's gap, where no observation takes it back."
    if not setup.adaptive_key:
        return Suggestion(f"{text} Set inflation: adaptive, which fades there.", {"inflation": "adaptive"})
    items = setup.listed("inflation")
    if fixed := {f"{key}.factor": 1.0 for key, item in items.items() if item.get("factor", 1) > 1}:
        return Suggestion(text) + _trying("Leave it to the adaptive one", fixed)
    return Suggestion("The network has a gap that no analysis reaches: spread the stations evenly.")


def _log_inflation(setup: Setup) -> float:
    return sum(math.log(item.get("factor", 1)) for item in setup.listed("inflation").values())


def _least_log_inflation(setup: Setup, found: Measures) -> float:
    """Nonlinearity asks for more as the cycles lengthen, and of an EKF or perturbed observations."""
    base = {"ekf": 0.09 / setup.coverage**0.75, "enkf": 0.09}.get(setup.method["name"], 0.04 / setup.coverage**0.5)
    return base + 0.2 * max(0.0, 0.93 - found.memory)


def _inflation(setup: Setup, log_factor: float, raises: bool) -> Suggestion:
    """`log_factor` is that wanted of all fixed factors together. Other kinds move by a fixed step."""
    items, now = setup.listed("inflation"), _log_inflation(setup)
    fixed = sorted((key for key, item in items.items() if "factor" in item), key=lambda key: -items[key]["factor"])
    changes: Settings = {}
    if [set(item) for item in items.values()] in ([], [{"name", "factor"}]):
        changes["inflation"] = 1 + rounded(math.expm1(log_factor))
    elif fixed and (raises or log_factor < now):
        changes[f"{fixed[0]}.factor"] = max(1.0, items[fixed[0]]["factor"] * math.exp(log_factor - now))
    else:
        for key, item in items.items():
            if "variance" in item:
                changes[f"{key}.variance"] = max(4 * item["variance"], 0.002) if raises else item["variance"] / 3
            elif "weight" in item and not (raises and item["weight"] >= 0.95):
                changes[f"{key}.weight"] = min(0.95, item["weight"] + 0.2) if raises else 0.7 * item["weight"]
    changes = {key: rounded(value, 4 if value > 1 else 2) for key, value in changes.items()}
    return _trying("Raise inflation" if raises else "Lower the inflation", changes) if changes else to_be_tested(setup)


def _trying(words: str, changes: Settings) -> Suggestion:
    return Suggestion(f"{words}: try {', '.join(f'{key}: {value:g}' for key, value in changes.items())}.", changes)
