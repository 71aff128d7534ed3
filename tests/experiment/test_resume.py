"""A run that is stopped and resumed is the run that was never stopped."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from support import BASE, assert_same_arrays, names

import l96run
from l96run.storage.journal import JournaledFile, committed_content

LEARNING = {"observations": {"missing_fraction": 0.2, "assumed": {"adaptive": True}}, "robust": "reject"}
CASES = [
    *({"method": name} for name in names("method")),
    *({"method": name, "inflation": "adaptive", **LEARNING} for name in ("ekf", "enkf", "letkf")),
    {"method": {"name": "letkf", "window": 3}, "inflation": ["additive", "rtps"], "output": {"ensemble": True}},
    {"method": {"name": "4dvar", "window": 12, "shift": 5, "model_error_variance": 0.01}, **LEARNING},
    {"method": {"name": "hybrid", "window": 3, "probes": 1}, "inflation": "adaptive", **LEARNING},
    {"method": {"name": "3dvar", "background": {"name": "nmc", "cycles": 50}}, **LEARNING},
]


def stop_after(cycles):
    return lambda done, total: signal.raise_signal(signal.SIGINT) if done >= cycles else None


@pytest.mark.parametrize("config", CASES, ids=lambda config: str(config["method"]))
def test_resuming_and_extending_are_exact(run, config):
    config = config | {"model": {"size": 10}, "nature": {"spinup": 50}, "initial": {"variance": 0.1}}
    whole = run(**config, cycles=50)
    with pytest.raises(KeyboardInterrupt):
        l96run.assimilate(config | {"cycles": 41}, output="x.h5", progress=stop_after(2))
    stopped = l96run.load("x.h5")
    assert stopped.status == "interrupted"
    assert 2 <= len(stopped.time) < 41
    assert l96run.assimilate(config | {"cycles": 41}, output="x.h5", resume=True).status == "complete"
    done = []
    extended = l96run.assimilate(
        config | {"cycles": 50}, output="x.h5", resume=True, progress=lambda k, _: done.append(k)
    )
    if "smoothed" not in whole:  # A smoother goes back to before its last rows.
        assert min(done) > 40
    assert_same_arrays(extended, whole)
    assert extended.summary == whole.summary | {"file": "x.h5"}
    assert sorted(os.listdir()) == ["run0.h5", "x.h5"]


def test_a_nature_run_is_extended(cli):
    for cycles in (20, 50):
        cli("nature", {"cycles": cycles}, "--resume")
    assert_same_arrays(l96run.load("results/c.h5"), l96run.nature({"cycles": 50}))


def test_resume_leaves_a_finished_run_alone_and_refuses_another(cli):
    config = BASE | {"cycles": 20}
    first = cli("assimilate", config, "--resume", "--json").records
    before = os.stat("results/c.h5")
    assert cli("assimilate", config, "--resume", "--json").records == first
    assert (
        "factor is 1.05 there and 1.1 here" in cli("assimilate", config | {"inflation": 1.1}, "--resume", expect=2).err
    )
    assert "already has 20 cycles" in cli("assimilate", config | {"cycles": 10}, "--resume", expect=2).err
    after = os.stat("results/c.h5")
    assert (before.st_ino, before.st_mtime_ns) == (after.st_ino, after.st_mtime_ns)


def test_an_interrupted_run_does_not_replace_a_finished_one():
    finished = l96run.assimilate(BASE | {"cycles": 50}, output="x.h5").path.read_bytes()
    with pytest.raises(KeyboardInterrupt):
        l96run.assimilate(BASE | {"cycles": 50, "seed": 2}, output="x.h5", force=True, progress=stop_after(2))
    assert Path("x.h5").read_bytes() == finished


@pytest.mark.parametrize("seed", range(5))
def test_a_journaled_file_reads_as_its_last_commit_after_every_write(seed):
    rng, file, content, committed = np.random.default_rng(seed), JournaledFile(Path("f")), bytearray(), b""
    for _ in range(200):
        offset, data = int(rng.integers(len(content) + 1)), rng.bytes(int(rng.integers(1, 50)))
        file.seek(offset)
        file.write(data)
        content[offset : offset + len(data)] = data
        if rng.random() < 0.1:
            file.commit(to_disk=False)
            committed = bytes(content)
        assert b"".join(committed_content(Path("f"))) == committed
    file.close()
