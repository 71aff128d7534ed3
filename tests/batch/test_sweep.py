import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from support import BASE, assert_same_arrays, numbers

import l96run
from l96run.batch import job, natures

METHODS = ["ekf", {"name": "letkf", "members": 8}]
GRID = {"method": METHODS, "inflation.factor": [1.1, 1e9], "seed": {"from": 1, "to": 2}}
SPARSE = {"cycles": 60, "observations": {"network": {"name": "random", "count": 20}}}


@pytest.mark.parametrize("options", [("--jobs", 1), ("--jobs", 3), ("--keep",)])
@pytest.mark.long
def test_each_row_equals_the_single_run(cli, run, options):
    rows = cli("sweep", SPARSE | {"sweep": GRID}, "--json", *options).records
    settings = [(method, factor, seed) for method in METHODS for factor in (1.1, 1e9) for seed in (1, 2)]
    assert {row["status"] for row in rows} == {"complete", "blew_up"}
    for row, (method, factor, seed) in zip(rows, settings, strict=True):
        single = run(**SPARSE, method=method, inflation=factor, seed=seed)
        assert (numbers(row), row["inflation.factor"], row["seed"]) == (numbers(single.summary), factor, seed)
        if "--keep" in options:
            assert_same_arrays(l96run.load(row["file"]), single)
    assert cli("diagnose", "--json").records == rows
    with xarray.open_dataset("results/c.h5") as dataset:
        assert dataset["rmse_analysis"].dims == tuple(GRID)
        assert (
            dataset["rmse_analysis"].sel({"method": "ekf", "inflation.factor": 1.1, "seed": 2})
            == rows[1]["rmse_analysis"]
        )


def test_the_stored_config_reruns_the_sweep(cli):
    rows = cli(
        "sweep", BASE | {"cycles": 10, "sweep": {"inflation": {"from": 1, "to": 1.3, "step": 0.1}}}, "--json"
    ).records
    assert [row["sweep.inflation"] for row in rows] == [1, 1.1, 1.2, 1.3]
    assert cli("sweep", l96run.load("results/c.h5").config, "--json").records == rows


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"method.members": [5, 1]}, "line 4: method.members: must be greater than or equal to 2 (got 1) (in the run"),
        ({"method": ["ekf", "oi"]}, "'oi' would ignore this"),
        ({"method.membres": [5]}, "did you mean 'members'"),
        ({"seed": [1, 1]}, "lists 1 twice"),
        ({"seed": 3}, "needs a list of values"),
        ({"seed": {"from": 5, "to": 1}}, "sweep.seed"),
        ({}, "needs dotted keys"),
    ],
)
def test_every_run_is_validated_before_the_first(cli, sweep, message):
    assert message in cli("sweep", BASE | {"sweep": sweep}, expect=2).err
    assert not Path("results").exists()


def test_runs_share_their_nature(cli, monkeypatch):
    def logged(plan, open_nature=natures.open_nature):
        with open("natures", "a") as log:
            print(plan.config.seed, file=log)
        return open_nature(plan)

    monkeypatch.setattr(natures, "open_nature", logged)
    cli("sweep", SPARSE | {"sweep": GRID}, "--jobs", 1)
    assert Path("natures").read_text().split() == ["1", "2"]


def test_a_diverged_seed_never_flatters_a_setting(cli):
    cli("sweep", BASE | {"cycles": 10, "sweep": {"method.members": [8, 9, 10], "seed": [1, 2]}})
    with h5py.File("results/c.h5", "r+") as file:
        file["rmse_analysis"][...] = [[0.1, 0.1], [0.1, np.nan], [0.3, 0.5]]
        file["diverged"][...] = [[0, 1], [0, 1], [0, 0]]
        file["run_status"][1, 1] = 2
    lines = [" ".join(line.split()) for line in cli("diagnose").out.splitlines()]
    assert lines[3:6] == ["10 0.4000 0.1000 0 of 2", "8 0.1000 0.0000 1 of 2", "9 overflow - 1 of 2"]
    assert lines[-1] == "Best: method.members=10"


def test_a_lost_worker_costs_only_its_own_runs(cli, monkeypatch):
    def dying(job, run, execute=job.SweepJob.__call__):
        if run == 5 or (run == 2 and not Path("died").exists()):
            Path("died" if run == 2 else "always").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return execute(job, run)

    config = SPARSE | {"sweep": GRID}
    expected = cli("sweep", config, "--json").records
    with monkeypatch.context() as patch:
        patch.setattr(job.SweepJob, "__call__", dying)
        answer = cli("sweep", config, "--json", "--jobs", 2, "-o", "x.h5", expect=1)
    assert "its worker died 3 times" in answer.err
    assert [index for index, row in enumerate(answer.records) if numbers(row) != numbers(expected[index])] == [5]
    resumed = cli("sweep", config, "--json", "--resume", "-o", "x.h5")
    assert "1 of 8 runs are left" in resumed.err
    assert list(map(numbers, resumed.records)) == list(map(numbers, expected))
