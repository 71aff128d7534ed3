"""What must hold for any mixture of options; see mixtures.py."""

import itertools
import signal

import mixtures
import numpy as np
import pytest
import textbook
from mixtures import CYCLES, MEMBERS, SIZE, nested, settings_of, with_the_channel
from support import assert_same_arrays

import l96run
from l96run.config.schema import validate
from l96run.extension.registry import lookup
from l96run.geometry.centres import true_centres

_files = itertools.count()
_SIMULATED = ("nature.spinup", "observations.missing_fraction", "observations.outliers", "observations.network")
HAS_ITS_OWN_GAIN = ("enkf", "denkf", "particle", "ensf")
"""Their influence is not H A Hᵀ R⁻¹."""
REJECTED, WITHHELD = 2, 3
WHOLE_STEPS = np.cumsum(1 + np.arange(CYCLES) ** 2 % 5 % 3)
SPLIT_STEPS = np.arange(1, CYCLES + 1) + 0.45 * np.sin(2.0 * np.arange(CYCLES))


def run(settings, **options):
    return l96run.assimilate(nested(settings), **{"output": f"m{next(_files)}.h5"} | options)


def saved(array):
    path = f"a{next(_files)}.npy"
    np.save(path, array)
    return path


def with_own_files(settings, own):
    """The same experiment from files: the observations and the start, and for `truth` the truth as well."""
    first = 0 if own == "time_0" else 1
    nature = l96run.nature(nested(settings | {"cycles": CYCLES + 1}), output=f"n{next(_files)}.h5")
    truth, y, positions = nature.truth, nature.observation, nature.positions
    if nature.moves:  # Such stations stand on sites, so every site becomes a station that is often missing.
        y, positions = np.full((len(y), SIZE), np.nan), nature.grid.points()
        np.put_along_axis(y, interpolation(nature).argmax(axis=-1), nature.observation, axis=1)
    if own == "long_gap":  # It holds a whole window of every method.
        y[3:10] = np.nan
    changed = {key: value for key, value in settings.items() if key not in _SIMULATED} | {
        "observations.file": {"path": saved(y[first:]), "first_cycle": first, "time_axis": 0},
        "initial.file": saved(truth[0] + 0.05 * np.sin(np.arange(truth.shape[1]))),
    }
    if own == "uneven_times":
        times = nature.config["model"]["dt"] * (WHOLE_STEPS if "model.matrix" in settings else SPLIT_STEPS)
        changed |= {"observations.every": "any", "observations.file": {"path": saved(np.c_[times, y[1:]])}}
    if "observations.matrix" not in settings:
        changed["observations.network"] = {"name": "sites", "sites": positions.tolist()}
    method = lookup("method", settings["method.name"])
    if not (method.carries_covariance or "members" in method.model_fields):
        del changed["initial.variance"]
    if not method.assumes_any_law:
        changed.pop("observations.error_distribution", None)
    if own.startswith("uneven") or not any(validate(nested(settings)).assumed_autocorrelations):
        changed.pop("observations.error_autocorrelation", None)
    if own == "truth":
        changed["nature.file"] = {"path": saved(truth), "first_cycle": 0, "time_axis": 0}
    return changed


@with_the_channel()
def check_mixture(mixture, seed, resume=True):
    settings = settings_of(mixture) | {"seed": seed}
    if "method.members" in settings:
        settings["output.ensemble"] = True
    if "own" in settings:
        settings = with_own_files(settings, settings["own"])
    result = run(settings)
    assert result.status == "complete"
    if resume:
        check_resuming(settings, result, extend=seed % 2)
    if mixture["method"] == "none":
        return result
    check_influence(settings, result)
    if mixture["model"] == "forced" and mixture["operator"] == "plain" and mixture["method"] != "ensf":
        check_forcing_only_shifts(settings, result)
    if mixture["method"] in ("oi", "3dvar") and mixture["operator"] == "plain":
        check_static_gain(settings, result)
    if mixture["robust"] in ("reject", "all_robust"):
        check_rejected_is_missing(settings, result)
    return result


