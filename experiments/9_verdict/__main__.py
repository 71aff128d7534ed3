"""Plant faults, ask for the verdict, and follow its suggestions."""

import argparse
import functools
import json
import logging
import math
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import l96run
from experiments.study import Study
from l96run.plots.style import log_scale

from .trials import (
    BEYOND_THE_RING,
    HELD_OUT,
    OF_A_STATION,
    ONLY_CLEAN,
    SETUPS,
    UNSEEN,
    changed,
    clean_config,
    planted_further,
)

ROUNDS, CYCLES = 3, 600
CLEAN_SEEDS = 10
"""For each seed with faults, so many without, since harm to a clean run must be far rarer."""
NO_ALARM = {"consistent", "inconclusive"}


def diagnosis(config):
    return _diagnosis(json.dumps(config))


@functools.lru_cache(64)
def _diagnosis(text):
    return l96run.diagnose(l96run.assimilate(json.loads(text), output=False))


def rmse(summary):
    return summary["rmse_analysis"] if summary["status"] == "complete" else math.inf


def followed(config):
    """The diagnosis of a run and those of the runs that its suggestions lead to, and the stations that end withheld."""
    path = [diagnosis(config)]
    while path[-1]["suggested"] and len(path) <= ROUNDS:
        config = changed(config, path[-1]["suggested"])
        path.append(diagnosis(config))
    return path, config.get("observations", {}).get("withhold", [])


def record(name, seed, kind, config):
    path, withheld = followed(config)
    return {
        "setup": name,
        "seed": seed,
        "kind": kind,
        "verdicts": [found["verdict"] for found in path],
        "suggested": [found["suggested"] for found in path],
        "errors": [rmse(found) for found in path],
        "diverged": path[0]["diverged"],
        "withheld": withheld,
    }


def trial(name, seed, folder, is_clean):
    clean = record(name, seed, "clean", clean_config(name, seed, CYCLES))
    yield clean
    for fault in () if is_clean else planted_further(name, seed, folder, CYCLES):
        best = None if fault.best is None else rmse(l96run.assimilate(fault.best, output=False).summary)
        known = {"causes": fault.causes, "station": fault.station, "clean": clean["errors"][0], "best": best}
        yield record(name, seed, fault.kind, fault.config) | known


def records(name, seed, is_clean):
    """Kept in results/, so that a study that was stopped goes on. Remove that folder after a change to the verdict."""
    path = Path(__file__).parent / "results" / f"{seed} {name}{' clean' * is_clean}.json"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            path.write_text(json.dumps(list(trial(name, seed, folder, is_clean))))
    return json.loads(path.read_text())


def scored(run):
    codes, errors = set(run["verdicts"][0].split(",")), run["errors"]
    run = run | {"found": bool(codes - NO_ALARM), "worse": errors[-1] > 1.1 * errors[0]}
    if run["kind"] == "clean":
        return run
    best, is_of_station = run["best"] or run["clean"], run["kind"] in OF_A_STATION
    lowest = best if is_of_station else min(best, *errors)
    return run | {
        "counts": errors[0] > 1.2 * (best if is_of_station else min(best, run["clean"]))
        or run["kind"].startswith(("R too", "noisy")),
        "right": run["station"] in run["withheld"] if is_of_station else bool(codes & set(run["causes"])),
        "cured": errors[-1] <= 1.25 * lowest,
        "before": errors[0] / lowest,
        "after": errors[-1] / lowest,
    }


def share(runs, key):
    return f"{sum(run[key] for run in runs)} of {len(runs)}" if runs else "-"


def print_tables(runs):
    clean, by_kind = [run for run in runs if run["kind"] == "clean"], defaultdict(list)
    for run in runs:
        by_kind[run["kind"]].append(run)
    faulty = [run for run in runs if run["kind"] != "clean"]
    rows = {kind: some for kind, some in by_kind.items() if kind != "clean"} | {"all": faulty}
    print("| fault | found | right cause | cured | made worse |\n|---|---|---|---|---|")
    for kind, some in rows.items():
        counted = [run for run in some if run["counts"]]
        cured = share([run for run in counted if run["best"] is not None], "cured")
        right = share([run for run in counted if run["causes"]], "right")
        print(f"| {kind} | {share(counted, 'found')} | {right} | {cured} | {share(some, 'worse')} |")
    tracking = [run for run in clean if not run["diverged"]]
    print(f"\nall runs made worse: {share(runs, 'worse')}")
    print(f"clean runs: {len(clean)}, of which {len(clean) - len(tracking)} diverged by the truth")
    print(f"false alarms: {share(tracking, 'found')}; made worse: {share(clean, 'worse')}")
    print(f"inconclusive: {sum(run['verdicts'][0] == 'inconclusive' for run in tracking)}")
    print(f"clean runs that lost a station: {sum(bool(run['withheld']) for run in clean)}\n\nFailures")
    for run in runs:
        is_missed = run.get("counts") and not (
            (run["right"] or not run["causes"]) and (run["cured"] or run["best"] is None)
        )
        if run["worse"] or is_missed or (run in tracking and run["found"]):
            steps = (f"{error:.2f} {codes}" for error, codes in zip(run["errors"], run["verdicts"], strict=True))
            best = f" (best {run['best']:.2f})" if run.get("best") else ""
            print(f"{run['setup']}, seed {run['seed']}, {run['kind']}{best}: {' -> '.join(steps)}")


def draw(runs):
    with Study(__file__).figure("Following the verdict's suggestions, at most three times", 1, 2) as panels:
        runs = [run for run in runs if run.get("best")]
        kinds = list(dict.fromkeys(run["kind"] for run in runs))
        rows = [kinds.index(run["kind"]) for run in runs] + np.random.default_rng(0).uniform(-0.3, 0.3, len(runs))
        for axes, key in zip(panels, ("before", "after"), strict=True):
            axes.plot(np.minimum([run[key] for run in runs], 40), rows, ".", alpha=0.6)
            axes.axvline(1.25, color="gray", linewidth=1)
            log_scale(axes, "x")
            axes.set(title=key, xlim=(0.7, 45), xlabel="RMSE over the best (40: overflow)")
            axes.set_yticks(range(len(kinds)), kinds if key == "before" else [])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", nargs="?", type=int, default=3001, help="the first seed")
    parser.add_argument("count", nargs="?", type=int, default=2, help="of seeds with faults")
    parser.add_argument("--known", action="store_true", help="use the set-ups that the verdict was developed on")
    given = parser.parse_args()
    logging.getLogger("l96run").setLevel(logging.CRITICAL)
    seeds = range(given.first, given.first + CLEAN_SEEDS * given.count)
    names = [*SETUPS, *HELD_OUT, *BEYOND_THE_RING, *ONLY_CLEAN] if given.known else list(UNSEEN)
    chosen = [
        (name, seed, turn >= given.count or name in ONLY_CLEAN) for turn, seed in enumerate(seeds) for name in names
    ]
    runs = [scored(run) for one in chosen for run in records(*one)]
    print_tables(runs)
    draw(runs)


if __name__ == "__main__":
    main()
