"""The benchmark. It prints Markdown tables. Whatever is compared runs in turn, several times over."""

import argparse
import json
import os
import platform
import shutil
import sys
import tempfile
import time
from functools import partial
from statistics import mean

from earlier import CYCLE_CASES, compare_with
from measure import CLOCK, HERE, IMPORTS, L96RUN, YEAR, config, fastest, in_turn, launch, per_cycle, table, timer
from models import ks, ks_agreement, ocean, plugin, qg
from peer import dapper_python, dapyr_python
from scans import jax
from systems import systems
from tuning import tuning

DAPPER_CASES = {"oi": "3dvar", **{name: name for name in ("3dvar", "ekf", "enkf", "etkf", "ensrf10", "letkf20")}}
SCALED = {name: CYCLE_CASES[name] for name in ("3dvar_gaussian", "4dvar", "ensrf10", "letkf20")} | {
    "hybrid": "hybrid, 10 members",
    "rhf": "RHF, 20 members",
    "lnetf": "LNETF, 40 members",
    "enks": "local EnKS, 20 members, lag 4",
}
CYCLES_BY_SIZE = {40: 1000, 400: 200, 4000: 40, 40_000: 10}
SETTLED = ("nature.spinup=100", "initial.variance=0.05")


def cycle():
    """The cost of a cycle, beside DAPPER's and the arithmetic limit."""
    cost = {}

    def row(name):
        turns = [
            (
                per_cycle(ours, config(name), 500, repeats=3, seed=seed),
                per_cycle(theirs, DAPPER_CASES[name], 500, seed=seed),
            )
            for seed in (1, 2, 3)
        ]
        ms, peer_ms = (min(turn[side]["run"] for turn in turns) for side in (0, 1))
        rmse, peer_rmse = (mean(turn[side]["rmse"] for turn in turns) for side in (0, 1))
        cost[name] = ms
        return [CYCLE_CASES[name], ms, rmse, peer_ms, peer_rmse, round(peer_ms / ms)]

    with timer() as ours, timer(dapper_python(), "time_dapper.py") as theirs:
        table(["case", "ms a cycle", "RMSE", "DAPPER: ms", "DAPPER: RMSE", "times faster"], map(row, DAPPER_CASES))
    found = json.loads(launch(sys.executable, HERE / "arithmetic.py", config("letkf20")).out)
    limit = 1000 * found["operations"] / found["peak"]
    rows = [
        [f"{found['operations'] / 1e6:.2f} MFLOP at {found['peak'] / 1e9:.0f} GFLOP/s", limit, 1],
        ["the whole cycle", cost["letkf20"], cost["letkf20"] / limit],
    ]
    table(["LETKF, 20 members", "ms", "times the arithmetic limit"], rows)


def agreement():
    """Whether the methods and `ks` give what DAPPER's and DAPyr's do."""
    print(launch(sys.executable, HERE / "agreement.py", dapper_python(), "means", "rhf").out)
    print(launch(sys.executable, HERE / "agreement_lpf.py", dapyr_python()).out)
    ks_agreement()


def methods():
    """The cost of a cycle of the smoothers, particle methods and other filters, beside DAPPER's."""
    print(launch(sys.executable, HERE / "agreement.py", dapper_python(), "speed").out)


def start():
    """Whole processes."""

    def assimilate(cycles, is_cold=False):
        cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=".")} if is_cold else {}
        words = config("letkf10"), "--set", f"cycles={cycles}", "-o", f"{cycles}.h5"
        return launch(*L96RUN, "assimilate", *words, **cache)

    def dapper(cycles):
        return launch(dapper_python(), HERE / "time_dapper.py", CLOCK, "letkf10", cycles)

    quick = {
        f"`{IMPORTS}`": partial(launch, sys.executable, "-c", IMPORTS),
        "`--help`": partial(launch, *L96RUN, "--help"),
        "`check`": partial(launch, *L96RUN, "check", config("letkf10")),
        "LETKF, 10 cycles": partial(assimilate, 10),
        "LETKF, one year": partial(assimilate, YEAR),
        "`diagnose` of that": partial(launch, *L96RUN, "diagnose", f"{YEAR}.h5"),
    }
    slow = {
        "LETKF, 10 cycles, compiling": partial(assimilate, 10, is_cold=True),
        "DAPPER: LETKF, 10 cycles": partial(dapper, 10),
        "DAPPER: LETKF, one year": partial(dapper, YEAR),
    }
    seconds = fastest(quick, 5) | fastest(slow, 2)
    rows = [[name, s, s / seconds[f"`{IMPORTS}`"]] for name, s in seconds.items()]
    table(["whole process", "s", "times the import"], rows)


