"""One analysis, against dense statements of it."""

import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st

from l96run.covariances.ensemble import Ensemble
from l96run.extension.registry import lookup
from l96run.geometry import Grid
from l96run.kernels.conjugate_gradient import descend
from l96run.kernels.elimination import eliminate, log_density
from l96run.kernels.inverse_root import inverse_root
from l96run.kernels.local_transform import LIMITS, chebyshev_series
from l96run.methods.base import Problem
from l96run.methods.kalman import ekf
from l96run.models.linear import Linear
from l96run.observations import CycleObservations, Observer
from l96run.observations.operators import Identity
from l96run.stages.inflate import Additive, Multiplicative
from l96run.stages.relax import RelaxToPriorPerturbations, RelaxToPriorSpread


def report_of(stations, size, r=1.0, seed=0):
    H = Observer(np.array(stations, float), Grid.ring(size), np.arange(size, dtype=float), Identity(), None)
    return CycleObservations(H, np.random.default_rng(seed).standard_normal(len(stations)), np.full(len(stations), r))


def draw(members, size, seed=1):
    return 0.5 * np.random.default_rng(seed).standard_normal((members, size))


def step(name, members, report, inflation=(), **options):
    """With a model that does nothing."""
    method = lookup("method", name)(members=len(members), **options)
    problem = Problem(Linear(size=members.shape[1]), inflation=inflation)
    state, (found,) = method.step(problem, {"ensemble": members}, [report], np.random.default_rng(3))
    return state["ensemble"], found


def eigh_letkf(members, report, length):
    size, stations = members.shape[1], report.H.positions
    taper = textbook.gaspari_cohn(textbook.ring_distance(np.arange(size), stations, size), length)
    return textbook.letkf(members, textbook.interpolation(stations, size), report.y, report.variance, taper)


@pytest.mark.parametrize("r", [100, 1, 0.02, 1e-8])
@pytest.mark.parametrize("count", [3, 20, 100])
def test_fast_letkf_equals_eigh(count, r):
    members, report = draw(count, 40), report_of(range(40), 40, r)
    np.testing.assert_allclose(step("letkf", members, report)[0], eigh_letkf(members, report, 5), rtol=0, atol=1e-9)


@given(st.integers(4, 90), st.integers(2, 14), st.floats(0.3, 30), st.floats(-3, 2), st.integers(0, 1000))
def test_letkf_on_any_network(size, count, length, log_r, seed):
    rng = np.random.default_rng(seed)
    full = report_of(rng.uniform(0, size, rng.integers(1, 2 * size)), size, 10**log_r)
    report, members = full.part(rng.random(full.y.size) < 0.8), draw(count, size, seed)
    analysis, _ = step("letkf", members, report, localization={"length": length})
    np.testing.assert_allclose(analysis, eigh_letkf(members, report, length), rtol=0, atol=1e-9)


@given(st.integers(4, 90), st.integers(2, 20), st.floats(0.3, 30), st.integers(0, 1000))
def test_ensrf_on_any_sites(size, count, length, seed):
    rng = np.random.default_rng(seed)
    report = report_of(rng.permutation(size), size, 0.3).part(rng.random(size) < 0.7)
    members, sites = draw(count, size, seed), report.H.positions.astype(int)
    taper = textbook.gaspari_cohn(textbook.ring_distance(np.arange(size), sites, size), length)
    analysis, _ = step("ensrf", members, report, localization={"length": length})
    np.testing.assert_allclose(analysis, textbook.ensrf(members, sites, report.y, report.variance, taper), atol=1e-11)


@given(st.integers(2, 48), st.integers(1, 60), st.floats(-4, 3), st.integers(0, 1000))
def test_the_inverse_root_equals_eigh_or_declines(count, stations, log_size, seed):
    S = 10 ** (log_size / 2) * draw(count, stations, seed) / np.sqrt(count + stations)
    values, U = np.linalg.eigh(np.eye(count) + S @ S.T)
    root = inverse_root(S @ S.T)
    if root is None:
        assert values[-1] > 2
    else:
        np.testing.assert_allclose(root, U / np.sqrt(values) @ U.T, rtol=0, atol=1e-12)


def test_chebyshev_series_meet_their_bound():
    z = np.linspace(-1, 1, 501)
    for limit, series in zip(LIMITS, chebyshev_series()[1], strict=True):
        exact = (1 + limit * (z + 1) / 2) ** np.array([[-1], [-0.5]])
        np.testing.assert_allclose(np.polynomial.chebyshev.chebval(z, series.T), exact, rtol=0, atol=1e-12)


def test_conjugate_gradients_solve_in_as_many_steps_as_unknowns():
    G, right = draw(6, 6), np.arange(6.0)
    solution, residual, direction, norm = np.zeros(6), right.copy(), right.copy(), right @ right
    for _ in range(6):
        norm = descend(solution, residual, direction, G.T @ G @ direction, norm)
    np.testing.assert_allclose(solution, np.linalg.solve(np.eye(6) + G.T @ G, right), atol=1e-10)


