import numpy as np
import pytest
import textbook
from scipy.optimize import minimize
from support import names

import l96run
from l96run.covariances.localization import GaspariCohn
from l96run.covariances.static import Dense, Homogeneous
from l96run.covariances.taper_root import TaperRoot
from l96run.extension.registry import lookup
from l96run.methods.variational.control import Control
from l96run.methods.variational.cost import Cost, Unchanged
from l96run.methods.variational.extended_control import ExtendedControl
from l96run.methods.variational.window import Window
from l96run.models.lorenz96 import Lorenz96
from l96run.observations import CycleObservations, Observer
from l96run.stages.screen import Screened


@pytest.mark.parametrize("operator", names("operator"))
@pytest.mark.parametrize("kind", ["3dvar", "strong", "weak", "hybrid"])
def test_gradients_pass_the_taylor_test(kind, operator):
    rng, model, stations = np.random.default_rng(0), Lorenz96(size=10), np.array([0, 2.5, 3, 7, 9.5])
    x, cycles = model.advance(model.initial_state(rng), 100), 1 if kind == "3dvar" else 3
    B, Q = (Dense(root @ root.T) for root in 0.1 * rng.standard_normal((2, 10, 10)))
    correlation = np.exp(-textbook.ring_distance(stations, stations, 10))
    H = Observer(stations, model.grid, model.positions(), lookup("operator", operator)(), correlation)
    reports = [
        CycleObservations(H, rng.standard_normal(5), rng.uniform(1, 2, 5)).part(rng.random(5) < 0.8)
        for _ in range(cycles)
    ]
    control = Control(B, Q if kind == "weak" else None, cycles)
    inputs = np.eye(control.shape[0], 1) * x
    if kind == "hybrid":
        taper_root = TaperRoot(GaspariCohn(length=1), model.grid, model.positions())
        control = ExtendedControl(B, rng.standard_normal((3, 4, 10)), 0.3, taper_root)
        inputs = model.trajectory(inputs, 3, 1)
    linearise = (lambda inputs: model.linearise(inputs, cycles, 2)) if kind in ("strong", "weak") else Unchanged
    cost = Cost(control, Window(H, cycles, [Screened(report, report) for report in reports]), inputs, linearise)
    v, direction = rng.standard_normal((2, *control.shape))
    point = cost.at(v)
    slope = np.vdot(point.gradient, direction)
    remainders = [cost.at(v + h * direction).cost - point.cost - h * slope for h in (1e-3, 1e-4, 1e-5)]
    np.testing.assert_allclose(np.divide(remainders[:-1], remainders[1:]), 100, rtol=0.05)


@pytest.mark.parametrize("size", [40, 250], ids=["factorised", "iterative"])
@pytest.mark.parametrize("background", ["diagonal", {"name": "gaussian", "length": 1.5}, "climatology"])
def test_3dvar_equals_oi(run, size, background):
    observations = {"network": {"name": "sites", "sites": np.arange(0.5, size, 1.25)}, "missing_fraction": 0.1}
    common = {"cycles": 10, "model": {"size": size}, "observations": observations}
    oi, var = (run(method={"name": name, "background": background}, **common) for name in ("oi", "3dvar"))
    np.testing.assert_allclose(var.analysis, oi.analysis, rtol=0, atol=1e-8)
    np.testing.assert_allclose(var.hbh, oi.hbh)
    np.testing.assert_allclose(var.dfs, oi.dfs, rtol=1e-9 if size == 40 else 0.06)


def test_3dvar_finds_the_minimum_for_a_nonlinear_operator(run):
    common = {"cycles": 3, "model": {"size": 8}, "observations": {"operator": "square"}, "initial": {"variance": 0.2}}
    result = run(method="3dvar", **common)
    xb, y = result.background[0], result.observation[0]
    best = minimize(lambda x: ((x - xb) ** 2).sum() / 0.5 + ((y - x**2) ** 2).sum() / 2, xb, tol=1e-12)
    np.testing.assert_allclose(result.analysis[0], best.x, atol=1e-5)
    assert result.cost_background[0] + result.cost_observation[0] == pytest.approx(best.fun)
    assert np.abs(run(method="oi", **common).analysis[0] - best.x).max() > 0.01


