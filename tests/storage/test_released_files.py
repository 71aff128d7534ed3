"""Files that earlier releases wrote still open and go on. Never write the samples in tests/formats again."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT

import l96run
from l96run.config.source import read_source
from l96run.diagnostics.summary import flattened
from l96run.planning.naming import output_path
from l96run.planning.plan import plan_assimilation

SAMPLES = ROOT / "tests/formats"


def test_version_1(cli):
    shutil.copytree(SAMPLES / "v1", ".", dirs_exist_ok=True)
    nature, result = l96run.load("nature.h5"), l96run.load("result.h5")
    assert all(np.isfinite(stored[name]).any() for stored in (nature, result) for name in stored)
    assert l96run.diagnose(result)["r_estimated"] == pytest.approx(np.mean((result.oma * result.omb)[2:]))
    assert [row["seed"] for row in cli("diagnose", "sweep.h5", "--json").records] == [1, 2, 1, 2]
    reused = l96run.assimilate({"method": "oi", "model": {"size": 4}, "nature": {"file": "nature.h5"}})
    np.testing.assert_array_equal(reused.observation, result.observation)
    again = l96run.assimilate(result.config | {"cycles": 15})
    np.testing.assert_allclose(again.analysis[:10], result.analysis, atol=1e-9)
    extended = l96run.assimilate(result.config | {"cycles": 15}, output="result.h5", resume=True)
    np.testing.assert_allclose(extended.analysis, again.analysis, atol=1e-9)


def test_version_2():
    shutil.copytree(SAMPLES / "v2", ".", dirs_exist_ok=True)
    thin = l96run.load("result.h5")
    config = thin.config | {"output": {}}
    for cycles in (10, 15):
        thin = l96run.assimilate(thin.config | {"cycles": cycles}, output="result.h5", resume=True)
        whole = l96run.assimilate(config | {"cycles": cycles})
        np.testing.assert_allclose(thin.analysis, whole.analysis[2::3], atol=1e-9)
        unknown = dict.fromkeys(("log_likelihood", "chi_square", "r_disparity"))
        unknown["coverage_analysis"] = thin.summary["coverage_analysis"]  # Of the cycles that have it.
        assert flattened(thin.summary) == pytest.approx(flattened(whole.summary) | {"file": "result.h5"} | unknown)


@pytest.mark.parametrize("name", ["grid.h5", "moving.h5"])
def test_version_3(name):
    shutil.copytree(SAMPLES / "v3", ".", dirs_exist_ok=True)
    stored = l96run.load(name)
    assert all(np.isfinite(stored[dataset]).any() for dataset in stored if dataset != "inflation")  # OI has none.
    config, analysis = stored.config | {"cycles": 15}, stored.analysis
    again = l96run.assimilate(config)
    np.testing.assert_allclose(again.analysis[:10], analysis, atol=1e-9)
    extended = l96run.assimilate(config, output=name, resume=True)
    np.testing.assert_allclose(extended.analysis, again.analysis, atol=1e-9)


def test_version_3_keeps_the_grid_and_the_places_of_moving_stations():
    shutil.copytree(SAMPLES / "v3", ".", dirs_exist_ok=True)
    assert l96run.load("grid.h5").to_xarray().analysis.shape == (10, 6, 6)
    reused = l96run.assimilate({"method": "oi", "model": {"size": 6}, "nature": {"file": "nature.h5"}})
    for dataset in "position", "observation", "analysis":
        np.testing.assert_allclose(reused[dataset], l96run.load("moving.h5")[dataset], atol=1e-9)


def test_version_4_keeps_uneven_times():
    shutil.copy(SAMPLES / "v4/uneven.h5", ".")
    stored = l96run.load("uneven.h5")
    np.testing.assert_array_equal(stored.time, np.array([3, 4, 11, 20, 22, 23, 31, 45]) / 64)
    assert l96run.forecast(stored, lead=1, burn_in=0)["time"] == [0, pytest.approx(6 / 64)]
    observations = stored.config["observations"] | {"file": np.column_stack([stored.time, stored.observation])}
    again = l96run.assimilate(stored.config | {"observations": observations, "initial": {"file": np.ones((1, 4))}})
    np.testing.assert_allclose(again.analysis, stored.analysis, atol=1e-9)


def test_version_4_keeps_fields_and_types():
    shutil.copytree(SAMPLES / "v4", ".", dirs_exist_ok=True)
    stored = l96run.load("types.h5")
    assert [(one.name, one.start, one.lower) for one in stored.layout] == [
        ("wind", 0, None),
        ("tracer", 4, 0),
        ("source", 8, 0),
    ]
    assert (stored.types.fields, stored.types.counts) == (("wind", "tracer"), (2, 2))
    assert list(l96run.diagnose(stored)["types"]) == ["vane", "probe"]
    np.testing.assert_array_equal(stored.to_xarray().analysis.sel(field="tracer"), stored.analysis[:, 4:8])
    config, analysis, observation = stored.config | {"cycles": 15}, stored.analysis, stored.observation
    again = l96run.assimilate(config)
    np.testing.assert_allclose(again.analysis[:10], analysis, atol=1e-9)
    extended = l96run.assimilate(config, output="types.h5", resume=True)
    np.testing.assert_allclose(extended.analysis, again.analysis, atol=1e-9)
    reused = l96run.assimilate({"method": "oi", "model": config["model"], "nature": {"file": "nature.h5"}})
    np.testing.assert_array_equal(reused.observation, observation)


def test_a_released_config_is_still_the_same_experiment():
    """The name of a dict's result holds a fingerprint of its identity, which a new default must not change."""
    for name, config in json.loads((SAMPLES / "v1/names.json").read_text()).items():
        source = read_source(config)
        assert output_path(source, plan_assimilation(source).header, None).name == name, config
