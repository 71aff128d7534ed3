"""The truth, the observations, and what the seed keeps the same."""

import numpy as np
import pytest
import textbook
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BASE, assert_same_arrays, names

import l96run

MESSY = {
    "network": {"name": "random", "count": 30, "moving": True},
    "missing_fraction": 0.1,
    "outliers": {"fraction": 0.05, "variance": 4},
    "error_correlation_length": 1,
}


def observed(cycles=5, **observations):
    return l96run.nature({"cycles": cycles, "observations": observations})


def test_the_truth_follows_its_own_model_in_steps_of_a_cycle(run):
    result = run(**BASE, cycles=3, nature={"model": {"forcing": 9}}, observations={"every": 2})
    x = result.initial_truth
    for truth in result.truth:
        for _ in range(2):
            x = textbook.rk4(lambda x: textbook.lorenz96(x, 9), x, 0.05)
        np.testing.assert_allclose(truth, x, atol=1e-12)
    np.testing.assert_allclose(result.time, [0.1, 0.2, 0.3])


def test_model_noise_has_its_variance_once_a_cycle():
    model = {"name": "linear", "a": 0.5, "noise_variance": 0.3}
    truth = l96run.nature({"model": model, "observations": {"every": 2}}).truth
    assert (truth[1:] - 0.25 * truth[:-1]).var() == pytest.approx(0.3, rel=0.03)


def test_a_two_scale_truth_shows_a_one_scale_model_its_slow_variables(run):
    both = l96run.nature({"model": "lorenz96_two_scale", "cycles": 5})
    slow = run(**BASE, nature={"model": "lorenz96_two_scale"}, cycles=5)
    np.testing.assert_array_equal(slow.truth, both.truth[:, :40])


@pytest.mark.parametrize(
    ("network", "stations"),
    [
        ("all", range(40)),
        ({"name": "regular", "count": 20}, range(0, 40, 2)),
        ({"name": "regular", "count": 3}, [0, 13, 26]),
        ({"name": "block", "count": 4, "start": 38}, [38, 39, 0, 1]),
        ({"name": "sites", "sites": [5, 0, 17.5, 39.25]}, [5, 0, 17.5, 39.25]),
    ],
)
def test_networks(network, stations):
    nature = observed(network=network, error_variance=0)
    assert list(nature.station) == list(stations)
    np.testing.assert_allclose(nature.observation, nature.truth @ textbook.interpolation(stations, 40).T, atol=1e-13)


def test_random_networks():
    assert len(set(observed(network={"name": "random", "count": 15}).station)) == 15
    reporting = ~np.isnan(observed(2000, network={"name": "random", "count": 15, "moving": True}).observation)
    assert set(reporting.sum(axis=1)) == {15}
    np.testing.assert_allclose(reporting.mean(axis=0), 15 / 40, atol=0.05)


def test_errors_have_the_statistics_asked_for():
    variance, network = np.array([0.25, 1, 4]), {"name": "sites", "sites": [0, 1, 3]}
    nature = observed(40_000, network=network, error_variance=variance, bias=[0, 1, -2], error_correlation_length=2)
    errors = nature.observation - nature.truth[:, [0, 1, 3]]
    np.testing.assert_allclose(errors.mean(axis=0), [0, 1, -2], atol=0.03)
    np.testing.assert_allclose(errors.var(axis=0), variance, rtol=0.03)
    distance = textbook.ring_distance([0, 1, 3], [0, 1, 3], 40)
    np.testing.assert_allclose(np.corrcoef(errors.T), np.exp(-distance / 2), atol=0.02)


def test_outliers_and_lost_reports_leave_the_other_observations_alone():
    clean = observed(2000).observation
    extra = observed(2000, outliers={"fraction": 0.05, "variance": 100}, missing_fraction=0.2).observation - clean
    assert np.isnan(extra).mean() == pytest.approx(0.2, rel=0.05)
    extra = extra[~np.isnan(extra)]
    assert (extra != 0).mean() == pytest.approx(0.05, rel=0.07)
    assert extra[extra != 0].var() == pytest.approx(100, rel=0.07)


@pytest.mark.parametrize("name", names("method"))
@pytest.mark.long
def test_runs_repeat_and_share_their_nature(run, name):
    noisy = {"model": {"noise_variance": 0.01}}
    common = {"cycles": 24, "observations": MESSY} | ({"nature": noisy} if name == "ienks" else noisy)
    result = run(method=name, **common)
    assert_same_arrays(result, run(method=name, **common))
    with result.open() as file, open("stored.yaml", "w") as stored:
        stored.write(file.attrs["config"])
    assert_same_arrays(result, l96run.assimilate("stored.yaml"))
    for other in (l96run.nature(common), run(method={"name": "letkf", "members": 7}, **common)):
        np.testing.assert_array_equal(result.truth, other.truth)
        np.testing.assert_array_equal(result.observation, other.observation)
    assert not np.array_equal(result.truth, run(method=name, seed=2, **common).truth)


