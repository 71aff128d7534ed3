"""B and K of an analysis that is already done. No method forms them for this, so they cost nothing unless asked for."""

import numpy as np

from l96run.experiment.past_analysis import PastAnalysis
from l96run.experiment.positions import at_cycle
from l96run.methods.kalman.innovation_covariance import factorised
from l96run.observations import CycleObservations
from l96run.planning.limits import available_memory
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, Overflow

_TOLERANCE = 1e-6
"""The error allowed in an increment, relative to the variable's own standard deviation and increment."""


def background_covariance(analysis: PastAnalysis) -> Array:
    before, block = analysis.before, analysis.block
    _require_room("B", block["analysis"].shape[1] ** 2)
    H = at_cycle(before.H, block, -1).part(analysis.used[-1])
    members = block["background_ensemble"][-1] if "background_ensemble" in block else None
    B = before.plan.method.background_covariance(before.problem.later(before.cycle), before.state, H, members)
    if B is None:
        raise InputError(f"B: '{before.plan.method.name}' has none")
    return np.array(B)


def gain(analysis: PastAnalysis) -> Array:
    """[site, cycle, station]: what each innovation adds to the last cycle's analysis. It is 0 for one not used."""
    used, n = analysis.used, analysis.block["analysis"].shape[1]
    _require_room("K", n * used.size)
    K = np.zeros((n, *used.shape))
    if used.any() and analysis.before.plan.method.uses_observations:
        analysis = analysis.unscreened()
        kalman = _kalman_gain(analysis)
        K[:, used] = _measured_gain(analysis) if kalman is None else kalman
    return K


def _moved(analysis: PastAnalysis, change: Array) -> Array:
    """The last cycle's analysis after a change of the observations that were used."""
    y = np.where(analysis.used, analysis.window["observation"], np.nan)
    y[analysis.used] += change
    try:
        moved = analysis.analyses_from(y)[-1]
    except Overflow:
        moved = np.array(np.nan)
    if not np.isfinite(moved).all():
        raise InputError("K: this analysis overflows when an observation is moved, so it has no gain")
    return moved


def _kalman_gain(analysis: PastAnalysis) -> Array | None:
    """B Hᵀ (H B Hᵀ + R)⁻¹, if that is what gave the analysis."""
    if analysis.before.plan.method.is_windowed:
        return None
    try:
        B = background_covariance(analysis)
    except InputError:
        return None
    block, used = analysis.block, analysis.used
    xb, omb = block["background"][0], block["omb"][used]
    seen = CycleObservations(at_cycle(analysis.before.H, block, 0).part(used[0]), omb, block["r"][used])
    H = seen.H.jacobian(xb)
    K = factorised(H @ B @ H.T, H @ B, seen).Kt.T
    return K if omb.all() and _agree(analysis, K @ omb, _moved(analysis, 0 * omb) - xb) else None


def _measured_gain(analysis: PastAnalysis) -> Array:
    """The gain, found by changing one observation at a time, which holds for any localization."""
    sizes = analysis.deviations[analysis.used]
    base = _moved(analysis, 0 * sizes)
    K = np.array([_moved(analysis, change) - base for change in np.diag(sizes)]).T / sizes
    change = sizes * np.random.default_rng(0).standard_normal(sizes.size)
    if not _agree(analysis, K @ change, _moved(analysis, change) - base):
        name = analysis.before.plan.method.name
        raise InputError(f"K: this analysis by '{name}' is not linear in the observations, so it has no gain")
    return K


def _agree(analysis: PastAnalysis, one: Array, other: Array) -> bool:
    """Whether two increments are the same in every variable, each in its own units."""
    x, spread = analysis.block["analysis"][-1], np.nan_to_num(analysis.block["background_spread"][-1])
    rounding = 100 * np.spacing(np.abs(x))
    return bool((np.abs(one - other) <= _TOLERANCE * (spread + np.abs(other)) + rounding).all())


def _require_room(name: str, numbers: int) -> None:
    if 4 * 8 * numbers > available_memory():  # With the copies that forming it takes.
        raise InputError(f"{name}: would take {8 * numbers / 1e9:,.1f} GB, which does not fit; use a smaller model")