def many():
    """Many configs in one process, and a sweep on one core and on two."""
    names = [shutil.copy(config("letkf10"), f"{number}.yaml") for number in range(20)]
    assimilate = partial(launch, *L96RUN, "assimilate", "--set", "cycles=100", "--json")
    short = {
        "1 config of 100 cycles": partial(assimilate, names[0]),
        "20 of them": partial(assimilate, *names),
        "20 of them, `--jobs 2`": partial(assimilate, *names, "--jobs", 2),
    }
    sweep = partial(launch, *L96RUN, "sweep", config("sweep"), "--jobs")
    sweeps = {f"a sweep of 100 one-year runs, `--jobs {jobs}`": partial(sweep, jobs) for jobs in (1, 2)}
    for seconds in (fastest(short, 5), fastest(sweeps, 2)):
        first = next(iter(seconds.values()))
        table(["whole process", "s", "times the first"], [[name, s, s / first] for name, s in seconds.items()])


def scale():
    """The cost for each site as the ring grows."""

    def rows():
        for name, label in SCALED.items():
            with timer() as run:
                found = {
                    size: per_cycle(
                        run,
                        config(name),
                        cycles,
                        2,
                        overrides=[f"model.size={size}", *SETTLED],
                        diagnose=name == "letkf20",
                    )
                    for size, cycles in CYCLES_BY_SIZE.items()
                }
            yield [label, *(1000 * found[size]["run"] / size for size in found), found[max(found)]["megabytes"]]
            if name == "letkf20":
                yield ["`diagnose` of that", *(1000 * found[size]["diagnose"] / size for size in found), "-"]

    table(["µs a site and cycle", *(f"n = {size:,}" for size in CYCLES_BY_SIZE), "peak MB"], rows())


def threads():
    """A large LETKF on one thread and on two."""
    with timer(threads=1) as one, timer(threads=2) as two:
        case = {"case": config("letkf20"), "cycles": 30, "overrides": ["model.size=40000", *SETTLED]}
        turns = in_turn({1: partial(per_cycle, one, **case), 2: partial(per_cycle, two, **case)}, 4)
    one, two = (min(turn["run"] for turn in turns[count][1:]) for count in (1, 2))  # The first turn warms up.
    table(["LETKF, 20 members", "1 thread: ms", "2 threads: ms", "speed"], [["n = 40,000", one, two, one / two]])


def memory():
    """Peak memory on a very large ring, and in a long run."""

    def assimilate(name, *settings):
        words = (word for setting in settings for word in ("--set", setting))
        return launch(*L96RUN, "assimilate", config(name), *words, "-o", "big.h5", "--force", threads=os.cpu_count())

    def large(label, *output):
        peak = assimilate("letkf20", "model.size=1000000", "cycles=4", *SETTLED, *output).megabytes
        return [label, peak, peak / 160, os.path.getsize("big.h5") / 1e6]

    def long(cycles):
        peak = assimilate("letkf10", "model.size=10", f"cycles={cycles}").megabytes
        return [cycles, peak, launch(*L96RUN, "diagnose", "big.h5").megabytes]

    rows = [large("everything"), large("`datasets: [analysis]`", "output.datasets=[analysis]")]
    table(["LETKF, n = 1,000,000, 4 cycles", "peak MB", "in ensembles of 20", "file: MB"], rows)
    table(["cycles, n = 10", "`assimilate`: peak MB", "`diagnose`: peak MB"], map(long, (30_000, 300_000)))


def main():
    on_the_ring = cycle, jax, agreement, methods, start, many, tuning, scale, threads, memory
    parts = {part.__name__: part for part in (*on_the_ring, ks, qg, ocean, plugin, systems)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    listed = "\n".join(f"{name}: {part.__doc__}" for name, part in parts.items())
    parser.add_argument("parts", nargs="*", metavar="PART", help=listed)
    parser.add_argument("--against", metavar="COMMIT", help="Compare this tree with an earlier commit.")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part {', '.join(unknown)}; choose from {', '.join(parts)}")
    wanted = {name: parts[name] for name in given.parts or ([] if given.against else parts)}
    if given.against:
        wanted["against"] = partial(compare_with, given.against)
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    print(f"{machine}, {CLOCK} time\n")
    for name, part in wanted.items():
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            began = time.monotonic()
            part()
            print(f"({name} took {time.monotonic() - began:.0f} s)\n", file=sys.stderr)


if __name__ == "__main__":
    main()