def check_resuming(settings, whole, extend):
    path = f"r{next(_files)}.h5"
    if extend:
        run(settings | {"cycles": 5}, output=path)
    else:
        with pytest.raises(KeyboardInterrupt):
            run(settings, output=path, progress=lambda done, total: signal.raise_signal(signal.SIGINT))
    resumed = run(settings, output=path, resume=True)
    assert_same_arrays(resumed, whole)
    assert resumed.summary == whole.summary | {"file": path}


def used_observations(result):
    present = ~np.isnan(result.observation)
    return present & (result.qc_flag < REJECTED) if "qc_flag" in result else present


def as_listed(settings, key):
    value = settings.get(key, [])
    items = value if isinstance(value, list) else [value]
    return {item["name"]: item for item in items if isinstance(item, dict)} | {
        item: {} for item in items if isinstance(item, str)
    }


def check_influence(settings, result):
    present, used = ~np.isnan(result.observation), used_observations(result)
    for name in "omb", "oma", "r", "influence":
        np.testing.assert_array_equal(np.isfinite(result[name]), present, err_msg=name)
    withheld = settings.get("observations.withhold", [])
    for name in "hbh", "hah":  # A withheld station has them only if it stands on a site.
        np.testing.assert_array_equal(*np.delete([np.isfinite(result[name]), present], withheld, 2), err_msg=name)
    if withheld:
        np.testing.assert_array_equal((result.qc_flag == WITHHELD)[:, withheld], present[:, withheld])
    assert np.isfinite([result.background_spread, result.analysis_spread]).all()
    assert not result.influence[present & ~used].any()
    np.testing.assert_allclose(result.dfs, np.nansum(result.influence, axis=1), atol=1e-12)
    is_nonlinear = {"observations.operator", "observations.assumed.operator"} & set(settings)
    spread_is_the_gains = not (
        {"rtpp", "rtps"} & set(as_listed(settings, "inflation"))
        or "bias_compensation" in as_listed(settings, "robust")
        or (is_nonlinear and (settings.get("method.rotate") or settings["method.name"] == "lnetf"))
        or settings["method.name"] in HAS_ITS_OWN_GAIN
    )
    is_tapered = "localization" in (method := result.config["method"]) and method["localization"]["name"] != "none"
    network = settings.get("observations.network", {})
    is_off_sites = "observations.matrix" in settings or np.any(np.array(network.get("sites", 0)) % 1)
    spread_is_the_gains &= method["name"] == "hybrid" or not (is_tapered and is_off_sites)
    afterwards = as_listed(settings, "inflation").get("multiplicative", {}).get("factor", 1)
    spread_is_the_gains &= afterwards == 1 or not (is_nonlinear or settings["method.name"] == "hybrid")
    if spread_is_the_gains and "observations.error_correlation_length" not in settings:
        expected = result.hah / result.r / afterwards
        if lookup("method", method["name"]).assumes_any_law or (is_tapered and method["name"] == "ienks"):
            expected = np.minimum(expected, 1)
        np.testing.assert_allclose(result.influence[used], expected[used], rtol=1e-7)


def gaps(result, points=None):
    """[cycle, station, point, axis]: how far each station is from the points, or from the other stations."""
    (cycles, stations), grid = result.observation.shape, result.grid
    places = (
        result["position"] if result.moves else np.broadcast_to(result.positions, (cycles, *result.positions.shape))
    )
    places = places.reshape(cycles, stations, grid.ndim)
    gap = np.abs(places[:, :, None] - (places[:, None] if points is None else points))
    return np.where(grid.periodic, np.minimum(gap, grid.shape - gap), gap)


def interpolation(result):
    return (1 - gaps(result, np.array(list(np.ndindex(result.grid.shape))))).clip(0).prod(axis=-1)


def linear_h(settings, result):
    """[cycle, station, variable]."""
    H = [settings["observations.matrix"]] * CYCLES if "observations.matrix" in settings else interpolation(result)
    return np.pad(H, [(0, 0), (0, 0), (0, result.analysis.shape[1] - SIZE)])


