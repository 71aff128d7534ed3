"""Faults of the machine, many copies at once, and runs too large to try."""

import errno
import fcntl
import os
import shutil
from pathlib import Path

import pytest
from support import BASE, ROOT, assert_same_arrays, finish, start, write

import l96run

SHORT = BASE | {"cycles": 20}


def limited(name, amount):
    return f"import resource; resource.setrlimit(resource.{name}, ({amount}, {amount}))"


def fail_with(number):
    def fail(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("room", [2000, 10**6])
def test_a_full_disk_exits_1_and_keeps_the_earlier_result(room):
    earlier = l96run.assimilate(SHORT, output="x.h5").path.read_bytes()
    process = start("assimilate", write("a.yaml", BASE), "-o", "x.h5", "--force", before=limited("RLIMIT_FSIZE", room))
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


def test_eight_copies_on_a_cold_cache_and_then_a_truncated_one(run):
    l96run.nature({"cycles": 20}, output="n.h5")
    config, env = {"method": "3dvar", "nature": {"file": "n.h5"}}, {"NUMBA_CACHE_DIR": os.path.abspath("cache")}
    expected, command = run(**config), ("assimilate", write("a.yaml", config))
    copies = [start(*command, "-o", f"{copy}.h5", env=env) for copy in range(8)]
    assert any("compiling" in err for _, err in [finish(process) for process in copies])
    (cached,) = Path("cache").rglob("*.nbc")  # Only the kernel that this run needs.
    cached.write_bytes(cached.read_bytes()[:1000])
    assert "compiling" in finish(start(*command, "-o", "8.h5", env=env))[1]
    assert finish(start(*command, "-o", "9.h5", env=env))[1] == ""
    for copy in range(10):
        assert_same_arrays(l96run.load(f"{copy}.h5"), expected)


def test_an_install_with_no_writable_cache():
    shutil.copytree(ROOT / "l96run", "l96run", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("l96run/kernels/__pycache__", "home"):  # A file in a folder's place stops even a root user.
        Path(blocked).touch()
    env = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), os.path.abspath("home"))
    out, err = finish(start("assimilate", write("a.yaml", {"method": "3dvar", "cycles": 5}), env=env))
    assert "until NUMBA_CACHE_DIR names a writable folder" in err
    assert "5 cycles" in out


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


def test_a_closed_pipe_ends_quietly(run):
    reader, writer = os.pipe()
    os.close(reader)
    process = start("diagnose", run(**SHORT).path, stdout=writer)
    os.close(writer)
    assert finish(process)[1] == ""


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]\n" for k in range(1, 12))


@pytest.mark.parametrize(
    ("command", "text", "expected"),
    [
        ("assimilate", "method: ekf\nmodel: {size: 100000}", "needs about 800 GB of memory"),
        ("assimilate", "method: {name: letkf, members: 1e9}", "reduce model.size, the members"),
        ("assimilate", "method: oi\ncycles: 1e12", "of disk, above the limit of 1 TB"),
        ("nature", "model: {size: 1e12}", "of memory"),
        ("lyapunov", "model: {size: 1e6}", "of memory"),
        ("sweep", "method: oi\nsweep: {seed: {from: 1, to: 1e12}}", "limit of 100,000"),
        ("check", ALIASES, "limit of 200,000 values"),
        ("check", "method: " + "[" * 100_000, "limit of 20 levels"),
        ("check", "#" * 2_000_000, "limit of 1 MB"),
    ],
    ids=["ekf", "members", "disk", "nature", "lyapunov", "sweep", "aliases", "nesting", "length"],
)
def test_limits_refuse_under_a_memory_cap(command, text, expected):
    Path("a.yaml").write_text(text)
    assert expected in finish(start(command, "a.yaml", before=limited("RLIMIT_DATA", 500 * 10**6)), 2)[1]
    assert os.listdir() == ["a.yaml"]


@pytest.mark.parametrize("method", ["letkf", {"name": "ensrf", "members": 10, "localization": "gc"}, "3dvar", "4dvar"])
def test_a_large_ring_needs_no_matrix_and_any_thread_count_gives_the_same(method):
    method = {"name": method, "background": "gaussian"} if method in ("3dvar", "4dvar") else method
    config = write("a.yaml", {"method": method, "model": {"size": 20_000}, "nature": {"spinup": 20}, "cycles": 4})
    cap = limited("RLIMIT_DATA", 10**9)  # One n x n matrix would be 3.2 GB.
    for process in [
        start("assimilate", config, "-o", f"{n}.h5", env={"NUMBA_NUM_THREADS": n}, before=cap) for n in "13"
    ]:
        finish(process)
    assert_same_arrays(l96run.load("1.h5"), l96run.load("3.h5"))
