"""Plant the faults of the verdict's study, and follow what `diagnose --verify` suggests. Arguments: the seeds."""

import importlib
import itertools
import logging
import sys
import tempfile

import l96run

from .runs import kept, rmse_of

trials = importlib.import_module("experiments.9_verdict.trials")
CYCLES = 600
OTHER_FAULTS = 4
"""For each set-up and seed, beside the four faults of a station. The kinds take turns."""


def followed(config):
    result = l96run.assimilate(config, output=False)
    found = l96run.diagnose(result, verify=True, jobs=1)
    before, suggested = rmse_of(result), found["suggested"]
    after = rmse_of(l96run.assimilate(config, overrides=suggested, output=False)) if suggested else before
    withheld = found["verification"]["faulty_stations"]
    return {"before": before, "after": after, "verdict": found["verdict"], "suggested": suggested, "withheld": withheld}


def clean(name, seed):
    return followed(trials.clean_config(name, seed, CYCLES)) | {"kind": "clean"}


def faulty(name, seed):
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        faults = list(trials.planted(name, seed, folder, CYCLES))
        of_a_station = [fault for fault in faults if fault.station is not None]
        others = [fault for fault in faults if fault.station is None]
        turn = seed + list(trials.SETUPS | trials.HELD_OUT).index(name)
        others = [others[(turn + len(others) * index // OTHER_FAULTS) % len(others)] for index in range(OTHER_FAULTS)]
        for fault in of_a_station + others:
            best = fault.best and rmse_of(l96run.assimilate(fault.best, output=False))
            runs.append(followed(fault.config) | {"kind": fault.kind, "station": fault.station, "best": best})
    return runs


def is_worse(run):
    return run["after"] > 1.1 * run["before"]


def matters(run):
    """Whether its fault has a known answer, and raises the RMSE by a fifth over that."""
    return bool(run.get("best")) and run["before"] > 1.2 * run["best"]


def is_cured(run):
    return run["after"] <= 1.25 * run["best"]


def is_named(run):
    return run["station"] in run["withheld"]


def blames_a_good_station(run):
    return bool(set(run["withheld"]) - {run.get("station")})


def share(runs, test):
    return f"{sum(map(test, runs))} of {len(runs)}" if runs else "-"


def print_table(runs):
    rows = {kind: [run for run in runs if run["kind"] == kind] for kind in dict.fromkeys(run["kind"] for run in runs)}
    rows |= {"all faults of a station": [run for run in runs if run["kind"] in trials.OF_A_STATION], "all runs": runs}
    print("| fault | station named | cured | made worse | a good station withheld |\n|---|---|---|---|---|")
    for label, some in rows.items():
        counted = list(filter(matters, some))
        named = share([run for run in counted if run["station"] is not None], is_named)
        shares = named, share(counted, is_cured), share(some, is_worse), share(some, blames_a_good_station)
        print(f"| {label} | {' | '.join(shares)} |")
    print("\nFailures")
    for run in runs:
        is_missed = matters(run) and not (is_cured(run) and (run["station"] is None or is_named(run)))
        if is_missed or is_worse(run) or blames_a_good_station(run):
            print(
                ", ".join(
                    f"{key}: {value:.3g}" if type(value) is float else f"{key}: {value}" for key, value in run.items()
                )
            )


def main(seeds):
    logging.getLogger("l96run").setLevel(logging.CRITICAL)
    runs = []
    for seed, name in itertools.product(seeds, trials.SETUPS | trials.HELD_OUT | trials.ONLY_CLEAN):
        found = [kept(clean, name, one) for one in (seed, seed + 1000)]
        found += [] if name in trials.ONLY_CLEAN else kept(faulty, name, seed)
        runs += [{"setup": name, "seed": seed} | run for run in found]
    print_table(runs)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [7001])