@given(st.integers(1, 45), st.integers(1, 45), st.integers(0, 1000))
def test_the_small_solver_equals_lapack(size, columns, seed):
    rng = np.random.default_rng(seed)
    root, right = rng.standard_normal((size, size)), rng.standard_normal((size, columns))
    definite = root @ root.T + 0.1 * np.eye(size)
    solution, triangle = eliminate(definite, right)
    np.testing.assert_allclose(solution, np.linalg.solve(definite, right), atol=1e-10)
    misfit = right[:, 0] @ solution[:, 0] + np.linalg.slogdet(2 * np.pi * definite)[1]
    assert log_density(triangle, right[:, 0].copy()) == pytest.approx(-misfit / 2)
    assert eliminate(definite - 2 * definite[-1, -1] * np.diag(np.arange(size) == size - 1), right) is None


def test_enkf_has_the_kalman_mean_and_on_average_its_variance():
    members, report = draw(20_000, 4), report_of([0, 2.5], 4, 0.3)
    H, zero = textbook.interpolation([0, 2.5], 4), np.zeros((4, 4))
    mean, P = textbook.kalman_filter(np.eye(4), zero, H, report.R, members.mean(0), np.cov(members.T), [report.y])
    analysis, _ = step("enkf", members, report)
    np.testing.assert_allclose(analysis.mean(axis=0), mean[0], atol=1e-12)
    np.testing.assert_allclose(np.cov(analysis.T), P[0], atol=0.005)


@pytest.mark.parametrize("name", ["enkf", "ensrf", "letkf"])
@pytest.mark.parametrize(("taper", "reach"), [("gaspari_cohn", 7), ("gaussian", 7), ("boxcar", 2)])
def test_one_observation_changes_nothing_beyond_the_cutoff(name, taper, reach):
    _, found = step(name, draw(8, 40), report_of([1], 40), localization={"name": taper, "length": 2})
    near = textbook.ring_distance(np.arange(40), 1, 40) <= reach
    np.testing.assert_array_equal(found["analysis"] != found["background"], near)
    np.testing.assert_array_equal(found["analysis_variance"][~near], found["background_variance"][~near])


def test_gaussian_taper():
    weights = lookup("localization", "gaussian")(length=2).weight(np.array([0, 2, 7.3, 7.31]))
    np.testing.assert_allclose(weights, [1, np.exp(-0.5), np.exp(-(7.3**2) / 8), 0])


def inflated(members, inflation):
    """By a cycle with one observation, which is worthless."""
    return step("etkf", members, report_of([0], members.shape[1], r=1e30), inflation)[0]


def test_a_factor_multiplies_the_variance():
    members = draw(10, 12)
    after = inflated(members, (Multiplicative(factor=1.21),))
    np.testing.assert_allclose(after.mean(axis=0), members.mean(axis=0), atol=1e-15)
    np.testing.assert_allclose(after.std(axis=0), 1.1 * members.std(axis=0))


def test_inflations_apply_in_order():
    members, add, double = draw(4000, 10), Additive(variance=1), Multiplicative(factor=2)
    for inflation, expected in ((add, double), 2.5), ((double, add), 1.5):
        after = inflated(members, inflation)
        assert after.var(axis=0).mean() == pytest.approx(expected, rel=0.03)
        np.testing.assert_allclose(after.mean(axis=0), members.mean(axis=0), atol=1e-14)


def test_relaxation():
    members, report = draw(10, 12), report_of(range(12), 12)
    before, after = Ensemble.of(members), Ensemble.of(step("etkf", members, report)[0])
    rtpp, found = step("etkf", members, report, (RelaxToPriorPerturbations(weight=0.3),))
    np.testing.assert_allclose(rtpp, after.mean + 0.7 * after.anomalies + 0.3 * before.anomalies)
    np.testing.assert_allclose(found["influence"], after.variance)  # The gain is that before relaxation.
    rtps, _ = step("etkf", members, report, (RelaxToPriorSpread(weight=0.3),))
    np.testing.assert_allclose(rtps.std(axis=0), 0.7 * after.members.std(axis=0) + 0.3 * members.std(axis=0))


def test_an_ekf_with_a_tiny_r_stays_symmetric_and_semidefinite(run, monkeypatch):
    lowest, update = [], ekf.kalman_update

    def watched(*arguments):
        K, A, diagonals = update(*arguments)
        assert (A == A.T).all()
        values = np.linalg.eigvalsh(A)
        lowest.append(values[0] / values[-1])
        return K, A, diagonals

    monkeypatch.setattr(ekf, "kalman_update", watched)
    result = run(method="ekf", inflation=1.1, observations={"error_variance": 1e-10}, cycles=5000)
    assert len(lowest) == 5000
    # Rounding, times the model's transient growth, is about 1e-13. (I - K H) B would err by 1e-16 / R.
    assert min(lowest) > -1e-11
    assert result.summary["rmse_analysis"] < 1e-5
