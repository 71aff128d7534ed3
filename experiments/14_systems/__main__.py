"""The verdict on made-up single cycles, whose true R and B are known."""

import argparse
import logging

import numpy as np
import pandas

from experiments.study import Study, curve
from tests.systems.made_up import FAULTS, random_network, verdicts

ENOUGH = 300
BINS = {
    "influence": ("DFS per observation", (0, 0.02, 0.05, 0.1, 0.25, 0.4, 1)),
    "hbh": ("HBHᵀ / R", (0, 0.15, 0.25, 0.5, 1, 2, 4)),
}
DRAWS = {"none": 4, "R x 2": 2, "R / 2": 2, "B x 2": 1, "B / 2": 1, "bias": 1}


def trials(networks, seed):
    rng = np.random.default_rng(seed)
    for _ in range(networks):
        network = random_network(rng)
        faults = [fault for fault, draws in DRAWS.items() for _ in range(draws)]
        cycles = [network.cycle(**FAULTS[fault]) for fault in faults]
        known = {"count": network.longitude.size, "influence": network.influence, "hbh": network.hbh}
        for has_analysis in (True, False):
            for fault, verdict in zip(faults, verdicts(cycles, has_analysis), strict=True):
                yield known | {"analysis": has_analysis, "fault": fault, "verdict": verdict}


def shares(rows):
    """In per cent."""
    said = rows.verdict
    outcomes = {
        "consistent": said == "consistent",
        "inconclusive": said == "inconclusive",
        "R too small": said.str.contains("r_too_small"),
        "R too large": said.str.contains("r_too_large"),
        "biased": said.str.contains("biased"),
        "any fault": ~said.isin(["consistent", "inconclusive"]),
    }
    return pandas.Series({"cycles": len(rows)} | {name: 100 * is_so.mean() for name, is_so in outcomes.items()})


def draw(study, rows):
    cases = (("with the analysis", True, "influence"), ("background departures alone", False, "hbh"))
    with study.figure("How often one cycle names an R that is off by a factor of 2", 1, 2, sharey=True) as panels:
        for axes, (title, has_analysis, column) in zip(panels, cases, strict=True):
            label, edges = BINS[column]
            axes.set(title=title, xlabel=label, ylabel="R named (%)" * has_analysis, xscale="log", ylim=(-3, 103))
            for fault, outcome in (("R x 2", "R too small"), ("R / 2", "R too large")):
                chosen = rows[(rows.analysis == has_analysis) & (rows.fault == fault)]
                groups = chosen.groupby(pandas.cut(chosen[column], edges), observed=True)
                found = groups.apply(shares)
                print(f"{title}, {fault}:", found.round(1).to_string(), sep="\n")
                curve(axes, groups[column].median(), found[outcome], f"assumed {outcome}")
            axes.set_xticks(edges[1:], map("{:g}".format, edges[1:]))
            axes.minorticks_off()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=240)
    parser.add_argument("--seed", type=int, default=1)
    given, study = parser.parse_args(), Study(__file__)
    logging.getLogger("l96run").setLevel(logging.WARNING)
    rows = pandas.DataFrame(trials(given.networks, given.seed))
    for columns in (["analysis", "count"], ["analysis", "fault"]):
        chosen = rows[rows.fault == "none"] if "count" in columns else rows[rows["count"] >= ENOUGH]
        print(chosen.groupby(columns).apply(shares).round(1).to_string(), end="\n\n")
    draw(study, rows[rows["count"] >= ENOUGH])


if __name__ == "__main__":
    main()
