"""What a worker is given, however it is started; and how a sweep ends when its workers do not."""

import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import numbers, write

import l96run
from l96run.batch import job, processes
from l96run.storage.draft import Draft, drafts_of

SMALL = {"model": {"size": 6}, "method": "oi", "cycles": 12}
SEEDS = {"sweep": {"seed": [1, 2]}}


@pytest.fixture
def blind_workers(monkeypatch):
    """Any process but this one fails to open a file that a user brings."""

    def refusing(file, *arguments, client=os.getpid(), real=open, **options):  # noqa: B008
        assert os.getpid() == client or "data" not in Path(str(file)).parts, f"a worker opened {file}"
        return real(file, *arguments, **options)

    monkeypatch.setattr("builtins.open", refusing)


def with_every_kind_of_file():
    Path("data").mkdir()
    np.save("data/q.npy", 0.01 * np.eye(6))
    made = {"model": {"size": 6}, "nature": {"model": {"noise_covariance": "data/q.npy"}}, "cycles": 12}
    nature = l96run.nature(made, output="data/n.h5")
    np.savetxt("data/y.csv", nature.observation)
    np.savez("data/more.npz", R=np.eye(6), B=0.5 * np.eye(6), x=nature.initial_truth)
    R, B, x = ({"path": "data/more.npz", "variable": name} for name in "RBx")
    return SMALL | {
        "method": {"name": "oi", "background": {"name": "file", "file": B}},
        "nature": {"file": "data/n.h5"},
        "observations": {"file": "data/y.csv", "error_covariance": R},
        "initial": {"file": x},
    }


@pytest.mark.long
def test_no_worker_opens_an_input(cli, blind_workers):
    config = with_every_kind_of_file()
    trained = SMALL | {"method": {"name": "3dvar", "background": {"name": "nmc", "cycles": 20}}}
    trained |= {"nature": config["nature"]}
    expected = [numbers(cli("assimilate", one, "--json", "--force").records[0]) for one in (config, trained)]
    swept = [cli("sweep", one | SEEDS, "--json", "--force").records[0] for one in (config, trained)]
    assert list(map(numbers, swept)) == expected
    listed = cli("assimilate", write("a.yaml", config), write("b.yaml", trained), "--jobs", 2, "--json").records
    assert list(map(numbers, listed)) == expected
    cli("tune", config | {"method": "ekf"}, "--force")


def test_a_worker_in_another_folder_means_the_same_files(cli, monkeypatch):
    def elsewhere(self, run, execute=job.SweepJob.__call__):
        os.chdir(other)
        os.environ["HOME"] = str(other)
        return execute(self, run)

    monkeypatch.setenv("HOME", str(Path.cwd()))
    other = Path("other").absolute()
    other.mkdir()
    for folder, seed in ((Path(), 1), (other, 2)):
        np.savetxt(folder / "y.csv", np.random.default_rng(seed).normal(2, 3, (12, 6)))
    config = SMALL | {"sweep": {"observations.file": ["y.csv", "~/y.csv"]}}
    expected = cli("assimilate", SMALL | {"observations": {"file": "y.csv"}}, "--json", "-o", "a.h5").records[0]
    monkeypatch.setattr(job.SweepJob, "__call__", elsewhere)
    assert list(map(numbers, cli("sweep", config, "--json").records)) == [numbers(expected)] * 2


def test_a_sweep_whose_runs_all_fail_exits_1_and_keeps_the_earlier_one(cli, monkeypatch):
    earlier = cli("sweep", SMALL | SEEDS, "--json").records
    monkeypatch.setattr(job.SweepJob, "__call__", lambda self, run: 1 / 0)
    for options in ((), ("-o", "new.h5")):
        assert "error: 2 runs failed" in cli("sweep", SMALL | SEEDS, *options, expect=1).err
    assert cli("diagnose", "results/c.h5", "--json").records == earlier
    assert not list(Path().rglob("*partial*"))


def test_empty_drafts_of_dead_runs_are_removed_and_a_live_one_is_not(cli):
    kept = Path("results/c_runs/seed=1.h5")
    Draft(kept).release()
    kept.with_name("seed=2.h5.0123abcd.partial").touch()
    live = Draft(kept)
    cli("sweep", SMALL | SEEDS, "--keep", "--resume")
    assert sorted(kept.parent.glob("*.partial")) == drafts_of(kept) == [live.path]
    live.discard()


@pytest.mark.parametrize(
    ("config", "points"),
    [
        ({"inflation": 1.05, "sweep": {"method": ["ekf", "3dvar"]}}, True),
        ({"sweep": {"method": ["3dvar", "letkf"], "inflation": [1.02, 1.05]}}, True),
        ({"sweep": {"method": ["letkf", "ekf"], "method.members": [10, 20]}}, True),
        ({"sweep": {"method": ["ekf", "3dvarr"]}}, False),
        ({"inflation": -1, "sweep": {"method": ["ekf", "letkf"]}}, False),
    ],
)
def test_methods_that_cannot_share_a_key_are_pointed_to_cases(cli, config, points):
    assert ("sweep over 'cases'" in cli("sweep", config, expect=2).err) == points


@pytest.mark.parametrize(("version", "count"), [((3, 12), 61), ((3, 13), 100)])
def test_windows_waits_on_few_pipes(monkeypatch, version, count):
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32", version_info=version))
    assert processes.Processes(None, 100)._count == count
