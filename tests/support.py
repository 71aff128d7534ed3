"""Settings and process helpers that several test modules share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import l96run.config.schema  # noqa: F401  Registers the built-in choices.
from l96run.config.source import read_source
from l96run.config.yaml_writer import to_yaml
from l96run.experiment.run import run_in_memory
from l96run.extension.quantities import QUANTITIES
from l96run.extension.registry import choices
from l96run.planning.plan import plan_assimilation
from l96run.runtime.threads import computing

ROOT = Path(__file__).parent.parent
BASE = {"method": "letkf", "inflation": 1.05}
COMMAND = [sys.executable, "-m", "l96run"]


def wrong_model(forcing):
    return {"model": {"forcing": forcing}, "nature": {"model": {"forcing": 8}}}


def names(family):
    return [choice.name for choice in choices(family)]


def write(path, config):
    Path(path).write_text(to_yaml(config))
    return str(path)


def assert_same_arrays(one, other):
    assert set(one) == set(other)
    for name in one:
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)


def start(*arguments, env=None, before="", **options):
    """l96run as a process of its own. `before` is Python to run first, to plant a fault or shorten a wait."""
    command = [sys.executable, "-c", f"{before}\nfrom l96run.cli import main; main()"] if before else COMMAND
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([*command, *map(str, arguments)], env=os.environ | (env or {}), **options)


def finish(process, expect=0):
    try:
        out, err = process.communicate(timeout=200)
    finally:
        process.kill()
    assert process.returncode == expect, err
    assert "Traceback" not in (err or "")
    return out, err


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def over_seeds(config, seeds=3, cycles=2000):
    sources = (read_source({"cycles": cycles, "seed": seed} | config) for seed in range(1, seeds + 1))
    with computing():
        return [run_in_memory(plan_assimilation(source)) for source in sources]


def numbers(record):
    return {key: record[key] for key in ("status", "method", *QUANTITIES)}


def finished_runs():
    try:
        return max((l96run.load(path).header.completed for path in Path().glob("x.h5.*.partial")), default=0)
    except l96run.L96Error:
        return 0
