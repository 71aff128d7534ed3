"""Start processes, time them in turn, and print tables."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
L96RUN = (sys.executable, "-m", "l96run")
IMPORTS = "import numba, h5py, typer, pydantic"
YEAR, SHORT = 1460, 12
CLOCK = os.environ.get("BENCHMARK_CLOCK", "wall")
"""Or 'cpu', which a busy machine disturbs less, but which misses waiting for the disk and the gain from threads."""


class Process(NamedTuple):
    seconds: float
    megabytes: float
    out: str


def config(name):
    return str(HERE / f"configs/{name}.yaml")


def environment(threads=1, source=ROOT, **variables):
    """`source` is the folder that holds the package. Its bytecode is kept, as an installed package's is."""
    ours = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    ours |= {"NUMBA_NUM_THREADS": str(threads), "MPLBACKEND": "agg", "DAPPER_DATA_ROOT": os.getcwd()}
    ours |= {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""}
    return os.environ | ours | variables


def launch(*command, **settings):
    command, began = list(map(str, command)), time.perf_counter()
    with subprocess.Popen(
        command, env=environment(**settings), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE
    ) as run:
        out = run.stdout.read().decode()
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        sys.exit(f"{out}failed: {' '.join(command)}")
    seconds = usage.ru_utime + usage.ru_stime if CLOCK == "cpu" else time.perf_counter() - began
    return Process(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), out)


@contextlib.contextmanager
def timer(python=sys.executable, script="time_l96run.py", **settings):
    """A function that has one warm process do a run, and returns what that measured."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, HERE / script, CLOCK], env=environment(**settings), **pipes) as process:

        def run(case, **options):
            print(json.dumps({"case": case, **options}), file=process.stdin, flush=True)
            for line in process.stdout:
                if line.startswith("{"):
                    return json.loads(line)
            sys.exit(f"failed: {case} with {options}")

        yield run


def per_cycle(run, case, cycles, repeats=1, **options):
    """What a long run measured, with its times in ms a cycle. Taking a short run's away leaves start-up out."""
    short = min(SHORT, cycles)
    runs = [[run(case, cycles=short + more, **options) for more in (0, cycles)] for _ in range(repeats)]
    found = dict(runs[0][1])
    for key in {"run", "diagnose"} & found.keys():
        found[key] = 1000 * (min(pair[1][key] for pair in runs) - min(pair[0][key] for pair in runs)) / cycles
    return found


def in_turn(tasks, turns):
    """Each task's results. Every other turn goes backwards, so that none always follows the same one."""
    results = {name: [] for name in tasks}
    for turn in range(turns):
        for name in reversed(tasks) if turn % 2 else tasks:
            results[name].append(tasks[name]())
    return results


def fastest(tasks, turns):
    return {name: min(run.seconds for run in runs) for name, runs in in_turn(tasks, turns).items()}


def table(header, rows):
    """Each row is printed as soon as it is known."""

    def cell(value):
        if isinstance(value, str):
            return value
        return f"{value:.3g}" if value < 999 else f"{value:,.0f}"

    for part in ([header, ["---"] * len(header)], rows):
        for row in part:
            print(f"| {' | '.join(map(cell, row))} |", flush=True)
    print(flush=True)