def correlations(settings, result):
    """[cycle, station, station]."""
    independent = np.eye(result.observation.shape[1])[None]
    if not (length := settings.get("observations.error_correlation_length")):
        return independent
    by_distance = np.exp(-np.linalg.norm(gaps(result), axis=-1) / length)
    if "observations.matrix" not in settings:
        return by_distance
    grid = result.grid  # A row with no centre is at no distance from the others.
    has_centre = grid.contains(true_centres(np.array(settings["observations.matrix"]), grid.points(), grid))
    return np.where(np.outer(has_centre, has_centre), by_distance, independent)


def assimilated(settings, result):
    """Each cycle's y, H and R as the gain meets them, from the stored innovations. NaN is no observation."""
    robust, r = as_listed(settings, "robust"), result.r
    y = result.observation - settings.get("observations.assumed.bias", 0)
    if "huber" in robust:
        limit = robust["huber"]["clip"] * np.sqrt(result.hbh + r)
        y = y - result.omb + np.clip(result.omb, -limit, limit)
    if "bias_compensation" in robust:
        r = r / (1 + robust["bias_compensation"]["bias"] ** 2 / result.hbh)
    R = correlations(settings, result) * np.sqrt(r[:, None] * r[:, :, None])
    return np.where(used_observations(result), y, np.nan), linear_h(settings, result), R


def check_static_gain(settings, result):
    """Both OI and 3D-Var apply the gain of B to this cycle's observations, and to no others."""
    other = run(settings | {"method.name": "oi" if settings["method.name"] == "3dvar" else "3dvar"})
    for name in "analysis", "analysis_spread", "hah", "influence":
        np.testing.assert_allclose(other[name], result[name], atol=1e-8, err_msg=name)
    B, xb, xa, influence = result.background_covariance, result.background, result.analysis, result.influence
    for k, (y, whole, R) in enumerate(zip(*assimilated(settings, result), strict=True)):
        used = ~np.isnan(y)
        H = whole[used]
        K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R[np.ix_(used, used)])
        np.testing.assert_allclose(xa[k], xb[k] + K @ (y[used] - H @ xb[k]), atol=1e-9)
        np.testing.assert_allclose(influence[k, used], np.diag(H @ K), atol=1e-9)


def forced_response(settings, result):
    """At each cycle, the state that the linear model's offsets alone lead to."""
    states = [np.zeros(SIZE)]
    for offset in mixtures.OFFSETS * ("model.inputs" in settings):
        states.append(mixtures.M @ states[-1] + offset)
    return np.array(states)[result.time.astype(int)]


def check_forcing_only_shifts(settings, result):
    """A linear model's forcing moves every estimate by its own response, if each step gets the right row of it."""
    if "observations.file" not in settings:
        settings = with_own_files(settings, "observations")
        result = run(settings)
    file, response = settings["observations.file"], forced_response(settings, result)
    y, seen = np.load(file["path"]), np.einsum("ksj,kj->ks", linear_h(settings, result), response)
    y[-CYCLES:, -seen.shape[1] :] -= seen
    unforced = {key: value for key, value in settings.items() if key not in ("model.inputs", "nature.file")}
    other = run(unforced | {"observations.file": file | {"path": saved(y)}})
    for name in {"background", "analysis", "smoothed"} & set(result):
        np.testing.assert_allclose(result[name] - response, other[name], atol=1e-5, err_msg=name)


def check_rejected_is_missing(settings, result):
    if "observations.file" not in settings:
        settings = with_own_files(settings, "observations")
        result = run(settings)
    file = settings["observations.file"]
    y = np.load(file["path"])
    y[-CYCLES:, -result.qc_flag.shape[1] :][result.qc_flag == REJECTED] = np.nan
    if np.isnan(y).all():  # A file without observations is refused, so there is no run to set beside this one.
        np.testing.assert_allclose(result.analysis, result.background, atol=1e-9)
        return
    without = run(settings | {"observations.file": file | {"path": saved(y)}})
    for name in "analysis", "analysis_spread", "dfs", "inflation":
        np.testing.assert_allclose(without[name], result[name], atol=1e-9, err_msg=name)


