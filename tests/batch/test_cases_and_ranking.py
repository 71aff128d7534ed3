from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from support import BASE, write

import l96run
from l96run.extension.quantities import QUANTITIES

CASES = {"var": {"method": "3dvar"}, "kalman": {"method": "ekf", "inflation": 1.1}}
SHORT = {"cycles": 40, "nature": {"spinup": 50}}


def sweep(cli, block, *options, expect=0, **base):
    return cli("sweep", SHORT | base | {"sweep": block}, "--jobs", 1, *options, expect=expect)


def numbers(record):
    return {key: record[key] for key in QUANTITIES}


def test_each_case_equals_the_single_run(cli, run):
    rows = sweep(cli, {"cases": CASES, "seed": [1, 2]}, "--json", "--keep").records
    assert [(row["cases"], row["seed"]) for row in rows] == [("var", 1), ("var", 2), ("kalman", 1), ("kalman", 2)]
    for row in rows:
        assert numbers(row) == numbers(run(**SHORT, **CASES[row["cases"]], seed=row["seed"]).summary)
    assert Path(rows[3]["file"]).name == "cases=kalman_seed=2.h5"
    with xarray.open_dataset("results/c.h5") as dataset:
        assert dataset["rmse_analysis"].sel(cases="kalman", seed=2) == rows[3]["rmse_analysis"]
    assert cli("diagnose").out.endswith("Best: cases=kalman\n")
    assert cli("check", "c.yaml", "--json").records[0]["sweep"]["cases"] == CASES
    assert cli("sweep", l96run.load("results/c.h5").config, "--json", "--keep", "--resume").records == rows


def test_a_case_changes_only_what_it_lists(cli, run):
    base = BASE | {"method": {"name": "letkf", "members": 7}, "observations": {"error_variance": 0.5}}
    cases = {
        "as_is": None,
        "merged": {"observations": {"every": 2}, "method": {"localization": {"length": 3}}, "seed": 5},
        "replaced": {"method": {"name": "oi"}, "inflation": None},
    }
    merged = {"method": {"name": "letkf", "members": 7, "localization": {"length": 3}}, "seed": 5}
    meant = [{}, merged | {"observations": {"error_variance": 0.5, "every": 2}}, {"method": "oi", "inflation": None}]
    rows = sweep(cli, {"cases": cases}, "--json", **base).records
    assert [row["seed"] for row in rows] == [1, 5, 1]
    assert list(map(numbers, rows)) == [numbers(run(**SHORT | base | changes).summary) for changes in meant]


def test_cases_meet_other_axes_set_and_paths(cli, run):
    Path("folder").mkdir()
    np.save("folder/start.npy", np.arange(40.0) / 10)
    cases = {"a": {"method": "etkf", "initial": {"file": "start.npy"}}, "b": {"method": "letkf", "inflation": 1.1}}
    config = write("folder/s.yaml", SHORT | {"sweep": {"method.members": [5, 6], "cases": cases}})
    rows = cli("sweep", config, "--json", "--set", "sweep.cases.b.inflation=1.3", "--set", "model.forcing=7").records
    common = SHORT | {"model": {"forcing": 7}}
    first = run(**common, method={"name": "etkf", "members": 5}, initial={"file": "folder/start.npy"})
    last = run(**common, method={"name": "letkf", "members": 6}, inflation=1.3)
    assert [numbers(rows[0]), numbers(rows[-1])] == [numbers(first.summary), numbers(last.summary)]
    assert (rows[0]["model.forcing"], rows[0]["seed"]) == (7, 1)


@pytest.mark.parametrize(
    ("block", "options", "message"),
    [
        ({"cases": [{"method": "ekf"}]}, (), "needs a name and settings for each case"),
        ({"cases": {}}, (), "needs a name and settings for each case"),
        ({"cases": {"a": "ekf"}}, (), "sweep.cases.a: a case is a block of settings"),
        ({"cases": {"a": {"method": "ekf", "inflaton": 1}}}, (), "line 8: inflaton: unknown key"),
        ({"cases": CASES, "inflation": [1.1]}, (), "since inflation is swept too"),
        ({"cases": {"a": {"output": {"file": "x.h5"}}}}, (), "cannot be swept"),
        ({"cases": CASES}, ("--set", "inflation=1.2"), "use --set sweep.cases.kalman.inflation=..."),
        ({"cases": CASES}, ("--set", "sweep.cases.kalmann.inflation=1.2"), "there is no case 'kalmann'"),
        ({"cases": CASES}, ("--rank-by", "rmse_analisis"), "did you mean 'rmse_analysis'"),
    ],
)
def test_faults_are_found_before_any_run(cli, block, options, message):
    assert message in sweep(cli, block, *options, expect=2).err
    assert not Path("results").exists()


def test_another_order_is_not_resumed(cli):
    sweep(cli, {"cases": CASES, "seed": [1, 2]})
    for block in ({"seed": [1, 2], "cases": CASES}, {"cases": dict(reversed(CASES.items())), "seed": [1, 2]}):
        assert "in another order" in sweep(cli, block, "--resume", expect=2).err


def test_windows_meet_filters_at_their_ends(cli):
    block = {"method.window": [1, 4]}
    table = sweep(cli, block, **BASE).out
    filtered, windowed = sweep(cli, block, "--resume", "--json", **BASE).records
    assert "rmse_window_end" in table
    assert f"{filtered['rmse_analysis']:.4f}" in table
    assert f"{windowed['rmse_window_end']:.4f}" in table
    assert f"{windowed['rmse_analysis']:.4f}" in sweep(cli, block, "--resume", "--rank-by", "rmse_analysis", **BASE).out
    assert "rmse_analysis" in sweep(cli, {"method.window": [2, 4]}, "--force", **BASE).out


@pytest.mark.parametrize(
    ("key", "demerit"),
    [("spread_analysis", lambda x: x), ("dfs", lambda x: -x), ("consistency_ratio", lambda x: abs(x - 1))],
)
def test_rank_by_orders_the_table_and_the_lines(cli, key, demerit):
    block = {"method.background.variance": [1, 0.2, 3, 0.4]}
    rows = sweep(cli, block, "--rank-by", key, "--json", method="oi").records
    assert [row[key] for row in rows] == sorted((row[key] for row in rows), key=demerit)
    table = sweep(cli, block, "--rank-by", key, "--resume", method="oi").out
    assert table.endswith(f"Best: method.background.variance={rows[0]['method.background.variance']}\n")
    assert "no run in" in sweep(cli, block, "--rank-by", "effective_size", "--resume", expect=2, method="oi").err


def test_a_file_without_the_newer_numbers_opens_and_resumes(cli):
    rows = sweep(cli, {"cases": CASES}, "--json").records
    with h5py.File("results/c.h5", "r+") as file:
        for key in ("rmse_smoothed", "rmse_hidden", "effective_size"):
            file[key].dims[0].detach_scale(file["cases"])
            del file[key]
        file["run_status"][1], file["rmse_analysis"][1] = 0, np.nan
        file.attrs.update(status="interrupted", completed=1)
    assert cli("diagnose", "--json").records[0] == rows[0]
    assert sweep(cli, {"cases": CASES}, "--json", "--resume").records == rows
