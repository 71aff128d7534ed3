"""Sweeps and tuning on a Dask cluster on loopback."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import BASE, assert_same_arrays, finish, finished_runs, numbers, start, wait_until, write

import l96run

WORKER = ("--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0")
LONG = BASE | {"cycles": 2000, "sweep": {"seed": {"from": 1, "to": 16}}}
DECAY = """
from l96run import ODEModel, register

@register
class Decay(ODEModel):
    name = "decay"

    def tendency(self, x):
        return -x
"""


@pytest.fixture
def dask(tmp_path):
    """Starts a process of a cluster on loopback."""
    started = []

    def launch(*arguments, before="", cwd=None):
        program = f"{before}\nfrom dask.__main__ import main; main()"
        command = [sys.executable, "-c", program, *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        environment = os.environ | {"TMPDIR": str(tmp_path)}
        started.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment, cwd=cwd))
        return started[-1]

    launch.started = started
    yield launch
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def address(dask):
    dask("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json")
    wait_until(lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}"))
    return json.loads(Path("scheduler.json").read_text())["address"]


def test_no_shared_disk_and_a_killed_worker(cli, dask, address):
    Path("client").mkdir()
    l96run.nature({"cycles": 2000}, output="client/n.h5")
    np.save("client/start.npy", l96run.load("client/n.h5").initial_truth)
    config = write("client/a.yaml", LONG | {"nature": {"file": "n.h5"}, "initial": {"file": "start.npy"}})
    expected = cli("sweep", config, "--json", "--keep").records

    blind = (
        "import sys\n"
        "def refuse(event, arguments):\n"
        "    if event == 'open' and ('/client/' in str(arguments[0]) or 'x_runs' in str(arguments[0])):\n"
        "        raise FileNotFoundError(arguments[0])\n"
        "sys.addaudithook(refuse)"
    )
    worker = ("worker", address, *WORKER)
    first = dask(*worker, before=blind)
    process = start("sweep", config, "-o", "x.h5", "--json", "--keep", "--scheduler", address)
    wait_until(finished_runs)
    first.kill()
    assert finished_runs() < 16
    dask(*worker, before=blind)
    rows = [json.loads(line) for line in finish(process)[0].splitlines()]
    assert list(map(numbers, rows)) == list(map(numbers, expected))
    assert_same_arrays(l96run.load(rows[-1]["file"]), l96run.load(expected[-1]["file"]))


def test_five_workers_lost_in_turn_fail_no_run(dask, address):
    config = write("a.yaml", BASE | {"cycles": 600, "sweep": {"seed": {"from": 1, "to": 60}}})
    process, done = start("sweep", config, "-o", "x.h5", "--json", "--scheduler", address), 0
    for _ in range(5):
        worker = dask("worker", address, *WORKER)
        done = wait_until(lambda before=done: finished_runs() > before and finished_runs())
        worker.kill()
    assert done < 60
    dask("worker", address, *WORKER)
    assert [json.loads(line)["status"] for line in finish(process)[0].splitlines()] == ["complete"] * 60


def test_a_plug_in_is_sent_to_the_workers_of_a_tuning(cli, dask, address):
    dask("worker", address, *WORKER)
    Path("code").mkdir()
    Path("code/decay.py").write_text(DECAY)
    config = {"cycles": 60, "model": {"name": "decay", "size": 4}, "nature": {"model": {"noise_variance": 1}}}
    words = "tune", config | {"method": "oi"}, "--plugin", "code/decay.py", "--json"
    (local,), (remote,) = cli(*words, "--jobs", 1).records, cli(*words, "--scheduler", address).records
    assert remote == local


def test_a_worker_with_another_file_of_the_same_name(cli, dask, address):
    Path("other").mkdir()
    for folder, seed in ((".", 1), ("other", 2)):
        np.savetxt(f"{folder}/y.csv", l96run.nature({"model": {"size": 6}, "cycles": 40, "seed": seed}).observation)
    dask("worker", address, *WORKER, cwd="other")
    config = {"model": {"size": 6}, "method": "oi", "observations": {"file": "y.csv"}}
    for words in (("sweep", config | {"sweep": {"seed": [1, 2]}}), ("tune", config, "-o", "tuned.yaml")):
        assert cli(*words, "--json", "--scheduler", address).records == cli(*words, "--json", "--jobs", 1).records


def test_a_killed_scheduler_ends_the_sweep_in_order(dask, address):
    dask("worker", address, *WORKER)
    config = write("a.yaml", BASE | {"cycles": 300, "sweep": {"seed": {"from": 1, "to": 300}}})
    process = start("sweep", config, "-o", "x.h5", "--scheduler", address)
    seen = wait_until(finished_runs)
    dask.started[0].kill()
    assert "no longer answers" in finish(process, 1)[1]
    assert seen <= l96run.load("x.h5").header.completed < 300
