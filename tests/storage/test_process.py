"""l96run as a process: signals, closed streams and threads."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import BASE, COMMAND, finish, start, wait_until, write

import l96run


def test_ctrl_c_saves_the_run_and_ends_a_shell_loop():
    command = shlex.join([*COMMAND, "assimilate", write("a.yaml", BASE | {"cycles": 100_000})])
    shell = subprocess.Popen(
        ["bash", "-c", f"for i in 1 2; do {command} -o $i.h5; done"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: any(path.stat().st_size > 10**5 for path in Path().glob("*.partial")))
    finally:
        os.killpg(shell.pid, signal.SIGINT)
    assert "continue with --resume" in finish(shell, -signal.SIGINT)[1]
    assert l96run.load("1.h5").status == "interrupted"
    assert sorted(os.listdir()) == ["1.h5", "a.yaml"]


@pytest.mark.parametrize("argument", ["list", "--version"])
def test_a_closed_output_ends_quietly(argument):
    assert finish(start(argument, stdout=None, preexec_fn=lambda: os.close(1)))[1] == ""
    reader, writer = os.pipe()
    os.close(reader)
    process = start(argument, stdout=writer)
    os.close(writer)
    assert process.communicate()[1] == ""


def test_a_run_with_every_stream_closed_writes_a_sound_file(run):
    config = {"method": "letkf", "cycles": 5}
    finish(start("assimilate", write("a.yaml", config), "-o", "x.csv", preexec_fn=lambda: os.closerange(0, 3)))
    assert l96run.load("x.csv").summary == run(**config).summary | {"file": "x.csv"}


def test_a_blas_that_loads_during_a_run_has_one_thread_until_the_run_ends():
    script = """
from threadpoolctl import threadpool_info
from l96run.runtime.threads import computing
counts = lambda: {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}
before = counts()
with computing():
    import scipy.linalg
    assert counts() == {1}, counts()
assert counts() == before, counts()
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, check=True)


def test_garbage_is_collected_again_once_a_command_runs():
    before = "import gc, l96run.cli.listing as listing; listing.print_records = lambda *_: print(gc.isenabled())"
    assert finish(start("list", "--json", before=before))[0] == "True\n"
