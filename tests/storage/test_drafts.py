"""What --resume makes of the files that a stopped run leaves."""

import json
import os
import shutil
import signal
from pathlib import Path

import h5py
import pytest
from support import BASE, assert_same_arrays

import l96run
from l96run.experiment.cycling import AssimilationLoop
from l96run.storage.journal import journal_of

CONFIG = BASE | {"cycles": 40}


@pytest.mark.parametrize("output", [{}, {"every": 2}], ids=str)
def test_a_signal_before_the_first_cycle(run, monkeypatch, output):
    config = CONFIG | {"output": output}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(AssimilationLoop, "__init__", lambda *_: signal.raise_signal(signal.SIGTERM))
        l96run.assimilate(config, output="x.h5")
    assert l96run.load("x.h5").summary["cycles"] == 0
    assert_same_arrays(l96run.assimilate(config, output="x.h5", resume=True), run(**config))


@pytest.fixture
def draft(monkeypatch):
    """As a kill would leave it, after a checkpoint."""

    def copy(done, total):
        if done < total:
            for path in Path("live").iterdir():
                shutil.copy(path, ".")

    monkeypatch.setattr("l96run.experiment.run.CHECKPOINT_SECONDS", 0)
    l96run.assimilate(CONFIG, output="live/x.h5", progress=copy)
    return next(Path().glob("x.h5.*.partial"))


@pytest.mark.parametrize("has_journal", [True, False])
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.9999])
def test_a_draft_cut_short_is_never_continued(cli, draft, share, has_journal):
    os.truncate(draft, int(share * draft.stat().st_size))
    if not has_journal:
        journal_of(draft).unlink()
    cli("diagnose", draft, expect=2)
    err = cli("assimilate", CONFIG, "-o", "x.h5", "--resume").err
    assert "resuming" not in err
    assert ("was cut short" in err) == has_journal
    assert_same_arrays(l96run.load("x.h5"), l96run.load("live/x.h5"))


def test_a_whole_draft_is_continued_and_removed(cli, draft):
    assert "resuming after cycle" in cli("assimilate", CONFIG, "-o", "x.h5", "--resume").err
    assert_same_arrays(l96run.load("x.h5"), l96run.load("live/x.h5"))
    assert not list(Path().glob("*partial*"))


def test_resuming_keeps_the_versions_that_began_the_file():
    l96run.assimilate(CONFIG, output="x.h5")
    with h5py.File("x.h5", "r+") as file:
        installed, file.attrs["numpy_version"] = file.attrs["numpy_version"], "0.9"
    for cycles in (50, 60):
        l96run.assimilate(CONFIG | {"cycles": cycles}, output="x.h5", resume=True)
    with h5py.File("x.h5") as file:
        assert file.attrs["numpy_version"] == "0.9"
        (change,) = json.loads(file.attrs["resumed_with"])
    assert (change["after"], change["numpy_version"]) == (40, installed)


def test_the_disk_has_every_byte_before_the_file_gets_its_name(monkeypatch):
    synced = []

    def record(descriptor):
        assert not os.path.exists("x.h5")
        synced.append(os.pread(descriptor, 10**7, 0))

    monkeypatch.setattr(os, "fsync", record)
    l96run.assimilate(CONFIG, output="x.h5")
    assert synced[-1] == Path("x.h5").read_bytes()
