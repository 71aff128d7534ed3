"""The remedies that give a background more or less spread. They turn only numbers that are declared to do so.

Too much spread costs a little, and too little costs all. So a step up is sure unless the spread could build up where no
station takes it back, and a step down only if it leaves the gain above the best.
"""

import math

import numpy as np

from l96run.config.assumed_errors import rounded
from l96run.extension.declared import Adjustable
from l96run.innovations.sums import Estimate
from l96run.runtime.arrays import ratio
from l96run.verdict import sizes
from l96run.verdict.evidence import Evidence
from l96run.verdict.findings import Remedy, Settings
from l96run.verdict.setup import Setup, trying

MOSTLY = 0.7
"""A B with this share of a static part is tuned by that part's size."""
LARGEST_STEP = 0.35
"""In the log of a factor. With more, a sparse network overflows before it tracks."""
LARGEST_FACTOR = 2.0
"""Where a factor this large leaves too little spread, the cause is seldom the spread, and more may harm."""
LARGEST_B_STEP = 5.0
"""A factor on a static B. The regression that gives it holds only near the best gain."""
SMALLEST_STEP_DOWN = 0.8
"""The share of its inflation that a filter keeps. A smaller step gains too little to be worth any risk."""
RESERVE = 1.5
"""After a divergence, a remedy goes this many times as far as would just do."""
SPARSE = 0.3
"""Stations for each site. Below it, an error can grow between stations for longer than they can correct it."""
BLIND = 1.5
"""In localization lengths. An analysis hardly reaches a site that is so far from every station."""
REACH, SITES_A_MEMBER = 3, 1.8
"""A taper spans so many lengths. A member can follow the errors of so many sites, as half of all directions decay."""
MOST_MEMBERS, MOST_PARTICLES, PARTICLE_SITES = 150, 4000, 10
"""Beyond these, localization or another method is the better cure."""


def is_static(setup: Setup) -> bool:
    return setup.traits.static_share > MOSTLY


def shortfall(evidence: Evidence) -> Estimate:
    """The statistic of `checks.gain.Gain`."""
    slope = evidence.quotient("shortfall", "increment_square")
    # Bursts of error widen the batches' margin, and are themselves a fault. So it is held to twice a sound filter's.
    sound = 2 * math.sqrt(ratio(evidence.mean("centred_square"), evidence.sums.total("increment_square")))
    return Estimate(slope.value / evidence.memory, min(slope.margin, 2 * sound) / evidence.memory)


def _best_over_gain(evidence: Evidence, margins: float = 0) -> float:
    """The best gain over the one that the run had; 1 if nothing shows it."""
    found = shortfall(evidence)
    return math.sqrt(max(1 + 2 * np.nan_to_num(found.value + margins * found.margin), 1 / LARGEST_B_STEP**2))


def _setting(setup: Setup, number: Adjustable, value: float) -> Settings:
    value = 1 + rounded(value - 1) if number.scale == "factor" else value if number.is_whole else rounded(value)
    value = min(max(round(value, 12) if number.scale == "factor" else value, number.low), number.high)
    items = setup.listed("inflation")
    if number.key.startswith("inflation.") and [set(item) for item in items] == [{"name", "factor"}]:
        return {"inflation": value}  # As users write it.
    return setup.declared.assignments(number.key, value)


def _knobs(setup: Setup) -> list[Adjustable]:
    """The numbers that change the spread: those that are in use first, and of those a fixed factor first."""
    knobs = [one for one in setup.declared.of_spread if one.role not in ("b_size", "model_error", "model_noise")]
    return sorted(knobs, key=lambda one: (not one.is_on, one.role != "floor" or one.is_on, one.role != "factor"))


