"""Plant faults, ask for the verdict, and follow its suggestions."""

import argparse
import hashlib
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

from .trials import HELD_OUT, OF_A_NETWORK, OF_A_STATION, ONLY_CLEAN, SETUPS, changed, clean_config, planted

ROUNDS = 3
NO_ALARM = {"consistent", "inconclusive"}


def result_of(config, folder):
    """A config runs once, and is read from the folder after that."""
    path = Path(folder, hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()[:16] + ".h5")
    return l96run.load(path) if path.exists() else l96run.assimilate(config, output=path)


def rmse(summary):
    return summary["rmse_analysis"] if summary["status"] == "complete" else math.inf


def followed(config, folder, verify):
    """The diagnosis of a run, and those of the runs that its suggestions lead to. The last is not verified."""
    path = []
    while not path or (path[-1]["suggested"] and len(path) <= ROUNDS):
        config = changed(config, path[-1]["suggested"]) if path else config
        options = {"verify": True, "jobs": 1} if verify and not path else {}
        path.append(l96run.diagnose(result_of(config, folder), **options))
        if verify and len(path) == 2:
            break
    return path, config["observations"].get("withhold", []) if "observations" in config else []


def record(name, seed, kind, config, folder, verify):
    path, withheld = followed(config, folder, verify)
    return {
        "setup": name,
        "seed": seed,
        "kind": kind,
        "verdicts": [found["verdict"] for found in path],
        "errors": [rmse(found) for found in path],
        "diverged": path[0]["diverged"],
        "withheld": withheld,
    }


def records(names, seeds, folder, verify):
    for seed in seeds:
        for name in names:
            clean = record(name, seed, "clean", clean_config(name, seed), folder, verify)
            yield clean
            for fault in () if name in ONLY_CLEAN else planted(name, seed, folder):
                best = None if fault.best is None else rmse(result_of(fault.best, folder).summary)
                known = {"causes": fault.causes, "station": fault.station, "clean": clean["errors"][0], "best": best}
                yield record(name, seed, fault.kind, fault.config, folder, verify) | known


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
    rows = {kind: some for kind, some in by_kind.items() if kind != "clean"} | {
        "faults of settings": [run for run in faulty if run["kind"] not in OF_A_NETWORK],
        "faults of networks": [run for run in faulty if run["kind"] in OF_A_NETWORK],
    }
    print("| fault | found | right cause | cured | made worse |\n|---|---|---|---|---|")
    for kind, some in rows.items():
        counted = [run for run in some if run["counts"]]
        cured = share([run for run in counted if run["best"] is not None], "cured")
        print(f"| {kind} | {share(counted, 'found')} | {share(counted, 'right')} | {cured} | {share(some, 'worse')} |")
    tracking = [run for run in clean if not run["diverged"]]
    print(f"\nall runs made worse: {share(runs, 'worse')}")
    print(f"clean runs: {len(clean)}, of which {len(clean) - len(tracking)} diverged by the truth")
    print(f"false alarms: {share(tracking, 'found')}; made worse: {share(clean, 'worse')}")
    print(f"inconclusive: {sum(run['verdicts'][0] == 'inconclusive' for run in tracking)}")
    print(f"clean runs that lost a station: {sum(bool(run['withheld']) for run in clean)}\n\nFailures")
    for run in runs:
        is_missed = run.get("counts") and not (run["right"] and (run["cured"] or run["best"] is None))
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
    parser.add_argument("first", nargs="?", type=int, default=1001, help="the first seed")
    parser.add_argument("count", nargs="?", type=int, default=3, help="of seeds")
    parser.add_argument("--verify", action="store_true", help="follow `diagnose --verify`, once")
    parser.add_argument("--keep", help="a folder for the runs, which a later study reads again")
    given = parser.parse_args()
    logging.getLogger("l96run").setLevel(logging.CRITICAL)
    names, seeds = [*SETUPS, *HELD_OUT, *ONLY_CLEAN], range(given.first, given.first + given.count)
    with tempfile.TemporaryDirectory() as temporary:
        runs = list(map(scored, records(names, seeds, given.keep or temporary, given.verify)))
    print_tables(runs)
    if not given.verify:
        draw(runs)


if __name__ == "__main__":
    main()