# The score filter uses no covariance, and its defaults are for precise observations.
@pytest.mark.parametrize("name", [name for name in names("method") if name not in ("none", "ensf")])
@pytest.mark.long
def test_every_method_tracks_through_a_nonlinear_operator_and_correlated_errors(run, name):
    observations = {"operator": {"name": "tanh", "scale": 10}, "error_variance": 0.5, "error_correlation_length": 1}
    inflation = 1.15 if lookup("method", name).carries_covariance else None
    result = run(method=name, inflation=inflation, observations=observations, cycles=200, initial={"variance": 0.2})
    assert result.summary["rmse_analysis"] < 0.45
    assert result.summary["r_estimated"] == pytest.approx(0.5, rel=0.25)


@pytest.mark.parametrize("q", [0, 0.02])
def test_full_and_incremental_agree_when_converged(run, q):
    method = {"name": "4dvar", "model_error_variance": q, "tolerance": 1e-8}
    full = run(cycles=22, method=method | {"solver": "full"})
    incremental = run(cycles=22, method=method | {"outer_loops": 50})
    np.testing.assert_allclose(full.analysis, incremental.analysis, atol=1e-5)
    assert full.summary["unconverged"] == incremental.summary["unconverged"] == 0


def test_the_weak_constraint_tends_to_the_strong(run):
    strong, *weak = (
        run(cycles=8, method={"name": "4dvar", "model_error_variance": q, "tolerance": 1e-9}).analysis
        for q in (0, 1e-3, 1e-5, 1e-7)
    )
    gaps = [np.abs(analysis - strong).max() for analysis in weak]
    np.testing.assert_allclose(np.divide(gaps[:-1], gaps[1:]), 100, rtol=0.1)


def test_what_a_window_stores(run):
    result = run(cycles=50, method={"name": "4dvar", "model_error_variance": 0.01})
    assert np.isfinite([result.omb, result.oma, result.amb, result.hbh]).all()
    np.testing.assert_array_equal(np.isfinite(result.iterations), result.window_end == 1)
    assert result.cost_observation[7] == pytest.approx((result.oma[4:8] ** 2).sum() / 2)
    assert result.cost_observation[49] == pytest.approx((result.oma[48:] ** 2).sum() / 2)
    single = run(cycles=4, method={"name": "4dvar", "model_error_variance": 0.01})
    kicks = single.analysis[1:] - Lorenz96().step(single.analysis[:-1])
    assert 0 < (kicks**2).sum() / 0.02 < single.cost_model_error[3]
    found = l96run.diagnose(result)
    assert found["dfs"] == pytest.approx(40 * found["hah_assumed"])
    errors = np.sqrt(((result.analysis - result.truth) ** 2).mean(axis=1))[10:]
    assert found["rmse_window_end"] == pytest.approx(errors[result.window_end[10:] == 1].mean())


def test_random_probes_estimate_the_background_variance(run, monkeypatch):
    exact = run(cycles=200, method="4dvar")
    monkeypatch.setattr("l96run.methods.variational.var4d.LARGEST_EXACT_CONTROL", 0)
    probed = run(cycles=200, method="4dvar")
    np.testing.assert_array_equal(probed.analysis, exact.analysis)
    assert 0.1 < (probed.hbh / exact.hbh).std() < 0.25
    assert probed.hbh.mean() == pytest.approx(exact.hbh.mean(), rel=0.01)


def test_unconverged_windows_are_counted_and_reported(cli):
    answer = cli("assimilate", {"cycles": 20, "burn_in": 0, "method": {"name": "4dvar", "max_iterations": 2}}, "--json")
    assert answer.records[0]["unconverged"] == 5
    assert "5 minimisations did not converge" in answer.err


@pytest.mark.parametrize("size", [10, 301])
def test_a_homogeneous_b_has_the_right_root(size):
    row = np.exp(-textbook.ring_distance(0, np.arange(size), size) / 2)
    B = Homogeneous(row)
    np.testing.assert_allclose(B.root(B.root(np.eye(size))), [np.roll(row, k) for k in range(size)], atol=1e-12)


@pytest.mark.parametrize("length", [2, 15, 1e6])
def test_a_gaussian_b_is_a_covariance_at_any_length(run, length):
    B = run(cycles=1, method={"name": "oi", "background": {"name": "gaussian", "length": length}}).background_covariance
    assert np.linalg.eigvalsh(B)[0] > -1e-13
    assert B[3, 3] == 0.25
    assert B[3, 5] == pytest.approx(0.25 * np.exp(-2 / length**2), rel=0.01)