@settings(max_examples=5)
@given(st.integers(1, 300), st.integers(0, 2**63 - 1))
def test_a_longer_run_starts_with_the_shorter(run, cycles, seed):
    short, long = (run(method="enkf", observations=MESSY, seed=seed, cycles=count) for count in (cycles, 333))
    for name in ("truth", "observation", "analysis"):
        np.testing.assert_array_equal(short[name], long[name][:cycles])


@pytest.mark.parametrize("name", names("method"))
def test_cycles_without_a_report(run, name):
    result = run(method=name, cycles=12, observations={"missing_fraction": 1})
    np.testing.assert_allclose(result.analysis, result.background, rtol=0, atol=1e-13)
    assert np.isnan(result.omb).all()
    assert result.summary["r_estimated"] is None
    assert result.summary["rmse_analysis"] > 0


def test_a_nature_file_gives_the_same_run_as_its_config(run):
    common = {"cycles": 30, "observations": MESSY}
    l96run.nature(common, output="n.h5")
    assert_same_arrays(run(**BASE, nature={"file": "n.h5"}), run(**BASE, **common))


def test_other_observations_of_a_stored_truth(run):
    nature = l96run.nature({"cycles": 30}, output="n.h5")
    sparse = {"network": {"name": "regular", "count": 10}, "error_variance": 1e-12}
    result = run(method="oi", nature={"file": "n.h5"}, observations=sparse, seed=5)
    np.testing.assert_allclose(result.observation, nature.truth[:, ::4], atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": {"size": 20}}, "set model.size to match"),
        ({"model": {"dt": 0.03}}, "another time step"),
        ({"cycles": 31}, "too short, with 30 cycles"),
        ({"nature": {"file": "absent.h5"}}, "no such file"),
        ({"nature": {"file": "n.h5", "spinup": 5}}, "would be ignored"),
    ],
)
def test_a_nature_file_that_does_not_fit(cli, change, message):
    l96run.nature({"cycles": 30}, output="n.h5")
    assert message in cli("assimilate", BASE | {"nature": {"file": "n.h5"}} | change, expect=2).err


def save_observations(result, path="obs.csv", variance=""):
    y, sites = result.observation, result.station
    rows = [f"{k + 1},{sites[j]},{y[k, j]:.17g}{variance}" for k, j in np.argwhere(~np.isnan(y))]
    with open(path, "w") as file:
        file.write("\n".join(["cycle,site,value" + ",variance" * bool(variance), *rows]))


def test_own_data_gives_the_same_innovations_without_a_truth(run):
    np.savetxt("start.csv", 2 + 3 * np.random.default_rng(0).standard_normal((10, 40)), delimiter=",")
    common = BASE | {"initial": {"file": "start.csv"}}
    twin = run(**common, cycles=60, observations={"missing_fraction": 0.3, "error_variance": 0.5})
    save_observations(twin, variance=",0.5")
    own = run(**common, observations={"file": "obs.csv"})
    np.testing.assert_array_equal(own.omb, twin.omb)
    assert "truth" not in own
    for key, value in own.summary.items():
        if key.startswith("rmse") or key.endswith("_actual"):
            assert value is None
        elif key.endswith(("_estimated", "_assumed")) or key == "cycles":
            assert value == twin.summary[key]


def test_own_observations_with_a_stored_truth_or_no_start(run):
    save_observations(l96run.nature({"cycles": 400}, output="n.h5"))
    assert run(**BASE, observations={"file": "obs.csv"}, nature={"file": "n.h5"}).summary["rmse_analysis"] < 0.3
    from_climate = run(method={"name": "letkf", "members": 20}, inflation=1.1, observations={"file": "obs.csv"})
    assert np.sqrt(np.mean((from_climate.analysis - l96run.load("n.h5").truth)[200:] ** 2)) < 0.3


@pytest.mark.parametrize("name", names("method"))
def test_an_initial_mean_is_used_as_it_is(run, name):
    np.save("start.npy", np.arange(40.0))
    result = run(method=name, model={"name": "linear", "a": 0.5}, initial={"file": "start.npy"}, cycles=1)
    np.testing.assert_allclose(result.background[0], np.arange(40) / 2, atol=1e-13)