def more_spread(evidence: Evidence, has_diverged: bool) -> Remedy:
    setup, knobs = evidence.setup, _knobs(evidence.setup)
    if not setup.config:
        return Remedy("Give the background more variance, as by inflation; few members also need localization.")
    if setup.traits.resamples_states:
        return more_particles(setup)
    if is_static(setup):
        return _new_b(evidence, has_diverged)
    for knob in (one for one in knobs if one.role == "factor" and (one.value or 1) < 1):
        words = f"A factor below 1, such as {knob.value:g}, shrinks the spread in every cycle"
        return trying(words, _setting(setup, knob, math.exp(_raised(evidence, knob, has_diverged))))
    sampling = _against_sampling_error(setup)
    sampling = sampling if has_diverged else sampling.unsure
    if not knobs:
        return sampling + setup.to_be_tried()
    if _has_blind_stretch(setup):
        return sampling + _for_blind_stretch(setup)
    remedy, others = (_step_up(evidence, knobs[0], has_diverged and not sampling.sure), knobs[1:])
    remedy += Remedy(to_try=tuple(_step_up(evidence, one, has_diverged).sure for one in others))
    assert setup.all_stations is not None
    if setup.all_stations.coverage < SPARSE and (2 * evidence.gain > 1 or setup.traits.members is None):
        text = "With so few sites observed, more inflation may overflow between them: observe more, if you can."
        return sampling + Remedy(text) + setup.to_be_tried(remedy)
    # An adaptive inflation raises itself when the innovations are large, so only its limits can be at fault.
    for ceiling in setup.declared.with_role("ceiling"):
        if math.log(evidence.setup.mean_inflation) >= MOSTLY * math.log(ceiling.value or 1):
            return sampling + trying(
                "The adaptive inflation is held at its maximum", {ceiling.key: 2 * (ceiling.value or 1)}
            )
    is_spent = knobs[0].scale == "factor" and (knobs[0].value or 1) >= LARGEST_FACTOR
    is_adaptive = knobs[0].role == "floor" and not has_diverged
    return sampling + (setup.to_be_tried(remedy) if is_spent or is_adaptive else remedy)


def _raised(evidence: Evidence, knob: Adjustable, has_diverged: bool) -> float:
    """The log of a larger factor. A filter's gain settles near the log of its factor plus its errors' growth rate, so
    adding the gain to that log doubles it at the most.
    """
    now, least = math.log(max(knob.value or 1, 1)), math.log(knob.typical[0]) if knob.typical else 0
    wanted = max(2 * now, 2 * np.nan_to_num(evidence.gain), least) * (RESERVE if has_diverged else 1)
    return float(min(wanted, now + LARGEST_STEP))


def _step_up(evidence: Evidence, knob: Adjustable, has_diverged: bool) -> Remedy:
    if knob.scale == "factor":
        value = math.exp(_raised(evidence, knob, has_diverged))
    else:
        value = knob.moved(knob.spread * (2 if knob.scale == "variance" else 1))
        value *= evidence.statistics.mean("r_assumed") if knob.scale == "variance" and not knob.is_on else 1
    return trying("Give it more spread", _setting(evidence.setup, knob, value))


def less_spread(evidence: Evidence) -> Remedy:
    setup = evidence.setup
    if not setup.config:
        return Remedy("Give the background less variance, as by less inflation.")
    if is_static(setup):
        return _new_b(evidence, has_diverged=False)
    share = _best_over_gain(evidence, margins=1)
    steps = [
        _step_down(setup, knob, min(max(share, 1 / 2), SMALLEST_STEP_DOWN)) for knob in _knobs(setup) if knob.is_on
    ]
    steps += [trying("Shrink B", _setting(setup, one, one.moved(-2))) for one in setup.declared.with_role("b_size")]
    # Inflation may be all that holds a linearised filter or a small ensemble on the truth.
    is_fragile = setup.traits.linearises or _against_sampling_error(setup).text
    if not steps or share > (1 / 2 if is_fragile else SMALLEST_STEP_DOWN):
        return Remedy("Less spread may make it diverge.") + setup.to_be_tried(*steps)
    return steps[0] + Remedy(to_try=tuple(one.sure for one in steps[1:]))


def _step_down(setup: Setup, knob: Adjustable, share: float) -> Remedy:
    share *= knob.role != "floor"  # An adaptive inflation raises itself again where it must.
    value = (knob.value or 1) ** share if knob.scale == "factor" else knob.moved(knob.spread * math.log2(share))
    return trying("Give it less spread", _setting(setup, knob, value))


def _new_b(evidence: Evidence, has_diverged: bool) -> Remedy:
    """The gain k is B / (B + R), so B is proportional to k / (1 - k)."""
    setup, gain, sizes_of_b = evidence.setup, evidence.gain, evidence.setup.declared.with_role("b_size")
    if not 0 < gain < 1 or evidence.cycles < sizes.FEWEST_CYCLES:
        return setup.to_be_tried()
    best = min(gain * _best_over_gain(evidence), (1 + gain) / 2)
    factor = float(np.clip(best / (1 - best) * (1 - gain) / gain, 1 / LARGEST_B_STEP, LARGEST_B_STEP))
    words = "Enlarge B" if factor > 1 else "Shrink B"
    if not sizes_of_b or not sizes_of_b[0].value or abs(math.log(factor)) < math.log(1 + sizes.R_EXCESS):
        return Remedy(f"{words} to {factor:.2g} times its size." * (not sizes_of_b)) + setup.to_be_tried()
    remedy = trying(words, _setting(setup, sizes_of_b[0], factor * sizes_of_b[0].value))
    # Errors flow in from unobserved sites, so the innovations persist at any size of B, and a large one shocks them.
    if setup.all_stations and setup.all_stations.coverage < 1 and factor > 1 and best > setup.all_stations.coverage / 2:
        text = "A static B cannot correct the unobserved sites, so its size must be a compromise."
        smaller = Remedy(sure=_setting(setup, sizes_of_b[0], sizes_of_b[0].moved(-2)))
        return Remedy(text) + setup.to_be_tried(remedy, smaller)
    return remedy


