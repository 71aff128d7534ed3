"""Long runs in processes of their own, which are signalled or killed."""

import signal
from pathlib import Path

import numpy as np
import pytest
from support import BASE, assert_same_arrays, finish, finished_runs, numbers, start, wait_until, write

import l96run

OFTEN = "import l96run.experiment.run as run; run.CHECKPOINT_SECONDS = 0.02"


def checkpointed_cycles():
    try:
        return max((l96run.load(path).header.completed for path in Path().glob("x.h5.*.partial")), default=0)
    except l96run.L96Error:  # Caught before its first commit, or while it moves on.
        return 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_readable_file(run, cli, number):
    process = start("assimilate", write("a.yaml", BASE | {"cycles": 100_000}), "-o", "x.h5", before=OFTEN)
    wait_until(checkpointed_cycles)
    process.send_signal(number)
    assert "continue with --resume" in finish(process, -number)[1]
    stopped = l96run.load("x.h5")
    assert stopped.status == cli("diagnose", "x.h5", "--json").records[0]["status"] == "interrupted"
    np.testing.assert_array_equal(stopped.analysis, run(**BASE, cycles=len(stopped.time)).analysis)


def test_kills_cost_only_the_work_since_the_checkpoint(run):
    config = BASE | {"inflation": "adaptive", "cycles": 9000}
    earlier = l96run.assimilate(config | {"cycles": 10}, output="x.h5").path.read_bytes()
    for reached in (100, 1000, 2000):
        process = start("assimilate", write("a.yaml", config), "-o", "x.h5", "--resume", before=OFTEN)
        seen = wait_until(lambda at_least=reached: (done := checkpointed_cycles()) > at_least and done)
        process.kill()
        finish(process, -signal.SIGKILL)
        assert Path("x.h5").read_bytes() == earlier
        assert checkpointed_cycles() >= seen
    _, err = finish(start("assimilate", "a.yaml", "-o", "x.h5", "--resume"))
    assert int(err.split("resuming after cycle ")[1].split()[0]) > 2000
    assert_same_arrays(l96run.load("x.h5"), run(**config))
    assert not list(Path().glob("*partial*"))


def test_a_stopped_sweep_leaves_no_draft_of_a_kept_run(cli):
    slow = (  # The signal comes while a worker's draft is new, and the worker has to be killed.
        "import time, l96run.storage.header as header\n"
        "write = header.Header.write\n"
        "header.Header.write = lambda self, file: time.sleep(100) if self.kind != 'sweep' else write(self, file)"
    )
    config = write("a.yaml", {"method": "oi", "cycles": 5, "sweep": {"seed": [1, 2]}})
    process = start("sweep", config, "-o", "x.h5", "--keep", "--jobs", 1, before=slow)
    wait_until(lambda: list(Path().glob("x_runs/*.partial")))
    process.terminate()
    finish(process, -signal.SIGTERM)
    assert not list(Path().rglob("*partial*"))
    assert len(cli("sweep", config, "-o", "x.h5", "--keep", "--resume", "--json").records) == 2


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_finished_runs_survive_a_kill(cli, number):
    config = BASE | {"cycles": 800, "sweep": {"seed": {"from": 1, "to": 16}}}
    process = start("sweep", write("a.yaml", config), "-o", "x.h5", "--jobs", 1)
    seen = wait_until(finished_runs)
    process.send_signal(number)
    finish(process, -number)  # Returns only when the worker, which shares the pipes, has gone too.
    resumed = cli("sweep", "a.yaml", "-o", "x.h5", "--resume", "--json")
    assert 0 < int(resumed.err.split()[0]) <= 16 - seen
    assert list(map(numbers, resumed.records)) == list(map(numbers, cli("sweep", "a.yaml", "--json").records))