EXACT = {
    **{name: {} for name in ("ekf", "eks", "etkf")},
    **{name: {"method.localization": "none"} for name in ("ensrf", "letkf", "enks")},
    "ienks": {"method.tolerance": 1e-10},
    "hybrid": {"method.localization": "none", "method.ensemble_weight": 1, "method.tolerance": 1e-12},
}
"""The methods that equal the Kalman filter on a linear model, and the settings with which they do."""


def _some(factor, *alternatives):
    return {name: mixtures.FACTORS[factor][name] for name in alternatives}


LINEAR_FACTORS = {
    **{name: mixtures.FACTORS[name] for name in ("window", "network", "withheld", "bias", "missing", "errors")},
    **{name: mixtures.FACTORS[name] for name in ("correlation", "learnt_r")},
    "method": {name: own | EXACT[name] for name, own in mixtures.FACTORS["method"].items() if name in EXACT},
    "model": _some("model", "linear", "channel", "forced"),
    "variant": _some("variant", "plain", "rotate"),
    "robust": _some("robust", "plain", "huber", "reject"),
    "inflation": _some("inflation", "none", "multiplicative", "adaptive"),
    "data": _some("data", "plain", "own_observations", "time_0", "long_gap", "uneven_times"),
}


@with_the_channel()
def check_kalman_filter(mixture, seed):
    """The reference takes the run's own factors, R and screening, and recomputes all the rest."""
    settings = settings_of(mixture, LINEAR_FACTORS) | {"seed": seed}
    if mixture["data"] == "time_0" and mixture["robust"] != "plain":  # How time 0 was screened is not stored.
        settings["own"] = "observations"
    if "own" in settings:
        settings = with_own_files(settings, settings["own"])
    members = np.random.default_rng(seed).standard_normal((MEMBERS, SIZE))
    del settings["initial.variance"]
    result = run(settings | {"initial.file": saved(members), "output.likelihood": True})

    x, P = members.mean(axis=0), np.cov(members.T)
    if settings.get("own") == "time_0":
        H, R = linear_h(settings, result)[0], 0.5 * correlations(settings, result)[0]
        y = np.load(settings["observations.file"]["path"])[:1] - settings.get("observations.assumed.bias", 0)
        y[:, settings.get("observations.withhold", [])] = np.nan
        (x,), (P,) = textbook.kalman_filter(np.eye(SIZE), 0, H, R, x, P, y)
    ends = result.window_end == 1 if "window_end" in result else np.ones(CYCLES, bool)
    factors = np.where(np.roll(ends, 1), result.inflation, 1)  # Once a window.
    total, response, gaps = 0, forced_response(settings, result), np.diff(result.time, prepend=0).astype(int)
    for k, (y, H, R) in enumerate(zip(*assimilated(settings, result), strict=True)):
        M, y = np.linalg.matrix_power(mixtures.M, gaps[k]), y - H @ response[k]
        total += textbook.log_likelihood(y - H @ M @ x, factors[k] * H @ M @ P @ M.T @ H.T + R)
        (x,), (P,) = textbook.kalman_filter(M, 0, H, R, x, factors[k] * P, [y])
        if ends[k]:
            np.testing.assert_allclose(result.analysis[k], x + response[k], atol=1e-7)
            np.testing.assert_allclose(result.analysis_spread[k] ** 2, P.diagonal(), atol=1e-7)
            used = ~np.isnan(y)
            influence = np.diag(H[used] @ P @ H[used].T @ np.linalg.inv(R[np.ix_(used, used)]))
            np.testing.assert_allclose(result.influence[k, used], influence, atol=1e-7)
    assert result.summary["joint_log_likelihood"] == pytest.approx(total, abs=1e-6)
