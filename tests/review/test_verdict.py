"""The verdict on known faults, and where its suggestions lead. tests/validation has it on more seeds."""

import csv
import json
import subprocess

import h5py
import numpy as np
import pytest
from advice import check_suggestions, followed
from support import BASE, write

import l96run

SHORT = BASE | {"cycles": 400}
ASSUMED_R = "observations.assumed.error_variance"


def regular(count, **more):
    return {"network": {"name": "regular", "count": count}, **more}


def test_an_exact_filter_with_unequal_errors_is_consistent(run):
    model = {"name": "linear", "size": 2, "a": 0.9, "noise_variance": 1}
    found = l96run.diagnose(run(model=model, method="ekf", observations={"error_variance": [0.05, 1]}))
    assert (found["verdict"], found["suggested"], found.command) == ("consistent", {}, None)
    assert "does not mean optimal; `l96run tune`" in found["advice"]


@pytest.mark.parametrize("variance", [1e3, 1e10])
def test_one_report_with_a_huge_variance_changes_no_verdict(run, variance):
    values = l96run.nature({"model": {"size": 10}, "cycles": 200}, output="nature.h5").observation
    rows = [(k + 1, j, y, variance if (k, j) == (70, 3) else 1) for (k, j), y in np.ndenumerate(values)]
    np.savetxt("y.csv", rows, delimiter=",", header="cycle,site,value,variance", comments="")
    result = run(model={"size": 10}, method="etkf", inflation=1.05, observations={"file": "y.csv"})
    assert l96run.diagnose(result)["verdict"] == "consistent"


def test_a_late_divergence_is_found_without_the_truth(run):
    result = run(method="letkf", inflation=1.013, seed=21)
    if not result.summary["diverged"]:
        pytest.skip("another CPU's rounding has kept this run on the truth")
    expected = l96run.diagnose(result)["suggested"]
    with h5py.File(result.path, "r+") as file:
        del file["truth"], file["observation_error"]
    blind = l96run.diagnose(result.path)
    assert (blind["verdict"], blind["suggested"], blind["rmse_analysis"]) == ("diverged", expected, None)
    assert blind["suggested"]["inflation"] > 1.04


def test_worse_than_the_climate_is_lost_however_wide_the_spread(run):
    found = l96run.diagnose(run(method="ekf", inflation=1.5, observations=regular(10)))
    assert (found["diverged"], found["verdict"], found["suggested"]) == (True, "diverged", {})
    assert not run(method="none", cycles=300).summary["diverged"]


def test_bursts_of_background_error_are_no_outliers():
    method = {"name": "ensrf", "members": 10, "localization": {"length": 5}}
    path = followed({"method": method, "inflation": 1.06, "seed": 2, "observations": regular(20, every=3)})
    assert path[0]["verdict"] == "diverged"
    assert path[0]["suggested"]["inflation"] > 1.15
    assert path[-1]["rmse_analysis"] < 0.85
    assert not any("heavy_tails" in found["verdict"] for found in path)


def test_advice_names_only_what_the_method_has():
    path = followed(SHORT | {"method": {"name": "etkf", "members": 10}})
    assert list(path[0]["suggested"]) == ["method.members", "inflation"]
    assert "localization" not in path[0]["advice"]
    assert path[-1]["rmse_analysis"] < 0.23


def test_a_static_b_on_a_sparse_network_is_not_enlarged_for_ever():
    path = followed({"method": {"name": "oi", "background": {"variance": 2}}, "observations": regular(20)})
    assert [found["suggested"] for found in path] == [{}]
    assert {"method.background.variance": 0.5} in path[0].findings[-1].remedy.to_try


