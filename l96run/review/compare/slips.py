"""The slips that no single setting expresses, each as a change of our run."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from l96run.covariances.backgrounds import GaussianB
from l96run.covariances.localization import Gaussian
from l96run.covariances.static import Dense
from l96run.geometry import Grid
from l96run.methods.base import Method
from l96run.methods.ensemble.enkf import EnKF
from l96run.methods.ensemble.ensrf import EnSRF
from l96run.methods.ensemble.etkf import ETKF
from l96run.methods.ensemble.letkf import LETKF
from l96run.methods.kalman.ekf import EKF
from l96run.methods.variational.var4d import Var4D
from l96run.review.compare.schemes import EULER, RK4, SCHEMES, Restepped
from l96run.review.compare.submission import Submission
from l96run.review.compare.textbook import (
    ExactVar4D,
    PlainEKF,
    PlainEnKF,
    PlainEnSRF,
    PlainLETKF,
    Reshaped,
    UncutGaussian,
    recast,
)
from l96run.review.compare.variants import Assignment, Edit, PreparedRun
from l96run.runtime.arrays import Array, Block
from l96run.stages.inflate import Multiplicative

_LARGEST_FOR_MATRICES = 400
"""Variables, beyond which the slips that need dense matrices are not tried."""


@dataclass(frozen=True)
class Slip:
    code: str
    """Several forms of one slip share it."""
    words: str
    """What follows 'Yours is ours with'."""
    edit: Edit | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)


def slips_for(assignment: Assignment, theirs: Submission) -> Iterator[Slip]:
    for family in (
        _of_timing,
        _of_values,
        _of_stations,
        _of_model,
        _of_inflation,
        _of_distances,
        _of_update,
        _of_output,
    ):
        yield from family(assignment, theirs)


def _observed(change: Callable[[Array], Array], name: str = "observation") -> Edit:
    return lambda setup: replace(setup, nature=setup.nature | {"observation": change(setup.nature[name])})


def _of_timing(assignment: Assignment, theirs: Submission) -> Iterator[Slip]:
    late, plan = "the observations a cycle late: each analysis takes those of the cycle before", assignment.plan
    firsts: dict[str, Callable[[Array], Array]] = {
        "none": lambda y: np.nan * y[:1],
        "its own": lambda y: y[:1],
        "zeros": lambda y: 0 * y[:1],
        "the last cycle's": lambda y: assignment.nature(plan.cycles)["observation"][-1:],
        "the file's last cycle's": lambda y: assignment.nature(theirs.cycles)["observation"][-1:],
    }
    for words, first in firsts.items():
        edit = _observed(partial(lambda first, y: np.vstack([first(y), y[:-1]]), first))
        yield Slip("observations_late", f"{late}, and the first takes {words}", edit)
    early = "the observations a cycle early: each analysis takes those of the next cycle"
    for last in (lambda y: y[-1:], lambda y: y[:1], lambda y: np.nan * y[:1]):
        yield Slip("observations_early", early, _observed(partial(lambda last, y: np.vstack([y[1:], last(y)]), last)))
    skipped = _observed(lambda y: np.vstack([np.nan * y[:1], y[1:]]))
    yield Slip("first_observations_skipped", "no analysis in the first cycle", skipped)
    yield Slip(
        "first_observations_only", "the first cycle's observations in every cycle", _observed(lambda y: y[[0] * len(y)])
    )
    if plan.method.stride == 1:
        yield Slip(
            "no_first_forecast",
            "the observations a cycle early: you analyse before the first forecast, but the start is at time 0 and the "
            "first observations are a cycle later",
            lambda setup: replace(setup, skips_first_forecast=True),
        )
        return
    for kept, words in ((-1, "last"), (0, "first")):
        edit = _observed(partial(_only_one_a_window, plan.method.stride, kept))
        yield Slip(f"{words}_of_window_only", f"only the {words} cycle's observations in each window", edit)
    edit = _observed(lambda y: np.where((np.arange(1, len(y) + 1) % plan.method.stride > 0)[:, None], y, np.nan))
    yield Slip("end_of_window_left_out", "the last cycle's observations left out of each window", edit)


def _only_one_a_window(stride: int, kept: int, y: Array) -> Array:
    return np.where((np.arange(len(y)) % stride == kept % stride)[:, None], y, np.nan)


def _of_values(assignment: Assignment, theirs: Submission) -> Iterator[Slip]:
    plan, first = assignment.plan, assignment.nature(theirs.cycles)
    if "truth" in first and not plan.moves:
        yield Slip("truth_assimilated", "the truth in place of the observations", _observed(plan.observing.H, "truth"))
    if np.isnan(first["observation"]).any():
        yield Slip("missing_as_zero", "each missing observation taken for 0", _observed(np.nan_to_num))
    for decimals in range(1, 9):
        words = f"the observations rounded to {decimals} decimal{'s' * (decimals > 1)}"
        yield Slip("observations_rounded", words, partial(_rounded, decimals, False))
        yield Slip("observations_rounded", f"{words}, and the start too", partial(_rounded, decimals, True))
    r = assignment.estimator.assumed_variance(first)
    if np.nanmax(r) > np.nanmin(r):  # Otherwise one number says it.
        for code, words, power in (
            ("r_as_deviation", "the root of each variance in R: you use the standard deviations", 0.5),
            ("r_squared", "each variance in R squared: you take them for standard deviations", 2),
            ("r_inverted", "R⁻¹ in place of R", -1),
            ("r_as_identity", "R = I", 0),
        ):
            yield Slip(code, words, partial(_with_variances, partial(_raised, power)))
        yield Slip(
            "r_of_first_station", "the first station's variance at all", partial(_with_variances, lambda r: r[:, :1])
        )
    if theirs.start is not None and np.isfinite(theirs.start).all():
        yield Slip(
            "own_start", "another start, which is the file's row for time 0", partial(_started_from, theirs.start)
        )
    if assignment.initial_truth is not None:
        yield Slip("start_at_truth", "the truth as the start", partial(_started_from, assignment.initial_truth))
    yield Slip("start_at_zero", "a start of zeros", partial(_started_from, 0 * assignment.start.mean))


def _rounded(decimals: int, with_start: bool, setup: PreparedRun) -> PreparedRun:
    setup = _observed(lambda y: y.round(decimals))(setup)
    rows = setup.plan.start_rows if with_start else None
    return setup if rows is None else replace(setup, plan=replace(setup.plan, start_rows=rows.round(decimals)))


def _raised(power: float, values: Array) -> Array:
    return values**power


def _with_variances(change: Callable[[Array], Array], setup: PreparedRun) -> PreparedRun:
    r = setup.assumed_variance
    return replace(setup, nature=setup.nature | {"assumed_variance": change(r) + 0 * r})


def _started_from(start: Array, setup: PreparedRun) -> PreparedRun:
    rows = setup.plan.start_rows
    if rows is not None and start.ndim == 1:
        start = rows - rows.mean(axis=0) + start
    return replace(setup, plan=replace(setup.plan, start_rows=np.atleast_2d(start)))


def _of_stations(assignment: Assignment, theirs: Submission) -> Iterator[Slip]:
    H, method = assignment.plan.observing.H, assignment.plan.method
    for station, words in ((-1, "last"), (0, "first")):
        edit = _observed(partial(lambda k, y: np.where(np.arange(H.count) == k % H.count, np.nan, y), station))
        yield Slip(f"{words}_station_left_out", f"the {words} station left out, as by a loop that is one short", edit)
    if not H.grid.is_ring or H.matrix is not None or assignment.plan.moves:
        return
    sites, is_localized = H.positions, math.isfinite(method.taper.cutoff)
    for shift, code, words in (
        (-1, "sites_from_1", "each station one site too low: you count sites from 1, and the stations count from 0"),
        (1, "sites_one_too_high", "each station one site too high, as when sites counted from 1 index an array from 0"),
    ):
        moved = H.grid.wrap(sites + shift)
        yield Slip(code, words, partial(PreparedRun.with_observer, positions=moved))
        if is_localized:
            yield Slip(
                code,
                f"{words}, in H but not in the distances",
                partial(PreparedRun.with_observer, centres=sites, positions=moved),
            )
            yield Slip(
                code, f"{words}, in the distances but not in H", partial(PreparedRun.with_observer, centres=moved)
            )
    in_order = np.arange(H.count, dtype=float)
    if H.count <= H.size and not np.array_equal(sites, in_order):
        words = "each station's number taken for its site"
        yield Slip("station_number_as_site", words, partial(PreparedRun.with_observer, positions=in_order))
        if is_localized:
            yield Slip(
                "station_number_as_site",
                f"{words}, in the distances",
                partial(PreparedRun.with_observer, centres=in_order),
            )
    if not H.on_sites:
        for whole, words in ((np.floor, "the site below it"), (np.rint, "the nearest site")):
            for centres in (None, sites):
                edit = partial(PreparedRun.with_observer, centres=centres, positions=H.grid.wrap(whole(sites)))
                yield Slip("no_interpolation", f"no interpolation: each station reads {words}", edit)


def _restepped(**options: Any) -> Edit:
    return lambda setup: setup.with_config(model=Restepped.of(setup.config.model, **options))


def _of_model(assignment: Assignment, theirs: Submission) -> Iterator[Slip]:
    config = assignment.plan.config
    model, every = config.model, config.observations.steps
    if config.estimate or model.state_size > _LARGEST_FOR_MATRICES or assignment.plan.when().matters_to(model):
        return
    analyses = theirs.series["analysis"]
    if assignment.plan.method.stride > 1 and len(analyses.values) > 1:
        # A window that is a run of our model clears theirs, and spares many minimisations.
        misfit = np.abs(model.advance(analyses.values[0], every) - analyses.values[1])
        if misfit.max() <= 3 * analyses.precision[:2].max() + 1e-11 * np.abs(analyses.values[1]).max() < np.inf:
            return
    for steps in sorted({0, 1, 2, every - 1, every + 1, 2 * every} - {every}):
        words = f"{steps} steps of the model in a cycle, and not {every}" if steps else "no forecast between analyses"
        yield Slip("steps_per_cycle", words.replace("1 steps", "1 step", steps == 1), partial(_with_steps, steps))
    if model.grid.is_ring and model.state_size == model.size:
        words = "the model's neighbours mirrored: j + 1 for j - 1, as by a roll in the wrong direction"
        yield Slip("model_mirrored", words, _restepped(order=np.arange(model.size)[::-1]))
    if not model.is_flow:
        return
    for code, (tableau, words) in SCHEMES.items():
        yield Slip(code, words, _restepped(tableau=tableau))
    for parts in (2, 4, 5, 10):
        shorter = f"{parts} steps of {model.dt / parts:g} for each of {model.dt:g}"
        yield Slip("shorter_steps", f"RK4 in {shorter}", _restepped(tableau=RK4, parts=parts))
        yield Slip("euler_step", f"Euler's step, in {shorter}", _restepped(tableau=EULER, parts=parts))
    if every > 1:
        words = f"one RK4 step of {every * model.dt:g} in a cycle, and not {every} of {model.dt:g}"
        yield Slip("one_long_step", words, lambda setup: _with_steps(1, _longer(every, setup)))


def _longer(times: int, setup: PreparedRun) -> PreparedRun:
    return setup.with_config(model=setup.config.model.with_options({"dt": times * setup.config.model.dt}))


def _with_steps(steps: int, setup: PreparedRun) -> PreparedRun:
    return setup.with_config(observations=setup.config.observations.model_copy(update={"every": steps}))


def _of_inflation(assignment: Assignment, theirs: Submission) -> Iterator[Slip]:
    config, method = assignment.plan.config, assignment.plan.method
    if len(config.inflation) != 1 or not isinstance(fixed := config.inflation[0], Multiplicative) or config.estimate:
        return
    if method.ensemble_size and not assignment.plan.when().matters_to(config.model):
        for factor, words in ((math.sqrt(fixed.factor), "the factor's root"), (fixed.factor, "the factor")):
            words = f"the whole members multiplied by {words}, which moves their mean; inflate only the anomalies"
            yield Slip("members_inflated", words, _restepped(factor=factor), {"inflation": "none"})
    elif assignment.members is None and assignment.start_variance:
        words = "the inflation after the analysis, so that the first cycle has none"
        yield Slip(
            "inflation_after_analysis", words, None, {"initial.variance": assignment.start_variance / fixed.factor}
        )


def _with_method(change: Callable[[Any], Any]) -> Edit:
    return lambda setup: setup.with_config(method=change(setup.plan.method))


def _with_taper(taper: Any) -> Edit:
    return _with_method(lambda method: method.model_copy(update={"localization": taper}))


def _with_b(matrix: Array, setup: PreparedRun) -> PreparedRun:
    return replace(setup, plan=replace(setup.plan, stored_b=Dense(matrix)))


def _of_distances(assignment: Assignment, theirs: Submission) -> Iterator[Slip]:
    method, grid, B = assignment.plan.method, assignment.plan.config.model.grid, assignment.estimator.problem.static_b
    taper, unwrapped = method.taper, Grid(grid.shape, False)
    no_wrap = "no wrap round the ring: the distance from the first site to the last is not 1 in your"
    if math.isfinite(taper.cutoff):
        if any(grid.periodic):
            yield Slip("no_wrap", f"{no_wrap} localization", partial(PreparedRun.with_observer, grid=unwrapped))
        for code, power, words in (
            ("taper_squared", 2, "the taper squared, as when it multiplies the observed anomalies, or R^-½"),
            ("taper_root", 0.5, "the root of the taper"),
            ("taper_inverted", -1, "R multiplied by the taper, where R⁻¹ should be"),
            ("taper_left_out", 0, "full weight for every station in the taper's reach"),
        ):
            yield Slip(code, words, _with_taper(Reshaped(taper=taper, power=power, reach=taper.cutoff)))
        if isinstance(taper, Gaussian):
            uncut = UncutGaussian(length=taper.length, reach=grid.diameter + 1)
            yield Slip("taper_cut_off", "a Gaussian taper that is not cut off at 3.65 L", _with_taper(uncut))
        for reach in range(min(int(grid.diameter), 30)):
            other = UncutGaussian(length=taper.length, reach=reach) if isinstance(taper, Gaussian) else None
            if (other or reach < taper.cutoff) and reach != int(taper.cutoff):
                words = f"the taper cut off beyond {reach} sites, and not beyond {taper.cutoff:.3g}"
                yield Slip("taper_cut_off", words, _with_taper(other or Reshaped(taper=taper, reach=reach)))
    if B is None or B.size > _LARGEST_FOR_MATRICES:
        return
    if np.count_nonzero(B.matrix) > B.size:
        values, vectors = np.linalg.eigh(B.matrix)
        yield Slip("b_diagonal", "only the diagonal of B", partial(_with_b, np.diag(B.variance)))
        for code, power, words in (("b_root", 0.5, "the root of B"), ("b_squared", 2, "B²"), ("b_inverted", -1, "B⁻¹")):
            yield Slip(
                code, f"{words} in place of B", partial(_with_b, (vectors * values.clip(0) ** power) @ vectors.T)
            )
    if isinstance(shape := getattr(method, "background", None), GaussianB) and any(grid.periodic):
        for code, on, words in (
            ("no_wrap", unwrapped, f"{no_wrap} B"),
            (
                "b_shortest_distance",
                grid,
                "B from the shorter way round the ring alone, where ours sums over the turns",
            ),
        ):
            r = on.distance(grid.points()[:, None], grid.points())
            yield Slip(code, words, partial(_with_b, shape.variance * np.exp(-0.5 * (r / shape.length) ** 2)))


_UPDATES: list[tuple[tuple[type[Method], ...], type[Method], dict[str, str]]] = [
    (
        (EnKF,),
        PlainEnKF,
        {
            "unperturbed": "unperturbed observations, so that the spread collapses. One perturbation for all members "
            "gives the same, if its mean is then taken out",
            "innovation_of_mean": "the mean's innovation for every member, where each needs its own, y + ε - H(member)",
            "taper_on_bh": "the taper on B Hᵀ alone, and not on H B Hᵀ",
            "taper_on_gain": "the taper on the gain, and not on B Hᵀ and H B Hᵀ",
        },
    ),
    (
        (EnSRF,),
        PlainEnSRF,
        {
            "full_gain": "the whole gain for the anomalies, without the factor 1 / (1 + √(R / (HBHᵀ + R)))",
            "anomalies_kept": "no update of the anomalies",
            "half_gain": "half the gain for the anomalies, in place of the factor 1 / (1 + √(R / (HBHᵀ + R)))",
            "alpha_without_root": "no root in the anomalies' factor 1 / (1 + √(R / (HBHᵀ + R)))",
            "alpha_on_mean": "the anomalies' reduced gain for the mean too",
            "reverse_order": "the stations taken in reverse order",
            "stale_background": "each station's gain and innovation from the background, not the latest members",
            "stale_anomalies": "each station's gain from the background, and not from the latest members",
            "stale_mean": "each station's innovation from the background's mean, and not from the latest one",
            "stale_hx": "H(members) computed once, and not updated after each observation",
            "mean_untapered": "no taper on the mean's increment",
            "anomalies_untapered": "no taper on the anomalies' increments",
        },
    ),
    (
        (ETKF, LETKF),
        PlainLETKF,
        {
            "no_root": "no square root in the anomalies' transform",
            "root_unscaled": "no factor m - 1 under the root of the anomalies' transform",
            "root_times_m": "m for m - 1 under the root of the anomalies' transform",
            "m_in_inverse": "m for m - 1 in the inverse of the transform, but not under its root",
            "root_of_entries": "the root of each entry of the transform, and not the matrix's root",
            "lower_cholesky": "a Cholesky factor as the transform, which moves the mean; take the symmetric root",
            "upper_cholesky": "an upper Cholesky factor as the transform, where the symmetric root belongs",
        },
    ),
    (
        (EKF,),
        PlainEKF,
        {
            "transposed_tangent": "Mᵀ A M in place of M A Mᵀ",
            "no_tangent": "no tangent linear model: B is the last A",
            "tangent_at_forecast": "the tangent linear model taken at the forecast, and not at the analysis before it",
            "tangent_of_one_step": "the tangent linear model of only the cycle's first step",
            "euler_tangent": "M = I + dt J, which is the tangent of Euler's step and not of the model's",
            "frozen_tangent": "M = exp(dt J), with J kept constant through the step",
            "covariance_not_updated": "no update of the covariance by the analysis: A is B",
            "covariance_reset": "the first covariance in place of A in every cycle",
            "diagonal_background": "only the diagonal of B",
            "diagonal_analysis": "only the diagonal of A",
        },
    ),
]


def _of_update(assignment: Assignment, theirs: Submission) -> Iterator[Slip]:
    method = assignment.plan.method
    is_plain_window = type(method) is Var4D and method.stride == method.window and method.model_error_variance == 0
    if is_plain_window and not assignment.plan.when().matters_to(assignment.plan.config.model):
        words = "the control and B at the window's first observations; ours sit a cycle earlier, at the last analysis"
        yield Slip(
            "control_at_first_observations", words, _with_method(lambda one: recast(one, ExactVar4D, is_shifted=True))
        )
    if assignment.plan.config.model.state_size > _LARGEST_FOR_MATRICES or method.stride > 1:
        return
    for kinds, plain, slips in _UPDATES:
        for code, words in slips.items() if type(method) in kinds else ():
            edit = _with_method(
                partial(lambda plain, code, one: recast(one, plain, slip=code, localization=one.taper), plain, code)
            )
            yield Slip(code, words, edit)


def _of_output(assignment: Assignment, theirs: Submission) -> Iterator[Slip]:
    def reported(change: Callable[[Block], Block]) -> Edit:
        return lambda setup: replace(setup, report=lambda rows: rows | change(rows))

    def spreads(change: Callable[[Array], Array]) -> Edit:
        return reported(lambda rows: {name: change(rows[name]) for name in rows if name.endswith("_spread")})

    swapped = reported(lambda rows: {"analysis": rows["background"], "background": rows["analysis"]})
    yield Slip(
        "backgrounds_saved", "the backgrounds saved in place of the analyses; the filter itself is right", swapped
    )
    same = reported(lambda rows: {name: rows[name.replace("background", "analysis")] for name in rows})
    yield Slip("backgrounds_overwritten", "the saved backgrounds overwritten by the analyses; save a copy", same)
    yield Slip(
        "not_cycled",
        "each forecast started from the last background, and not from the analysis",
        lambda setup: replace(setup, is_cycled=False),
    )
    if any(name.endswith("_spread") for name in theirs.series):
        yield Slip(
            "variance_as_spread", "the variance saved as the spread; the filter itself is right", spreads(np.square)
        )
        if m := assignment.plan.method.ensemble_size:
            words = (
                "m for m - 1 in the spread that you save, as by numpy.std without ddof=1; the filter itself is right"
            )
            yield Slip("spread_with_m", words, spreads(lambda spread: spread * math.sqrt(1 - 1 / m)))
