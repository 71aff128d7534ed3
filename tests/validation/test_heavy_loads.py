"""Many copies at once, a cold cache, large rings and runs too large to try. Each needs processes of its own."""

import io
import os
import shutil
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from support import ROOT, assert_same_arrays, finish, start, write

import l96run
from l96run.config.schema import validate
from l96run.experiment.cycling import AssimilationLoop
from l96run.planning.limits import memory_needed


def limited(name, amount):
    return f"import resource; resource.setrlimit(resource.{name}, ({amount}, {amount}))"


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


def claims_to_be_huge(kind):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 40)})
    if kind == "npy":
        Path("o.dat").write_bytes(header.getvalue())
    elif kind == "npz":
        with zipfile.ZipFile("o.dat", "w") as archive:
            archive.writestr("y.npy", header.getvalue())
    elif kind == "hdf5":
        with h5py.File("o.dat", "w") as file:
            file.create_dataset("y", (10**9, 40), float, chunks=True)
    else:
        with open("o.dat", "wb") as file:
            file.truncate(10**10)


@pytest.mark.parametrize("kind", ["npy", "npz", "hdf5", "zeros"])
def test_a_huge_file_is_refused_under_a_memory_cap(kind):
    claims_to_be_huge(kind)
    config = write("a.yaml", {"method": "oi", "observations": {"file": "o.dat"}})
    assert "o.dat: " in finish(start("check", config, before=limited("RLIMIT_AS", 2**31)), 2)[1]
    Path("o.dat").unlink()


@pytest.mark.parametrize("method", ["letkf", "ensrf", "etkf"])
def test_the_kernels_also_run_as_plain_python(run, method):
    config = {"method": method, "model": {"size": 10}, "inflation": 1.05, "nature": {"spinup": 5}, "cycles": 2}
    finish(start("assimilate", write("a.yaml", config), "-o", "plain.h5", env={"NUMBA_DISABLE_JIT": "1"}))
    np.testing.assert_allclose(l96run.load("plain.h5").analysis, run(**config).analysis, atol=1e-10)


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
        ("check", f"a: &a {'x' * 400_000}\nb: [{'*a, ' * 20_000}]", "limit of 5,000,000 characters"),
        ("check", "#" * 2_000_000, "limit of 1 MB"),
    ],
    ids=["ekf", "members", "disk", "nature", "lyapunov", "sweep", "aliases", "nesting", "long aliases", "length"],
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


@pytest.mark.parametrize("path", sorted((ROOT / "l96run/examples").glob("*.yaml")), ids=lambda path: path.stem)
def test_no_step_changes_the_state_that_a_checkpoint_holds(monkeypatch, path):
    """A checkpoint is not a copy, and a signal may come in the middle of the next step."""
    if "takes minutes" in path.read_text():
        pytest.skip("a smaller example covers its model")
    advance, checked = AssimilationLoop._advance, []

    def watched(loop, nature):
        held = dict(loop.estimator.state)
        copies = {name: np.array(values) for name, values in held.items()}
        block = advance(loop, nature)
        assert_same_arrays(held, copies)
        checked.append(True)
        return block

    monkeypatch.setattr(AssimilationLoop, "_advance", watched)
    config = yaml.safe_load(path.read_text())
    overrides = [f"cycles={min(18, config.get('cycles', 18))}", "burn_in=0", "sweep=null"]
    l96run.assimilate(path, output="x.h5", overrides=overrides + ["method=ekf"] * ("method" not in config))
    assert checked


def test_a_million_sites_fit_in_nine_ensembles_and_in_the_estimate():
    config = {"method": {"name": "letkf", "members": 20}, "model": {"size": 10**6}, "nature": {"spinup": 5}}
    config |= {"inflation": 1.05, "cycles": 2, "output": {"datasets": ["analysis"]}}
    with start("assimilate", write("a.yaml", config)) as process:
        _, status, usage = os.wait4(process.pid, 0)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    assert status == 0
    assert peak < 9 * 160e6
    assert peak < memory_needed(validate(config), 10**6) < 2.5 * peak