def test_climatology_and_nmc_on_a_linear_model(run):
    common = {"cycles": 1, "model": {"name": "linear", "size": 3, "a": 0.6, "noise_variance": 1}}
    climate = run(method={"name": "oi", "background": {"name": "climatology", "scale": 1}}, **common)
    np.testing.assert_allclose(climate.background_covariance, np.eye(3) / (1 - 0.36), atol=0.1)
    gain = 0.25 / 1.25
    increments = gain**2 * ((0.36 * gain**2 + 1) / (1 - 0.36 * (1 - gain) ** 2) + 1)
    for leads, expected in ([0, 1], increments), ([2, 1], 0.36 * increments):
        nmc = run(method={"name": "oi", "background": {"name": "nmc", "leads": leads, "scale": 1}}, **common)
        np.testing.assert_allclose(nmc.background_covariance, expected * np.eye(3), atol=0.1 * expected)


def test_a_stored_b_can_be_used_again_in_any_form(run):
    first = run(cycles=10, method={"name": "3dvar", "background": {"name": "nmc", "cycles": 300}})
    np.save("b.npy", first.background_covariance)
    np.savetxt("b.csv", first.background_covariance, delimiter=",")
    for file in first.path, "b.npy", "b.csv":
        again = run(cycles=10, method={"name": "3dvar", "background": {"name": "file", "file": file}})
        np.testing.assert_allclose(again.analysis, first.analysis, atol=1e-12)


@pytest.mark.parametrize("name", ["oi", "3dvar", "4dvar"])
def test_a_singular_b_works(run, name):
    np.save("b.npy", np.ones((8, 8)))
    result = run(cycles=1, model={"size": 8}, method={"name": name, "background": {"name": "file", "file": "b.npy"}})
    assert result.summary["unconverged"] in (None, 0)
    assert np.abs(result.amb).max() > 0.01
    if name != "4dvar":
        np.testing.assert_allclose(result.amb, result.omb.sum() / 9, atol=1e-7)


@pytest.mark.parametrize(
    ("matrix", "reason"),
    [(np.eye(3), "wrong shape"), (np.tri(4), "asymmetric"), (np.diag([1, 1, 1, -0.5]), "negative eigenvalue")],
)
def test_a_matrix_that_is_no_covariance_is_refused(cli, matrix, reason):
    np.save("m.npy", matrix)
    as_b = {"method": {"name": "oi", "background": {"name": "file", "file": "m.npy"}}}
    as_r = {"method": "oi", "observations": {"error_covariance": "m.npy"}}
    as_assumed = {"method": "oi", "observations": {"assumed": {"error_covariance": matrix.tolist()}}}
    for config in as_b, as_r, as_assumed:
        assert reason in cli("assimilate", config | {"model": {"size": 4}}, expect=2).err


def test_the_costs_of_a_linear_3dvar_are_those_of_its_analysis(run):
    network = {"name": "regular", "count": 30}
    observations = {"network": network, "error_variance": 0.5, "error_correlation_length": 2}
    background = {"name": "gaussian", "variance": 0.3, "length": 1}
    result = run(method={"name": "3dvar", "background": background}, observations=observations, cycles=5)
    for stored, departures, covariance in (
        (result.cost_background, result.analysis - result.background, result.background_covariance),
        (result.cost_observation, result.oma, 0.5 * result.r_correlation),
    ):
        np.testing.assert_allclose(stored, np.vecdot(departures, departures @ np.linalg.inv(covariance)) / 2)


@pytest.mark.parametrize("method", [{"name": "3dvar"}, {"name": "4dvar"}, {"name": "hybrid", "ensemble_weight": 0}])
def test_reports_of_time_0_update_the_start_by_the_gain_of_b(run, method):
    start, y = 3 * np.random.default_rng(0).standard_normal((2, 6))
    np.save("start.npy", start)
    np.save("y.npy", [y, y, y])
    result = run(
        model={"size": 6},
        observations={"file": {"path": "y.npy", "first_cycle": 0}, "error_variance": 1},
        initial={"file": "start.npy"},
        method=method | {"background": {"variance": 0.25}},
    )
    np.testing.assert_allclose(result.background[0], Lorenz96(size=6).step(start + 0.2 * (y - start)), atol=1e-9)
