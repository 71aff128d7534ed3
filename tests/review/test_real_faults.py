"""Faults that real networks have, and what the verdict may not claim. Study 9 has them on many set-ups."""

import re

import h5py
import numpy as np
import pytest
from advice import followed

import l96run

LETKF = {"seed": 1, "cycles": 400, "method": {"name": "letkf", "members": 20}, "inflation": 1.04}
FROM_THE_CLIMATE = {"method": {"name": "etkf", "members": 16}, "cycles": 200, "initial": {"climate": True}}


@pytest.fixture(scope="module")
def world():
    """The observations, their errors, and the truth from cycle 0."""
    nature = l96run.nature({"seed": 1, "cycles": 400}, output=False)
    return nature.observation, nature.observation - nature.truth, np.vstack([nature.initial_truth, nature.truth])


def observing(values, truth):
    return LETKF | {"nature": {"file": truth}, "observations": {"file": values}}


@pytest.mark.parametrize("fault", ["stuck", "misplaced", "drifting"])
def test_a_faulty_station_is_named_and_withheld(world, fault):
    y, errors, truth = world
    values = y.copy()
    values[:, 7] = {
        "stuck": y[np.minimum(np.arange(400), 200), 7],
        "misplaced": truth[1:, 8] + errors[:, 7],
        "drifting": y[:, 7] + np.linspace(0, 6, 400),
    }[fault]
    before, after = followed(observing(values, truth))
    assert before["verdict"].startswith("faulty_station")
    assert "station 7 " in before["advice"]
    assert before["suggested"] == {"observations.withhold": [7]}
    assert (after["verdict"], after["withheld"]) == ("consistent", 400 - after["burn_in"])
    assert after["rmse_analysis"] < 0.23
    assert after["withheld_omb_square"] > 5 * after["innovation_estimated"]


def test_persistent_errors_get_no_more_inflation(world):
    _, errors, truth = world
    lasting = errors.copy()
    for k in range(1, len(lasting)):
        lasting[k] = 0.7 * lasting[k - 1] + 0.51**0.5 * errors[k]
    (found,) = followed(observing(truth[1:] + lasting, truth))
    assert found["verdict"] == "persistent_errors"


def test_late_observations_show_only_in_the_truth(world):
    _, errors, truth = world
    (found,) = followed(observing(truth[:-1] + errors, truth))
    assert found["verdict"] == "error_beyond_spread"
    assert "check that their times" in found["advice"]


def test_a_wrong_operator_is_unexplained():
    observations = {"operator": {"name": "tanh", "scale": 10}, "assumed": {"operator": "identity"}}
    (found,) = followed(LETKF | {"observations": observations})
    assert "unexplained" in found["verdict"]
    assert found["advice"].count("--verify") == 1


def test_an_adaptive_inflation_is_adjusted_and_never_replaced():
    before, after = followed(LETKF | {"inflation": {"name": "adaptive", "minimum": 1.5}})
    assert (before["verdict"], before["suggested"]) == ("underconfident", {"inflation.minimum": 1.0})
    assert after["rmse_analysis"] < 0.7 * before["rmse_analysis"]


def test_a_bias_that_the_filter_absorbs_is_reported():
    model = {"name": "linear", "size": 10, "a": 0.95, "noise_variance": 0.3}
    (found,) = followed({"seed": 1, "cycles": 600, "model": model, "method": "ekf", "observations": {"bias": 1}})
    assert found["verdict"] == "biased"
    assert found["omb_mean"] < 0.2


def test_an_exact_filter_with_too_large_an_r_has_no_other_fault():
    model = {"name": "linear", "size": 10, "a": 0.9, "noise_variance": 0.3}
    path = followed({"model": model, "method": "ekf", "observations": {"assumed": {"error_variance": 4}}})
    assert [found["verdict"] for found in path] == ["r_too_large", "consistent"]


def test_a_verdict_on_r_says_that_it_leaves_out_the_outliers():
    observations = {"outliers": {"fraction": 0.05, "variance": 100}, "assumed": {"error_variance": 6}}
    (found,) = followed(LETKF | {"observations": observations}, rounds=0)
    assert found["verdict"] == "heavy_tails,r_too_large"
    assert "apart from outliers" in found["advice"]


def test_a_divergence_from_the_start_is_told_from_one_of_the_settings():
    (far,) = followed(FROM_THE_CLIMATE, rounds=0)
    (close,) = followed({"method": "letkf", "inflation": 0.95, "cycles": 300}, rounds=0)
    assert (far["verdict"], close["verdict"]) == ("diverged", "diverged")
    assert ["started far off" in found["advice"] for found in (far, close)] == [True, False]


def test_a_filter_that_caught_up_is_not_said_to_have_left_the_observations():
    """With too small a start variance, the Kalman filter for a constant needs many cycles to forget its start."""
    truth = np.tile(np.linspace(-3, 3, 8), (601, 1))
    observations = {"file": truth[1:] + np.random.default_rng(0).standard_normal((600, 8))}
    config = {"model": {"name": "linear", "size": 8}, "method": "ekf", "inflation": 1.02, "burn_in": 0}
    start = {"file": truth[0] + 8, "variance": 1e-3}
    result = l96run.assimilate(config | {"observations": observations, "initial": start}, output=False)
    advice = l96run.diagnose(result)["advice"]
    assert "started far off" in advice
    (recovery,) = re.findall(r"only after cycle (\d+)", advice)
    assert "diverged" not in l96run.diagnose(result, burn_in=int(recovery))["verdict"]


@pytest.mark.parametrize("config", [FROM_THE_CLIMATE, {"method": "letkf", "inflation": 0.95, "cycles": 300}], ids=str)
def test_one_output_gives_one_cycle_for_a_divergence(run, cli, config):
    result = run(**config)
    cycles = re.findall(r"from\s+cycle\s+(\d+)", cli("diagnose", result.path).out)
    assert cycles == [str(result.summary["diverged_from"])] * 2


@pytest.mark.parametrize("change", [{}, {"inflation": 1.6}, {"inflation": 0.95}, FROM_THE_CLIMATE], ids=str)
def test_the_truth_changes_no_suggestion(run, change):
    result = run(**LETKF | {"cycles": 200} | change)
    expected = l96run.diagnose(result)["suggested"]
    with h5py.File(result.path, "r+") as file:
        file["truth"][:] = file["truth"][:][::-1]
    wrong = l96run.diagnose(result.path)
    assert (wrong["diverged"], wrong["suggested"]) == (True, expected)


def test_collapsed_particles_get_a_modest_number_more():
    method = {"name": "particle", "members": 10, "jitter": 0.01}
    path = followed({"model": "lorenz63", "method": method, "observations": {"every": 10}, "cycles": 200})
    assert path[0]["verdict"] == "diverged,collapsed"
    assert path[0]["suggested"]["method.members"] == 150
    assert path[-1]["rmse_analysis"] < 0.5
