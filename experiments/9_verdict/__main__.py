"""Plant faults, ask for the verdict, and follow its suggestions. Arguments: the first seed, and how many."""

import json
import logging
import math
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import l96run
from experiments.study import Study
from l96run.plots.style import log_scale

from .trials import ONLY_CLEAN, SETUPS, faults

CYCLES, ROUNDS, CLEAN_SEEDS_PER_SEED = 1000, 3, 4
NO_ALARM = {"consistent", "inconclusive"}


def diagnosed(config, *changes):
    overrides = [f"{key}={json.dumps(value)}" for some in changes for key, value in some.items()]
    with tempfile.TemporaryDirectory() as folder:
        return l96run.diagnose(l96run.assimilate(config, overrides=overrides, output=Path(folder, "run.h5")))


def rmse(found):
    return found["rmse_analysis"] if found["status"] == "complete" else math.inf


def clean_runs(seeds):
    for seed in seeds:
        for name, setup in (SETUPS | ONLY_CLEAN).items():
            found = diagnosed({"cycles": CYCLES, "seed": seed} | setup)
            yield {"setup": name, "seed": seed, "codes": found["verdict"].split(","), "lost": found["diverged"]}


def faulty_runs(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        for name, setup in SETUPS.items():
            config = {"cycles": CYCLES, "seed": seed} | setup
            clean = rmse(diagnosed(config))
            for fault in faults(setup, rng):
                changes = [fault.changes]
                path = [diagnosed(config, *changes)]
                while path[-1]["suggested"] and len(path) <= ROUNDS:
                    changes.append(path[-1]["suggested"])
                    path.append(diagnosed(config, *changes))
                best = clean if fault.cure is None else rmse(diagnosed(config, fault.changes, fault.cure))
                codes, errors = set(path[0]["verdict"].split(",")), list(map(rmse, path))
                yield {
                    "kind": fault.kind,
                    "counts": errors[0] > 1.2 * min(best, clean) or fault.kind.startswith(("R too", "noisy")),
                    "curable": fault.is_curable,
                    "found": bool(codes - NO_ALARM),
                    "right": bool(codes & set(fault.causes)),
                    "cured": errors[-1] <= 1.25 * min(best, *errors),
                    "harmed": errors[-1] > 1.1 * errors[0],
                    "before": errors[0] / min(best, *errors),
                    "after": errors[-1] / min(best, *errors),
                    "story": f"{name}, seed {seed}, {fault.kind}: best {best:.2f}; "
                    + " -> ".join(f"{error:.2f} {one['verdict']}" for error, one in zip(errors, path, strict=True)),
                }


def share(runs, key):
    return f"{sum(run[key] for run in runs)} of {len(runs)}" if runs else "-"


def print_tables(clean, faulty):
    tracking = [run for run in clean if not run["lost"]]
    alarms = [run for run in tracking if set(run["codes"]) - NO_ALARM]
    print(f"clean runs: {len(tracking)}, and {len(clean) - len(tracking)} that diverged by the truth")
    print(f"false alarms: {len(alarms)}; told of outliers: {sum('heavy_tails' in run['codes'] for run in clean)}")
    print(f"inconclusive: {sum(run['codes'] == ['inconclusive'] for run in tracking)}")
    by_kind = defaultdict(list)
    for run in faulty:
        by_kind[run["kind"]].append(run)
    print("\n| fault | found | right cause | cured | made worse |\n|---|---|---|---|---|")
    for kind, runs in (by_kind | {"all": faulty}).items():
        counted = [run for run in runs if run["counts"]]
        cured = share([run for run in counted if run["curable"]], "cured")
        print(f"| {kind} | {share(counted, 'found')} | {share(counted, 'right')} | {cured} | {share(runs, 'harmed')} |")
    print("\nFailures")
    for run in alarms:
        print(f"{run['setup']}, seed {run['seed']}, clean: {','.join(run['codes'])}")
    for run in faulty:
        if run["harmed"] or (run["counts"] and not (run["right"] and (run["cured"] or not run["curable"]))):
            print(run["story"])


def draw(faulty):
    with Study(__file__).figure("Following the verdict's suggestions, at most three times", 1, 2) as panels:
        runs = [run for run in faulty if run["curable"]]
        kinds = list(dict.fromkeys(run["kind"] for run in runs))
        rows = [kinds.index(run["kind"]) for run in runs] + np.random.default_rng(0).uniform(-0.3, 0.3, len(runs))
        for axes, key in zip(panels, ("before", "after"), strict=True):
            axes.plot(np.minimum([run[key] for run in runs], 40), rows, ".", alpha=0.6)
            axes.axvline(1.25, color="gray", linewidth=1)
            log_scale(axes, "x")
            axes.set(title=key, xlim=(0.9, 45), xlabel="RMSE over the best (40: overflow)")
            axes.set_yticks(range(len(kinds)), kinds if key == "before" else [])


def main(first=1001, count=3):
    logging.getLogger("l96run").setLevel(logging.CRITICAL)
    faulty = list(faulty_runs(range(first, first + count)))
    print_tables(list(clean_runs(range(first, first + CLEAN_SEEDS_PER_SEED * count))), faulty)
    draw(faulty)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