def after_runaway_spread(evidence: Evidence) -> Remedy:
    """The innovations were in order up to an overflow, so it came from where no station looks."""
    setup = evidence.setup
    if not (knobs := [one for one in _knobs(setup) if one.is_on]):
        return Remedy("Observe more sites, or spread them evenly.")
    if _has_blind_stretch(setup):
        return _for_blind_stretch(setup)
    return _step_down(setup, knobs[0], 1 / 2) + Remedy("Or observe more sites.")


def more_particles(setup: Setup) -> Remedy:
    size = setup.all_stations.grid.size if setup.all_stations else 0
    if size > PARTICLE_SITES:
        return Remedy(f"Particles suit a few variables, and this model has {size}: use letkf, lnetf or lpf.")
    changes: Settings = {}
    for knob in (one for one in _knobs(setup) if one.typical and (one.value or 0) < one.typical[-1]):
        changes |= _setting(setup, knob, min(max(knob.moved(knob.spread), knob.typical[1]), knob.typical[-1]))
    for members in _members(setup):
        if (members.value or 0) < MOST_PARTICLES:
            changes[members.key] = int(min(max(MOST_MEMBERS, members.moved(2)), MOST_PARTICLES))
    text = "With so many particles and so much spread, check the model and R, or use etkf."
    return trying("Give it more particles or more spread", changes) if changes else Remedy(text)


def _members(setup: Setup) -> list[Adjustable]:
    """Their number, unless a file gives the members themselves."""
    initial = setup.config.get("initial", {})
    return setup.declared.with_role("members") if "file" not in initial or "variance" in initial else []


def _against_sampling_error(setup: Setup) -> Remedy:
    """Nothing if the ensemble is large enough for the sites that each analysis reaches."""
    traits, network = setup.traits, setup.all_stations
    if traits.members is None or network is None:
        return Remedy()
    # Weights need far more members than a regression, and perturbed observations some more.
    followed = (
        SITES_A_MEMBER * traits.members / (5 if traits.weighs_members else 1.5 if traits.perturbs_observations else 1)
    )
    ndim = network.grid.ndim
    reached = min(network.grid.size, (REACH * (traits.localization_length or math.inf)) ** ndim)
    if reached <= followed:
        return Remedy()
    for length in setup.declared.with_role("localization_length"):
        suited = max(1.0, network.spacing, (followed / RESERVE) ** (1 / ndim) / REACH)
        if suited * RESERVE > (traits.localization_length or math.inf):
            return Remedy()
        value = rounded(suited * (length.value or 1) / (traits.localization_length or 1))
        return Remedy(
            f"For {traits.members} members, set {length.key}: {value:g}.", setup.declared.assignments(length.key, value)
        )
    needed = math.ceil(RESERVE * traits.members * reached / followed)
    more = {one.key: needed for one in _members(setup) if needed <= MOST_MEMBERS}
    return Remedy(f"{traits.members} members are few for {network.grid.size} sites: raise them, or use letkf.", more)


def _has_blind_stretch(setup: Setup) -> bool:
    length, network = setup.traits.localization_length, setup.all_stations
    return bool(length and network and network.remoteness.max() > BLIND * max(length, REACH))


def _for_blind_stretch(setup: Setup) -> Remedy:
    text = "A fixed inflation builds up in the network's gap, where no observation takes it back."
    if not setup.traits.adapts_inflation:
        return Remedy(f"{text} Set inflation: adaptive, which fades there.", {"inflation": "adaptive"})
    if fixed := {one.key: 1.0 for one in setup.declared.with_role("factor") if one.is_on}:
        return Remedy(text) + trying("Leave it to the adaptive one", fixed)
    return Remedy("The network has a gap that no analysis reaches: spread the stations evenly.")
