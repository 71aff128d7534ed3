"""Beside the filters that a user would write as JAX scans."""

import os
from functools import partial
from statistics import mean

from earlier import CYCLE_CASES
from measure import CLOCK, HERE, L96RUN, YEAR, config, fastest, launch, per_cycle, table, timer
from peer import jax_python

CASES = ("oi", "ekf", "etkf", "letkf20")
ONE_THREAD = {"XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false", "NPROC": "1", "JAX_PLATFORMS": "cpu"}


def jax():
    """Cycles and whole processes, beside plain JAX scans."""
    with timer() as ours, timer(jax_python(), "time_jax.py", **ONE_THREAD) as theirs:
        rows = map(partial(_cycles, ours, theirs), CASES)
        table(["case", "ms a cycle", "RMSE", "JAX: ms", "JAX: RMSE", "times faster"], rows)
    header = ["a year as a process", "s", "JAX: s", "times faster", "JAX with its cache: s", "times faster"]
    table(header, map(_processes, CASES))


def _cycles(ours, theirs, name):
    """The first turn is left out, since both compile in it."""
    turns = [
        (per_cycle(ours, config(name), YEAR, repeats=3, seed=seed), per_cycle(theirs, name, YEAR, seed=seed))
        for seed in (1, 1, 2, 3)
    ][1:]
    ms, peer_ms = (min(turn[side]["run"] for turn in turns) for side in (0, 1))
    rmse, peer_rmse = (mean(turn[side]["rmse"] for turn in turns) for side in (0, 1))
    return [CYCLE_CASES[name], ms, rmse, peer_ms, peer_rmse, peer_ms / ms]


def _processes(name):
    theirs = partial(launch, jax_python(), HERE / "time_jax.py", CLOCK, name, YEAR, **ONE_THREAD)
    cache = {"JAX_COMPILATION_CACHE_DIR": os.path.abspath("jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    tasks = {
        "ours": partial(launch, *L96RUN, "assimilate", config(name), "-o", f"{name}.h5", "--force"),
        "plain": theirs,
        "cached": partial(theirs, **cache),
    }
    ours, plain, cached = fastest(tasks, 3).values()
    return [CYCLE_CASES[name], ours, plain, plain / ours, cached, cached / ours]
