"""This tree beside an earlier commit, in many short alternating turns.

The machine's speed drifts, but hardly between neighbouring turns. So the median of their ratios is steady.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median, quantiles

import numpy as np
from measure import IMPORTS, L96RUN, ROOT, YEAR, config, in_turn, launch, per_cycle, table, timer

CYCLE_CASES = {
    "oi": "OI",
    "3dvar": "3D-Var",
    "3dvar_gaussian": "3D-Var, Gaussian B",
    "4dvar": "4D-Var, window 4",
    "ekf": "EKF",
    "enkf": "EnKF, 40 members",
    "etkf": "ETKF, 24 members",
    "ensrf10": "local EnSRF, 10 members",
    "letkf20": "LETKF, 20 members",
}
YEAR_CASES = ("ekf", "enkf", "etkf", "ensrf10", "letkf20")
TURNS, SLOW_TURNS, CYCLES = 15, 3, 3000


def compare_with(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit, "l96run"], stdout=subprocess.PIPE)
        if archive.returncode:
            sys.exit(f"cannot read the commit {commit}")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        table(["ms", commit, "this tree", "times faster", "quartiles"], _rows({"then": folder, "now": ROOT}))


def _rows(sources):
    with timer(source=sources["then"]) as then, timer(source=sources["now"]) as now:
        timers = {"then": then, "now": now}
        for name, label in CYCLE_CASES.items():
            yield _row(f"a cycle of {label}", partial(_cycle, name), timers, TURNS)
        for name in ("oi", "letkf10"):
            label = CYCLE_CASES.get(name, "LETKF, 10 members")
            yield _row(f"20 cycles in memory: {label}", partial(_run, name, 20, output=False), timers, 3 * TURNS)
        for name in YEAR_CASES:
            yield _row(f"a year in one process: {CYCLE_CASES[name]}", partial(_run, name, YEAR), timers, TURNS)
        _write_table("year.csv", YEAR)
        _write_table("cycle.csv", 1)
        yield _row(f"reading a table of {40 * YEAR:,} rows", _reading, timers, TURNS)
    yield _row("a warm start, less the libraries' import", _start, sources, TURNS)
    yield _row("a year of the LETKF as a process", partial(_process, YEAR), sources, TURNS)
    yield _row("a cold start, compiling", _cold_start, sources, SLOW_TURNS, warm_up=False)
    yield _row("a sweep of 100 one-year runs", _sweep, sources, SLOW_TURNS, warm_up=False)


def _row(label, measure, subjects, turns, warm_up=True):
    tasks = {when: partial(measure, subject) for when, subject in subjects.items()}
    in_turn(tasks, 1 if warm_up else 0)
    ms = in_turn(tasks, turns)
    # By now over then, since noise can bring a small difference of two times near 0.
    low, middle, high = quantiles(np.divide(ms["now"], ms["then"]), method="inclusive")
    return [label, median(ms["then"]), median(ms["now"]), 1 / middle, f"{1 / high:.2f} to {1 / low:.2f}"]


def _cycle(name, run):
    return per_cycle(run, config(name), CYCLES)["run"]


def _run(name, cycles, run, **options):
    return 1000 * run(config(name), cycles=cycles, **options)["run"]


def _write_table(path, cycles):
    values = np.random.default_rng(1).normal(2.3, 3.6, (cycles, 40))
    rows = (f"{cycle + 1},{site},{value:.15g}\n" for (cycle, site), value in np.ndenumerate(values))
    Path(path).write_text("cycle,site,value\n" + "".join(rows))


def _reading(run):
    """The same one cycle, from a year's table and from that cycle's own."""
    year, cycle = (
        run(config("oi"), cycles=1, overrides=[f"observations.file={name}.csv"]) for name in ("year", "cycle")
    )
    return 1000 * (year["run"] - cycle["run"])


def _process(cycles, source, **variables):
    words = "assimilate", config("letkf10"), "--set", f"cycles={cycles}", "-o", "x.h5"
    whole = launch(*L96RUN, *words, source=source, **variables)
    os.unlink("x.h5")
    return 1000 * whole.seconds


def _start(source):
    return _process(10, source) - 1000 * launch(sys.executable, "-c", IMPORTS).seconds


def _cold_start(source):
    return _process(10, source, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir="."))


def _sweep(source):
    whole = launch(*L96RUN, "sweep", config("sweep"), "-o", "x.h5", source=source)
    os.unlink("x.h5")
    return 1000 * whole.seconds
