"""Variables and stations of very different sizes, each against a closed form. See also units.py."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import l96run
from l96run.models.noise import CorrelatedNoise
from l96run.observations.covariance import checked_covariance
from l96run.review.influence import influence_of
from l96run.runtime.errors import SettingError
from l96run.runtime.roots import scaled_root, symmetric_root

PLAIN = {"inflation": "none", "burn_in": 0}


@given(st.integers(2, 8), st.integers(1, 8), st.integers(0, 1000))
def test_roots_and_checks_treat_each_variable_in_its_own_units(size, rank, seed):
    rng = np.random.default_rng(seed)
    factor, unit = rng.standard_normal((size, rank)), 10 ** rng.uniform(-8, 8, size)
    plain, units = factor @ factor.T, np.outer(unit, unit)
    for root in scaled_root(plain * units), CorrelatedNoise(plain * units)(np.eye(size)):
        np.testing.assert_allclose(root.T @ root / units, plain, atol=1e-12)
    np.testing.assert_allclose(CorrelatedNoise(plain)(np.eye(size)), symmetric_root(plain), atol=1e-6)
    checked_covariance(plain * units, size, "site", "key", "it")
    smallest = np.outer(*np.eye(size)[unit.argsort()[:2]]) * np.sqrt(np.outer(plain.diagonal(), plain.diagonal()))
    negative = np.diag(plain.diagonal() * (unit == unit.min()))
    for fault, reason in (
        (smallest, "asymmetric"),
        (3 * (smallest + smallest.T), "negative"),
        (-2 * negative, "negative"),
    ):
        with pytest.raises(SettingError, match=reason):
            checked_covariance((plain + fault) * units, size, "site", "key", "it")


@pytest.mark.parametrize("method", [{}, {"model_error_variance": 0.01}, {"solver": "full"}], ids=str)
def test_one_accurate_station_does_not_end_the_minimisation(run, method):
    def analysis(**options):
        observations = {"error_variance": [1e-6] + [1] * 11}
        config = {"model": {"size": 12}, "observations": observations, "cycles": 4, "initial": {"variance": 0.1}}
        return run(**config, burn_in=0, method={"name": "4dvar"} | method | options)

    found = analysis()
    assert found.summary["unconverged"] == 0
    np.testing.assert_allclose(found.analysis, analysis(solver="incremental", tolerance=1e-9).analysis, atol=0.01)
    assert analysis(max_iterations=6).summary["unconverged"] == 1


@pytest.mark.parametrize("copies", [1, 60], ids=["small", "large"])
@pytest.mark.parametrize("name", ["ekf", "oi", "denkf", "etkf", "3dvar"])
def test_nearly_perfect_observations_that_repeat_each_other_give_their_weighted_mean(name, copies):
    r, y = np.tile([1e-12, 3e-12], copies), np.tile([5, 5 + 4e-6], copies)
    method = {"name": name} | ({"background": {"variance": 1e7}} if name in ("oi", "3dvar") else {})
    observations = {"matrix": [[1, 0]] * r.size + [[0, 1]], "error_variance": [*r, 1e7]}
    members = np.sqrt(7.5e6) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    config = PLAIN | {"model": {"name": "linear", "size": 2}, "method": method, "observations": observations}
    found = l96run.Filter(config, members).analyse([*y, 2000])
    assert found["analysis"][0] == pytest.approx(5 + 1e-6, abs=1e-8)
    assert found["analysis"][1] == pytest.approx(1000, abs=0.3)  # 1e-4 of its standard deviation.
    if name != "denkf":
        assert found["analysis_spread"][0] ** 2 == pytest.approx(0.75e-12 / copies, rel=1e-3, abs=0)
    misfit = ((y - 5.000001) ** 2 / r).sum() + 25 / 1e7 + 0.2
    log_determinant = np.log(2 * np.pi * r).sum() + np.log(1e7 * (1 / r).sum()) + np.log(4e7 * np.pi)
    assert found["joint_log_likelihood"] == pytest.approx(-(misfit + log_determinant) / 2, rel=1e-5)


def test_a_small_variable_counts_in_the_checks_of_a_truth_and_a_start(run, caplog):
    angle = 0.3 * np.arange(41)
    truth = np.column_stack([1e8 * 0.99 ** np.arange(41), 1e-8 * np.cos(angle)])
    model = {"name": "linear", "matrix": [[0.99, 0], [0, 1]]}
    run(model=model, method="none", nature={"file": {"path": truth, "first_cycle": 0, "time_axis": 0}})
    assert "does not carry one row" in caplog.text
    members = [3.1e7, 0] + np.outer([1, -3, 2], [0, 1e-8])
    run(model=model, method={"name": "etkf", "members": 3}, initial={"file": members}, cycles=1)
    assert "all alike" not in caplog.text


def test_a_weight_that_has_underflowed_comes_back_and_the_likelihood_is_the_members_mean():
    members, method = np.linspace(-3, 3, 601)[:, None], {"name": "particle", "resample_below": 0}
    config = {"model": {"name": "linear", "size": 1}, "method": method, "observations": {"error_variance": 1e-3}}
    particles = l96run.Filter(config, members)
    total = sum(particles.analyse([y])["joint_log_likelihood"] for y in (2, -2))
    assert particles.mean[0] == pytest.approx(0, abs=1e-9)
    assert total == pytest.approx(-4000 - np.log(2e-3 * np.pi) + np.log(np.sqrt(1e-3 * np.pi) / 6.01))


@pytest.mark.parametrize("law", ["gaussian", "laplace", "student"])
def test_a_particle_filters_likelihood_is_a_density(law):
    observations = {"error_variance": 0.5, "error_distribution": law}
    config = {"model": {"name": "linear", "size": 1}, "method": "particle", "observations": observations}
    particles, y = l96run.Filter(config, [[0.1], [0.3]], history=False), np.sinh(np.linspace(-4, 4, 81))
    density = np.exp([particles.copy().analyse([value])["joint_log_likelihood"] for value in y])
    assert density @ np.hypot(1, y) * 0.1 == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(
    "observations",
    [{"network": {"name": "sites", "sites": [0.5, 2.3, 3, 5.5]}}, {"error_correlation_length": 2}],
    ids=["between", "correlated"],
)
@pytest.mark.parametrize("name", ["letkf", "enks", "ensrf", "enkf", "denkf", "lnetf", "hybrid"])
def test_under_a_short_taper_the_influence_is_the_measured_response(run, name, observations):
    method = {"name": name, "members": 10, "localization": {"length": 0.3}}
    result = run(**PLAIN, model={"size": 6}, method=method, observations=observations, cycles=2)
    np.testing.assert_allclose(result.influence.mean(axis=0), influence_of(result)["matrix"].diagonal(), atol=1e-3)


@pytest.mark.parametrize("name", ["letkf", "ensrf", "enkf", "rhf", "lnetf", "lpf", "ienks"])
def test_stations_that_reach_no_site_have_no_influence_and_get_a_warning(run, name, caplog):
    method = {"name": name, "members": 10, "localization": {"length": 0.1}}
    observations = {"network": {"name": "sites", "sites": [1, 2.5, 4.5]}}
    result = run(**PLAIN, model={"size": 6}, method=method, observations=observations, cycles=4)
    assert not result.influence[:, 1:].any()
    assert "station 1 (from 0) and 1 more reach no site" in caplog.text


def test_the_local_particle_filter_stores_its_effective_size_and_no_influence_above_1():
    members = np.random.default_rng(0).standard_normal((20, 4))
    method = {"name": "lpf", "localization": {"length": 0.1}}
    lpf = l96run.Filter({"model": {"size": 4}, "method": method}, members)
    weights = np.exp(-(members**2) / 2)
    assert lpf.analyse(np.zeros(4))["effective_size"] == pytest.approx(
        (weights.sum(0) ** 2 / (weights**2).sum(0)).mean()
    )
    assert lpf.analyse(np.full(4, np.nan))["effective_size"] == 20
    assert lpf.analyse(np.zeros(4), 1e-8)["dfs"] <= 4
