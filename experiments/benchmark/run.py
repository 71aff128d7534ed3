"""The benchmark: run.py [cycle] [start] [sweep] [scale] [threads] [memory]. It prints Markdown tables.

Whatever is compared runs in turn, several times over, and the fastest time of each counts.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from peer import dapper_python

HERE = Path(__file__).resolve().parent
L96RUN = (sys.executable, "-m", "l96run")
ROUNDS = 3
YEAR, SHORT = 1460, 12
CASES = {  # The label, DAPPER's case, and the least ratio that we aim for.
    "oi": ("OI", "3dvar", 60),
    "3dvar": ("3D-Var", "3dvar", 60),
    "ekf": ("EKF", "ekf", 15),
    "enkf": ("EnKF, 40 members", "enkf", 20),
    "ensrf10": ("local EnSRF, 10 members", "ensrf10", 80),
    "letkf10": ("LETKF, 10 members", "letkf10", 50),
    "letkf20": ("LETKF, 20 members", "letkf20", 45),
    "4dvar": ("4D-Var, window 4", None, None),
}
SCALED = {name: CASES[name][0] for name in ("letkf20", "ensrf10", "4dvar")} | {"3dvar_gaussian": "3D-Var, Gaussian B"}
CYCLES_BY_SIZE = {40: 4000, 400: 1000, 4000: 200, 40_000: 40}
SETTLED = ("nature.spinup=100", "initial.variance=0.05")


class Process(NamedTuple):
    seconds: float
    megabytes: float
    out: str

    @property
    def found(self):
        return json.loads(self.out.splitlines()[-1])


def launch(*command, threads=1, **variables):
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    quiet = {"MPLBACKEND": "agg", "DAPPER_DATA_ROOT": os.getcwd()}
    env = os.environ | limits | quiet | {"NUMBA_NUM_THREADS": str(threads)} | variables
    began = time.perf_counter()
    with subprocess.Popen(map(str, command), env=env, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        out = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return Process(
        time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), out
    )


def config(name):
    return HERE / f"configs/{name}.yaml"


def ours(name, *words, threads=1):
    return launch(sys.executable, HERE / "time_l96run.py", config(name), *words, threads=threads)


def theirs(name, *cycles):
    return launch(dapper_python(), HERE / "time_dapper.py", name, *cycles)


def parts(size, threads):
    return launch(sys.executable, HERE / "time_parts.py", config("letkf20"), size, threads=threads).found


def lengths(cycles, repeats=1):
    """A run to warm up, then short and long ones: their difference leaves start-up out."""
    return SHORT, *[SHORT, SHORT + cycles] * repeats


def per_cycle(processes, cycles, key="seconds"):
    short, long = (min(mean(run[key] for run in process.found[first::2]) for process in processes) for first in (1, 2))
    return 1000 * (long - short) / cycles


def in_turn(tasks, rounds=ROUNDS):
    results = [{name: task() for name, task in tasks.items()} for _ in range(rounds)]
    return {name: [result[name] for result in results] for name in tasks}


def fastest(tasks, rounds=ROUNDS):
    return {name: min(run.seconds for run in runs) for name, runs in in_turn(tasks, rounds).items()}


def table(header, rows):
    def cell(value):
        if isinstance(value, str):
            return value
        return f"{value:.3g}" if value < 999 else f"{value:,.0f}"

    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(cell, row))} |")
    print(flush=True)


def cycle():
    tasks = {}
    for name, (_, peer, _) in CASES.items():
        # One short run could fall into a quiet moment of the machine, as DAPPER's long one cannot.
        tasks["ours", name] = lambda name=name: ours(name, *lengths(YEAR, repeats=15))
        if peer:
            tasks["theirs", peer] = lambda peer=peer: theirs(peer, *lengths(YEAR))
    runs = in_turn(tasks)
    cost = {key: per_cycle(processes, YEAR) for key, processes in runs.items()}
    rmse = {key: processes[0].found[-1]["rmse"] for key, processes in runs.items()}
    rows = []
    for name, (label, peer, target) in CASES.items():
        we, they = ("ours", name), ("theirs", peer)
        compared = (cost[they], rmse[they], round(cost[they] / cost[we]), target) if peer else "----"
        rows.append([label, cost[we], rmse[we], *compared])
    table(["case", "ms a cycle", "RMSE", "DAPPER: ms", "DAPPER: RMSE", "times faster", "target"], rows)

    found = parts(40, threads=1)
    limit = 1000 * found["operations"] / found["peak"]
    rows = [
        [f"{found['operations'] / 1e6:.2f} MFLOP at {found['peak'] / 1e9:.0f} GFLOP/s", limit, 1],
        ["the analysis", 1000 * found["analysis"], 1000 * found["analysis"] / limit],
        ["the whole cycle", cost["ours", "letkf20"], cost["ours", "letkf20"] / limit],
    ]
    table(["LETKF, 20 members", "ms", "times the arithmetic limit"], rows)


def start():
    def assimilate(cycles, **variables):
        return launch(
            *L96RUN, "assimilate", config("letkf10"), "--set", f"cycles={cycles}", "-o", f"{cycles}.h5", **variables
        )

    baseline = "`import numba, h5py, typer, pydantic`"
    tasks = {
        baseline: lambda: launch(sys.executable, "-c", baseline.strip("`")),
        "`--help`": lambda: launch(*L96RUN, "--help"),
        "`check`": lambda: launch(*L96RUN, "check", config("letkf10")),
        "LETKF, 10 cycles": lambda: assimilate(10),
        "the same, compiling": lambda: assimilate(10, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=".")),
        "LETKF, one year": lambda: assimilate(YEAR),
        "`diagnose` of that": lambda: launch(*L96RUN, "diagnose", f"{YEAR}.h5"),
        "DAPPER: LETKF, 10 cycles": lambda: theirs("letkf10", 10),
        "DAPPER: LETKF, one year": lambda: theirs("letkf10", YEAR),
    }
    seconds = fastest(tasks, rounds=5)
    table(["whole process", "s", "times the import"], [[name, s, s / seconds[baseline]] for name, s in seconds.items()])
    print(f"A year is {seconds['DAPPER: LETKF, one year'] / seconds['LETKF, one year']:.1f} times faster here.\n")


def sweep():
    tasks = {
        f"100 runs, `--jobs {jobs}`": lambda jobs=jobs: launch(*L96RUN, "sweep", config("sweep"), "--jobs", jobs)
        for jobs in (1, 2)
    }
    seconds = fastest(tasks | {"DAPPER: 2 runs, one after the other": lambda: theirs("letkf10", YEAR, YEAR)})
    one_job = next(iter(seconds.values()))
    table(["whole process", "s", "speed"], [[name, s, one_job / s] for name, s in seconds.items()])


def scale():
    rows = []
    for name, label in SCALED.items():
        for size, cycles in CYCLES_BY_SIZE.items():
            runs = [ours(name, *lengths(cycles), f"model.size={size}", *SETTLED) for _ in range(ROUNDS)]
            cost, diagnosis = (per_cycle(runs, cycles, key) for key in ("seconds", "diagnose_seconds"))
            rows.append([label, size, cost, 1000 * cost / size, 1000 * diagnosis / size, runs[0].megabytes])
    table(["method", "n", "ms a cycle", "µs a site", "`diagnose`: µs a site", "peak MB"], rows)


def threads():
    words = *lengths(80), "model.size=40000", *SETTLED
    whole = in_turn({count: lambda count=count: ours("letkf20", *words, threads=count) for count in (1, 2)})
    alone = in_turn({count: lambda count=count: parts(40_000, count) for count in (1, 2)})
    cost = {
        part: [1000 * min(found[part] for found in alone[count]) for count in (1, 2)]
        for part in ("forecast", "analysis")
    }
    cost["whole cycle"] = [per_cycle(whole[count], 80) for count in (1, 2)]
    rows = [[part, one, two, one / two] for part, (one, two) in cost.items()]
    table(["LETKF, n = 40,000, 20 members", "1 thread: ms", "2 threads: ms", "speed"], rows)


def memory():
    rows = []
    for cycles in (100_000, 1_000_000):
        settings = "--set", "model.size=10", "--set", f"cycles={cycles}"  # A small ring keeps the file to 1 GB.
        run = launch(*L96RUN, "assimilate", config("letkf10"), *settings, "-o", "long.h5")
        rows.append([cycles, run.megabytes, launch(*L96RUN, "diagnose", "long.h5").megabytes])
        os.unlink("long.h5")
    table(["cycles", "`assimilate`: peak MB", "`diagnose`: peak MB"], rows)


def main():
    sections = {section.__name__: section for section in (cycle, start, sweep, scale, threads, memory)}
    wanted = sys.argv[1:] or list(sections)
    if not set(wanted) <= set(sections):
        sys.exit(__doc__)
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in wanted:
            sections[name]()


if __name__ == "__main__":
    main()
