"""Exported files hold our numbers for other programs, and read back exactly."""

from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.io

import l96run

NETWORK = {"name": "sites", "sites": [5, 0.1, 2, 6.7]}
SETUP = {"model": {"size": 8}, "method": {"name": "ensrf", "members": 8}, "inflation": 1.1, "cycles": 30}
ERRORS = {"every": 2, "error_variance": [1, 2, 0.5, 1]}


@pytest.fixture
def result():
    return l96run.assimilate(
        SETUP | {"observations": ERRORS | {"network": NETWORK, "missing_fraction": 0.2}}, output="a.h5"
    )


@pytest.mark.parametrize("name", ["o.csv", "o.npy", "o.npz", "o.mat", "obs_seq.out"])
def test_observations_read_back_exactly(cli, run, result, name):
    cli("export", "a.h5", "-o", name)
    observations = ERRORS | {"file": name} | ({"network": NETWORK} if name == "o.npy" else {})
    again = run(**SETUP, nature={"file": "a.h5"}, observations=observations)
    for dataset in ("station", "observation", "r", "analysis"):
        np.testing.assert_array_equal(again[dataset], result[dataset], err_msg=dataset)


@pytest.mark.parametrize("name", ["o.csv", "o.npz", "obs_seq.out"])
def test_observations_at_time_0_and_second_instruments_read_back(cli, run, name):
    Path("t.csv").write_text("cycle,site,value\n0,1,4\n1,1,2\n1,1,3\n1,4,0\n30,4,1\n")
    first = run(**SETUP, observations={"file": "t.csv"})
    cli("export", first.path, "-o", name)
    np.testing.assert_array_equal(run(**SETUP, observations={"file": name}).analysis, first.analysis)


def test_other_programs_read_the_datasets(cli, result):
    for name in ("o.csv", "o.npz", "o.mat"):
        cli("export", "a.h5", "-o", name, "--variable", "truth", "dfs", "--variable", "analysis")
    frame = pandas.read_csv("o.csv")
    np.testing.assert_allclose(frame.filter(like="truth_"), result.truth, rtol=1e-12)
    np.testing.assert_allclose(frame[["time", "dfs"]].T, [result.time, result.dfs])
    for arrays in (np.load("o.npz"), scipy.io.loadmat("o.mat")):
        np.testing.assert_array_equal(arrays["analysis"], result.analysis)
        np.testing.assert_array_equal(arrays["initial_truth"].ravel(), result.initial_truth)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "o.xlsx"], "its ending names the format"),
        (["-o", "o.npy", "--variable", "truth,omb"], "holds one array"),
        (["-o", "o.csv", "--variable", "truht"], "did you mean 'truth'"),
        (["-o", "o.csv", "--variable", "truth", "initial_truth"], "does not fit a table"),
        (["-o", "obs_seq.out", "--variable", "analysis"], "holds the observations"),
        (["-o", "mine.csv"], "--force to replace it"),
    ],
)
def test_refusals_write_nothing(cli, result, arguments, message):
    Path("mine.csv").write_text("mine")
    assert message in cli("export", "a.h5", *arguments, expect=2).err
    assert sorted(path.name for path in Path().iterdir()) == ["a.h5", "mine.csv"]
    assert Path("mine.csv").read_text() == "mine"