def test_a_noisy_station_is_named_and_the_printed_command_cures_it(cli):
    sites = [*range(39, -1, -1)]
    observations = {"network": {"name": "sites", "sites": sites}, "error_variance": [1] * 7 + [4] + [1] * 32}
    write("my config.yaml", SHORT | {"observations": observations})
    cli("assimilate", "my config.yaml", "--set", f"{ASSUMED_R}=1", "--set", "seed=3", "-o", "a.h5")
    found = l96run.diagnose("a.h5")
    assert found["verdict"] == "noisy_station"
    assert "station 32 " in found["advice"]
    assert found["suggested"][ASSUMED_R] == pytest.approx(observations["error_variance"], rel=0.25)
    assert found.command in cli("diagnose", "a.h5").out
    (row,) = csv.DictReader(cli("diagnose", "a.h5", "--csv").out.splitlines())
    assert json.loads(row["suggested"]) == found["suggested"]

    printed = cli("diagnose", "a.h5", "a.h5").out.rpartition("To try that:")[2].strip()
    words = subprocess.check_output(["sh", "-c", f"printf '%s\\0' {printed}"], text=True).split("\0")[:-1]
    assert "'" not in printed  # Single quotes mean nothing to cmd.
    cli(*words[1:])
    assert [l96run.diagnose("a_try2.h5")[key] for key in ("verdict", "seed")] == ["consistent", 3]


CORRELATED = {"error_correlation_length": 2, "assumed": {"error_correlation_length": 0}}
PLANTED = [
    ({"observations": {"assumed": {"error_variance": 4}}}, "r_too_large", {ASSUMED_R: 1}),
    ({"observations": {"assumed": {"error_variance": 0.25}}}, "r_too_small", {ASSUMED_R: 1}),
    (
        {"observations": {"error_variance": [1, 2] * 20, "assumed": {"factor": 0.5}}},
        "r_too_small",
        {"observations.assumed.factor": 1},
    ),
    ({"observations": {"bias": 0.5}}, "biased", {}),
    ({"observations": {"outliers": {"fraction": 0.05, "variance": 100}}}, "heavy_tails", {"robust": "huber"}),
    ({"observations": CORRELATED}, "correlated", {"observations.assumed.error_correlation_length": 2}),
    ({"inflation": 1.6}, "underconfident", {"inflation": 1.15}),
    ({"inflation": [1.5, {"name": "rtps", "weight": 0.1}]}, "underconfident", {"inflation.0.factor": 1.15}),
    ({"inflation": 1.1, "nature": {"model": {"noise_variance": 0.01}}}, "overconfident", {"inflation": 1.21}),
    ({"robust": {"name": "reject", "clip": 1}}, "overscreened", {"robust.clip": 4}),
    ({"cycles": 30}, "too_short", {}),
    ({"cycles": 60}, "inconclusive", {}),
]


@pytest.mark.parametrize(("change", "code", "suggested"), PLANTED)
def test_the_verdict_on_a_planted_fault(run, change, code, suggested):
    found = l96run.diagnose(run(**(SHORT | change)))
    assert code in found["verdict"].split(",")
    for key, value in suggested.items():
        assert found["suggested"][key] == (value if key == "robust" else pytest.approx(value, rel=0.2))
    assert suggested or code == "biased" or not found["suggested"]


@pytest.mark.parametrize("name", ["3dvar", "enkf_n", "letkf", "particle"])
def test_every_suggestion_runs_as_printed(name):
    assert check_suggestions(name, {}) >= 6


def test_bias_compensation_is_kept_beside_a_suggested_rejection():
    assert check_suggestions("letkf", {"robust": {"name": "bias_compensation", "bias": 0.1}}) >= 3


def test_an_overflow_is_explained_by_what_preceded_it(run):
    gap = followed(SHORT | {"inflation": 1.3, "observations": {"network": {"name": "block", "count": 20}}}, rounds=1)
    assert [found["status"] for found in gap] == ["blew_up", "complete"]
    assert "Until then it followed the observations" in gap[0]["advice"]

    truth = l96run.diagnose(run(method="ekf", model={"name": "linear", "a": 1e10}, nature={"spinup": 0}))
    assert "the truth overflowed" in truth["advice"]
    assert truth["suggested"] == {}
