"""Faults and limits of the machine."""

import errno
import fcntl
import os
import shutil
from pathlib import Path

import pytest
from support import BASE, assert_same_arrays, finish, start, write

import l96run
from l96run.planning.limits import control_group_limits

SHORT = BASE | {"cycles": 20}


def fail_with(number):
    def fail(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("room", [2000, 10**6])
def test_a_full_disk_exits_1_and_keeps_the_earlier_result(room):
    earlier = l96run.assimilate(SHORT, output="x.h5").path.read_bytes()
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    process = start("assimilate", write("a.yaml", BASE), "-o", "x.h5", "--force", before=limit)
    assert "cannot write x.h5: File too large; free some space" in finish(process, 1)[1]
    assert Path("x.h5").read_bytes() == earlier
    assert sorted(os.listdir()) == ["a.yaml", "x.h5"]


def test_an_unusable_output_is_found_before_the_run(cli, monkeypatch):
    monkeypatch.setattr("l96run.experiment.run.AssimilationLoop", lambda *_: pytest.fail("the run began"))
    Path("file").touch()
    assert "cannot write file/x.h5" in cli("assimilate", BASE, "-o", "file/x.h5", expect=1).err
    assert "is a folder" in cli("assimilate", BASE, "-o", ".", expect=2).err
    assert "name too long" in cli("assimilate", BASE, "-o", "x" * 300, expect=1).err
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: type("Usage", (), {"free": 1000}))
        assert "no space left on the disk: it needs about" in cli("assimilate", BASE, expect=1).err
    monkeypatch.setattr(Path, "mkdir", fail_with(errno.EACCES))  # Permissions would not stop a root user.
    assert "Permission denied" in cli("assimilate", BASE, expect=1).err


def test_a_file_system_without_locks(cli, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", fail_with(errno.ENOLCK))
    assert "HDF5_USE_FILE_LOCKING=FALSE" in cli("assimilate", SHORT, expect=1).err
    assert not os.listdir("results")
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
    assert cli("assimilate", SHORT, "--json").records[0]["status"] == "complete"


@pytest.mark.parametrize("force", [False, True])
def test_two_runs_aimed_at_one_path(run, force):
    def let_the_other_finish_first(done, total):
        if done == 1:
            l96run.assimilate(SHORT | {"seed": 2}, output="x.h5")

    if force:
        l96run.assimilate(SHORT, output="x.h5", force=True, progress=let_the_other_finish_first)
    else:
        with pytest.raises(l96run.InputError, match="appeared during this run"):
            l96run.assimilate(SHORT, output="x.h5", progress=let_the_other_finish_first)
        assert_same_arrays(l96run.load(next(Path().glob("*.partial"))), run(**SHORT))
    assert_same_arrays(l96run.load("x.h5"), run(**SHORT, seed=1 if force else 2))


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_that_never_has_locks_needs_no_setting(cli, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", fail_with(number))
    for cycles in (10, 20):
        assert cli("assimilate", BASE | {"cycles": cycles}, "--resume", "--json").records[0]["cycles"] == cycles


def test_memory_limits_of_both_versions_of_control_groups():
    files = {
        "memory/job/memory.limit_in_bytes": 1000,
        "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
        "memory/other/memory.limit_in_bytes": 1,
        "user/memory.max": 2000,
        "user/shell/memory.max": "max",
    }
    for name, limit in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{limit}\n")
    assert min(control_group_limits("5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/\n", Path())) == 1000
    assert list(control_group_limits("0::/user/shell\n", Path())) == [2000]


@pytest.mark.parametrize("use", ["*a", "{*a : 1}"])
def test_a_long_text_repeated_by_aliases_is_refused(cli, use):
    text = f"a: &a {'x' * 50_000}\nb: [{f'{use}, ' * 200}]"
    assert "limit of 5,000,000 characters" in cli("check", "-", stdin=text, expect=2).err
