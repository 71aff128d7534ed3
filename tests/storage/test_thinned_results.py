"""`output.datasets` and `output.every` store less, and change nothing else."""

import os
import signal

import h5py
import numpy as np
import pytest
import xarray
from support import BASE, assert_same_arrays, write

import l96run
from l96run.config.source import read_source
from l96run.planning.limits import file_size
from l96run.planning.plan import plan_assimilation

GAPPY = {"observations": {"missing_fraction": 0.2}, "robust": "huber"}
CASES = [
    BASE | GAPPY,
    {"method": {"name": "letkf", "window": 3}, "inflation": "adaptive"},
    {"method": {"name": "4dvar", "window": 6, "shift": 4}, **GAPPY},
]
OUTPUTS = [{"every": 7}, {"datasets": []}, {"datasets": ["analysis", "omb"], "every": 3}]


def stop(done, total):
    if done >= 2:
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("output", OUTPUTS, ids=str)
@pytest.mark.parametrize("config", CASES, ids=["letkf", "4d-letkf", "4dvar"])
def test_rows_and_summary_are_those_of_the_whole_run_also_after_resuming(run, config, output):
    whole, config = run(**config, cycles=90), config | {"output": output}
    with pytest.raises(KeyboardInterrupt):
        l96run.assimilate(config | {"cycles": 41}, output="x.h5", progress=stop)
    l96run.assimilate(config | {"cycles": 41}, output="x.h5", resume=True)
    thin = l96run.assimilate(config | {"cycles": 90}, output="x.h5", resume=True)
    assert thin.summary == l96run.load("x.h5").summary == whole.summary | {"file": "x.h5"}

    every, series = output.get("every", 1), [name for name, shape in whole.shapes.items() if shape[0] == 90]
    assert {name for name in thin if name in series} == {"time", *output.get("datasets", series)}
    for name in thin:
        np.testing.assert_array_equal(thin[name], whole[name][every - 1 :: every] if name in series else whole[name])
    np.testing.assert_allclose(thin.time, 0.05 * thin.cycle_numbers)

    straight = run(**config, cycles=90)
    assert_same_arrays(thin, straight)
    with thin.open() as one, straight.open() as other:
        assert_same_arrays(one["tally"], other["tally"])


def test_only_a_thinned_file_has_the_newer_format_and_xarray_opens_it(run):
    for output, version in (({"every": 1}, 1), ({"every": 4, "datasets": "analysis"}, 2)):
        with xarray.open_dataset(run(**BASE, cycles=10, output=output).path) as dataset:
            assert dataset.attrs["format_version"] == version
            assert dataset.analysis.shape == (10 // output["every"], 40)


@pytest.mark.parametrize("output", [{}, *OUTPUTS, {"datasets": ["analysis_ensemble"], "every": 5}], ids=str)
def test_the_size_of_the_file_is_as_estimated(run, output):
    config = BASE | {"cycles": 1000, "output": output}
    estimate = file_size(plan_assimilation(read_source(config)).config, 40, 1000)
    assert 0.8 * estimate < os.path.getsize(run(**config).path) < 1.1 * estimate + 200_000


@pytest.mark.parametrize("command", [["diagnose"], ["plot"], ["forecast"]], ids=str)
@pytest.mark.parametrize(("output", "key"), [({"every": 2}, "output.every"), ({"datasets": []}, "output.datasets")])
def test_a_command_that_needs_what_was_left_out_names_the_key(cli, run, command, output, key):
    path = run(**BASE, cycles=30, output=output).path
    if (command, key) != (["plot"], "output.every"):  # A figure can do with fewer times.
        assert key in cli(*command, path, expect=2).err


def test_reading_what_was_left_out_names_the_key(run):
    result = run(**BASE, cycles=5, output={"datasets": ["analysis"]})
    with pytest.raises(l96run.InputError, match="lacks omb; add it to output.datasets"):
        result["omb"]
    result.need("analysis", "qc_flag")  # The run never had the second.
    with pytest.raises(l96run.InputError, match="output.datasets"):
        run(**BASE, nature={"file": str(result.path)})
    with pytest.raises(l96run.InputError, match="output.every"):
        run(**BASE, nature={"file": str(run(**BASE, cycles=6, output={"every": 2}).path)})


def test_a_run_may_replace_one_that_stored_less_but_not_more(cli):
    config = BASE | {"cycles": 12}
    for output, code in (({"every": 4}, 0), ({"every": 2}, 0), ({"every": 3}, 2), ({}, 0), ({"datasets": []}, 2)):
        cli("assimilate", config | {"output": output}, expect=code)
    assert (
        "output.every is unset there" in cli("assimilate", config | {"output": {"every": 2}}, "--resume", expect=2).err
    )
    cli("nature", config, "--force")
    assert "whole nature run" in cli("assimilate", config | {"output": {"every": 2}}, expect=2).err


def test_members_are_stored_by_either_key(run):
    for output, expected in (
        ({"datasets": ["analysis_ensemble"]}, {"analysis_ensemble"}),
        ({"datasets": [], "ensemble": True}, {"analysis_ensemble", "background_ensemble"}),
    ):
        with h5py.File(run(**BASE, cycles=2, output=output).path) as file:
            assert {name for name in file if name.endswith("ensemble")} == expected


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ({"datasets": ["analyses"]}, "did you mean 'analysis'"),
        ({"every": 0}, "output.every: must be greater"),
        ({"every": 13}, "would store none of the 12 cycles"),
        ({"datasets": ["analysis_ensemble"], "ensemble": False}, "asks for members"),
    ],
)
def test_check_refuses_what_cannot_be_stored(cli, output, expected):
    assert expected in cli("check", write("a.yaml", BASE | {"cycles": 12, "output": output}), expect=2).err


def test_a_listed_dataset_that_the_run_lacks_gets_a_warning(cli):
    assert "lists qc_flag, which" in cli("assimilate", BASE | {"cycles": 3, "output": {"datasets": ["qc_flag"]}}).err
