"""The result file: its layout, its name, what may replace it, and files that are not results."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
import yaml
from support import BASE, names

import l96run
from l96run.config.yaml_reader import parse_stored
from l96run.config.yaml_writer import to_stored

SHORT = BASE | {"cycles": 12}


def assert_xarray_opens(path):
    stored = l96run.load(path)
    with xarray.open_dataset(path) as dataset:
        assert set(dataset.variables) == set(stored)
        assert set(dataset.dims) == set(dataset.coords)
        assert (dataset.attrs["format_version"], dataset.attrs["status"]) == (1, stored.status)
        assert {"config", "kind", "l96run_version", "numpy_version", "numba_version"} <= dataset.attrs.keys()
        for name, variable in dataset.variables.items():
            assert variable.attrs["long_name"]
            assert variable.dtype == np.float64 or stored.kind == "sweep"
            np.testing.assert_array_equal(variable, stored[name])
        return {name: variable.dims for name, variable in dataset.variables.items()}


@pytest.mark.parametrize("name", names("method"))
def test_every_method_writes_the_layout(run, name):
    axes = assert_xarray_opens(run(method=name, cycles=9, observations={"error_correlation_length": 1}).path)
    for dataset in ("truth", "background", "analysis", "background_spread", "analysis_spread"):
        assert axes[dataset] == ("time", "site")
    for dataset in ("observation", "omb", "oma", "amb", "r", "hbh", "hah"):
        assert axes[dataset] == ("time", "station")
    assert axes["dfs"] == axes["inflation"] == ("time",)


def test_optional_datasets_and_nature_files(run):
    axes = assert_xarray_opens(run(**SHORT | {"inflation": "adaptive"}, robust="huber", output={"ensemble": True}).path)
    assert (axes["inflation"], axes["qc_flag"]) == (("time", "site"), ("time", "station"))
    assert axes["analysis_ensemble"] == ("time", "member", "site")
    assert assert_xarray_opens(l96run.nature().path)["observation"] == ("time", "station")
    assert os.listdir("results") == ["nature.h5"]


def test_an_overflow_exits_3_and_keeps_the_cycles_before_it(cli):
    config = {"method": "ekf", "inflation": 1.2, "observations": {"network": {"name": "block", "count": 20}}}
    answer = cli("assimilate", config, "--json", expect=3)
    result = l96run.load("results/c.h5")
    assert result.status == answer.records[0]["status"] == "blew_up"
    assert f"at cycle {len(result.time) + 1}; `l96run diagnose`" in answer.err
    assert result.header.overflowed == "estimate"
    assert np.isfinite(result.analysis).all()
    assert_xarray_opens(result.path)
    assert "overflowed" in cli("diagnose").out
    cli("assimilate", config, "--resume", expect=3)


def test_a_truth_that_overflows_leaves_an_empty_file(cli):
    assert "reduce model.dt" in cli("assimilate", BASE | {"model": {"dt": 1}}, expect=3).err
    assert_xarray_opens("results/c.h5")
    assert cli("diagnose", "--json").records[0]["cycles"] == 0


def test_only_the_same_experiment_or_force_replaces_a_file(cli):
    cli("assimilate", SHORT)
    cli("assimilate", SHORT)
    before = Path("results/c.h5").read_bytes()
    assert "seed is 1 there and 2 here" in cli("assimilate", SHORT | {"seed": 2}, expect=2).err
    assert Path("results/c.h5").read_bytes() == before
    cli("assimilate", SHORT | {"seed": 2}, "--force")
    assert l96run.load("results/c.h5").config["seed"] == 2
    assert "not a readable l96run file" in cli("assimilate", SHORT, "-o", "c.yaml", expect=2).err
    assert os.listdir("results") == ["c.h5"]


def test_an_edited_input_file_makes_another_experiment(cli):
    config = SHORT | {"initial": {"file": "start.npy"}}
    for value, code in ((1.0, 0), (1.0, 0), (2.0, 2)):
        np.save("start.npy", np.full(40, value))
        cli("assimilate", config, expect=code)
    assert "is an input of this run" in cli("assimilate", config, "-o", "start.npy", "--force", expect=2).err


def test_overrides_go_into_the_name_and_stay_in_the_folder(cli):
    Path("a").mkdir()
    np.save("a/start.npy", np.ones(40))
    for assignment in ("seed=2", "seed=3", "initial.file=a/../a/start.npy", "initial.file=a/./start.npy"):
        cli("assimilate", SHORT, "--set", assignment)
    found = sorted(Path().rglob("*.h5"))
    assert [path.name for path in found[2:]] == ["c_seed=2.h5", "c_seed=3.h5"]
    assert [path.parent for path in found] == [Path("results")] * 4


def test_bad_files_are_named_and_the_good_still_reported(cli, run):
    good = run(**SHORT).path
    l96run.nature({"cycles": 3}, output="nature.h5")
    Path("cut.h5").write_bytes(good.read_bytes()[:9000])
    Path("text.h5").write_text("words")
    with h5py.File("foreign.h5", "w") as file:
        file["x"] = [1]
    with h5py.File(shutil.copy(good, "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    reasons = {
        "nature.h5": "is a nature run",
        "cut.h5": "is a truncated HDF5 file",
        "text.h5": "is not an HDF5 file",
        "foreign.h5": "is not from l96run",
        "newer.h5": "has format version 99",
        "absent.h5": "no such file",
    }
    answer = cli("diagnose", *reasons, good, "--json", expect=2)
    assert [record["file"] for record in answer.records] == [str(good)]
    for name, reason in reasons.items():
        assert f"error: {name}: {reason}" in answer.err


def test_a_name_of_another_format_points_to_export(cli):
    assert "`l96run export FILE.h5 -o x.csv`" in cli("assimilate", SHORT, "-o", "x.csv").err
    assert l96run.load("x.csv").status == "complete"


def test_a_config_with_a_large_matrix_is_stored_and_read_back():
    R = np.eye(460) + 1e-05
    config = {"method": "oi", "cycles": 1, "model": {"size": 460}, "observations": {"error_covariance": R}}
    result = l96run.assimilate(config, output="x.h5")
    np.testing.assert_array_equal(l96run.load("x.h5").config["observations"]["error_covariance"], R)
    assert l96run.assimilate(config, output="x.h5", resume=True).summary == result.summary


def test_any_yaml_reader_reads_a_long_stored_config():
    config = {"text": 'a"1e5\\', "numbers": [1e-05, 1.5e-07, 1e22, 3, None, True], "long": "x" * 30_000}
    assert yaml.safe_load(to_stored(config)) == parse_stored(to_stored(config), "") == config


def test_only_aliases_count_against_the_limit_of_a_stored_config(monkeypatch):
    monkeypatch.setattr("l96run.config.yaml_reader.MAX_VALUES", 10)
    assert parse_stored(f"a: {[1] * 50}", "") == {"a": [1] * 50}
    with pytest.raises(l96run.InputError, match="use fewer aliases"):
        parse_stored(f"a: &a {[1] * 50}\nb: [{'*a, ' * 50}]", "")
