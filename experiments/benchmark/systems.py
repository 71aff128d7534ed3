"""`diagnose` of a large text obs_seq.final, beside pyDARTdiags's reading of it, and whether their statistics agree."""

import json
import sys
from functools import partial

import numpy as np
from measure import HERE, L96RUN, in_turn, launch, table
from peer import peer_python

TYPES = {4: "RADIOSONDE_TEMPERATURE", 5: "ACARS_U_WIND_COMPONENT", 6: "ACARS_V_WIND_COMPONENT"}
RECORDS, MEMBERS = 200_000, 80
OUR_KEYS = {
    "prior_bias": ("omb_mean", -1),
    "prior_rmse": ("omb_rms", 1),
    "prior_totalspread": ("total_spread_background", 1),
    "posterior_bias": ("oma_mean", -1),
    "posterior_rmse": ("oma_rms", 1),
    "posterior_totalspread": ("total_spread_analysis", 1),
}
"""For each of the peer's statistics, ours and the sign. Its bias is the model less the observation."""


def write_final(path, count):
    """One cycle with prior and posterior members, in the widths that DART writes."""
    rng, phases = np.random.default_rng(0), ("prior", "posterior")
    copies = ["observation", *(f"{phase} ensemble {part}" for part in ("mean", "spread") for phase in phases)]
    copies += [f"{phase} ensemble member {number + 1:6}" for number in range(MEMBERS) for phase in phases]
    members = "".join(f"{value:21.13f}     \n" for value in rng.normal(280, 0.5, 2 * MEMBERS))  # Nobody uses them.
    with open(path, "w") as file:
        file.write(f" obs_sequence\nobs_type_definitions\n{len(TYPES):12}\n")
        file.writelines(f"{kind:12} {name:31}\n" for kind, name in TYPES.items())
        file.write(f"  num_copies: {len(copies):12}  num_qc: {2:12}\n  num_obs: {count:12}  max_num_obs: {count:12}\n")
        file.writelines(f"{label:64}\n" for label in (*copies, "Data QC", "DART quality control"))
        file.write(f"  first: {1:12}  last: {count:12}\n")
        for key, (value, omb, u, v, w) in enumerate(np.c_[rng.normal(size=(count, 2)), rng.random((count, 3))], 1):
            values = 280 + value, 280 + value - omb, 280 + value - 0.8 * omb, 0.3 + 0.3 * w, 0.2 + 0.2 * w
            file.write(f" OBS {key:12}\n" + "".join(f"{one:21.13f}     \n" for one in values) + members)
            file.write(f"{1:21.13f}     \n{0 if key % 10 else 7:21.13f}     \n")
            file.write(f"{key - 1 or -1:12}{key + 1 if key < count else -1:12}{-1:12}\nobdef\nloc3d\n")
            file.write(f"{6.28 * u:26.16f}{3 * v - 1.5:26.16f}{1e5 * w:26.10f}{2:7}\nkind\n{4 + key % 3:12}\n")
            file.write(f"{21600 * key // count:6}{153005:11}\n{0.5 + u:21.13f}     \n")


def theirs(path, task):
    return launch(peer_python("pydartdiags", "0.7.1"), HERE / "systems_pydartdiags.py", path, task)


def ours(path):
    return launch(*L96RUN, "diagnose", path, "--json", "--quiet")


def largest_difference(path):
    found, expected = json.loads(ours(path).out)["types"], json.loads(theirs(path, "statistics").out)
    return max(
        abs(sign * found[row["type"]][key] - row[name])
        for row in expected
        for name, (key, sign) in OUR_KEYS.items()
        if name in row
    )


def systems(turns=2):
    """A large obs_seq.final of DART's, beside pyDARTdiags."""
    write_final("small.final", 2000)
    print(f"pyDARTdiags's bias, RMSE and total spread differ from ours by {largest_difference('small.final'):.1e}\n")
    write_final("large.final", RECORDS)
    tasks = {"`diagnose`": partial(ours, "large.final"), "pyDARTdiags: reading": partial(theirs, "large.final", "read")}
    best = {name: min(runs) for name, runs in in_turn(tasks, turns).items()}
    rows = [[name, run.seconds, run.seconds / best["`diagnose`"].seconds, run.megabytes] for name, run in best.items()]
    table([f"{RECORDS:,} records, {MEMBERS} members", "s", "times the first", "peak MB"], rows)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(f"{name}: bias, RMSE and total spread differ from pyDARTdiags's by {largest_difference(name):.1e}")
