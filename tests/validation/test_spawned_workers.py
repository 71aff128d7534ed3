"""Workers that are spawned, as on Windows and macOS, and so inherit nothing."""

import subprocess
import sys
from pathlib import Path

from support import finish, start, write

UNGUARDED = """
import threading
import l96run
from l96run.batch import processes

print("the script ran", flush=True)
RATE, LOCK = 0.5, threading.Lock()

@l96run.register
class Decay(l96run.ODEModel):
    name = "decay"

    def tendency(self, x):
        return -RATE * x

@l96run.register
class Locked(Decay):
    name = "linear"

    def tendency(self, x):
        return -x if LOCK else x

config = {"model": {"name": "decay", "size": 4}, "nature": {"spinup": 5, "model": {"noise_variance": 1}}}
config |= {"method": {"name": "oi", "background": "diagonal"}, "cycles": 40}
processes._START_METHOD = "spawn"
rows = l96run.sweep(config | {"sweep": {"model.name": ["decay", "linear"]}}, jobs=1).runs()
assert [row["status"] for row in rows] == ["complete", "failed"]
assert rows[0]["rmse_analysis"] == l96run.assimilate(config, output=False).summary["rmse_analysis"]
spawned = l96run.tune(config, output="spawned.yaml", jobs=1)
processes._START_METHOD = "fork"
assert spawned.text == l96run.tune(config, output="forked.yaml", jobs=1).text
"""


def test_spawned_workers_get_a_scripts_classes_and_do_not_run_it():
    Path("script.py").write_text(UNGUARDED)
    ended = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200)
    assert (ended.returncode, ended.stdout) == (0, "the script ran\n"), ended.stderr
    assert "the model 'linear' could not be sent to a worker (TypeError: cannot pickle" in ended.stderr


def test_spawned_workers_speak_through_the_command_line():
    spawning = "import multiprocessing; multiprocessing.set_start_method('spawn')"
    configs = [write(f"{name}.yaml", {"method": "oi", "cycles": 5}) for name in "ab"]
    Path("results").mkdir()
    Path("results/b.h5").write_text("mine")
    error = finish(start("assimilate", *configs, "--jobs", 2, before=spawning), 2)[1]
    assert "error: b.yaml: results/b.h5: exists" in error
    assert "or --force to replace it" in error
