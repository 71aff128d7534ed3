"""The parts of the benchmark for Kuramoto-Sivashinsky, the ocean and a user's model."""

import json
import os
import sys
from functools import partial
from statistics import median

from measure import CLOCK, HERE, L96RUN, ROOT, config, launch, per_cycle, table, timer
from peer import dapper_python

OCEAN = ROOT / "l96run/examples/qg.yaml"
KS_FILTERS = {6: (25, 1.06), 16: (51, 1.02)}
"""By members: the taper's half-width, and the factor on the anomalies."""
MEMBERS = 25


def ks_agreement():
    """Whether a step of `ks` is DAPPER's."""
    import numpy as np

    sys.path.insert(0, str(ROOT))
    import l96run

    rows = []
    for case in json.loads(launch(dapper_python(), HERE / "models_dapper.py", "steps").out.splitlines()[-1]):
        model = l96run.model("ks", **case["options"])
        rows.append([model.size, model.dt, np.abs(model.step(case["starts"]) - case["ends"]).max()])
    table(["`ks`: points", "dt", "largest difference from DAPPER's step"], rows)
    if not max(row[-1] for row in rows) < 1e-10:
        sys.exit("failed: a step of ks differs from DAPPER's")


def ks():
    """A cycle of the LETKF on Kuramoto-Sivashinsky, beside DAPPER's."""

    def row(members):
        width, factor = KS_FILTERS[members]
        settings = f"method.members={members}", f"method.localization.length={width / 1.82}", f"inflation={factor**2}"
        turns = [
            (
                per_cycle(ours, config("ks"), 500, 3, overrides=settings),
                per_cycle(theirs, [members, width, factor], 150),
            )
            for _ in range(2)
        ]
        ms, peer_ms = (min(turn[side]["run"] for turn in turns) for side in (0, 1))
        return [f"`ks`, LETKF, {members} members", ms, peer_ms, peer_ms / ms]

    with timer() as ours, timer(dapper_python(), "models_dapper.py") as theirs:
        table(["case", "ms a cycle", "DAPPER: ms", "times faster"], map(row, KS_FILTERS))


def qg():
    """The ocean's forecast beside NumPy's and on two threads, and its analysis as the grid grows."""
    with timer(script="models_ocean.py") as one, timer(script="models_ocean.py", threads=2) as two:
        runs = [(one, "numpy", 2), (one, "l96run", MEMBERS), (two, "l96run", MEMBERS)]
        turns = [[run(case, points=129, members=members)["ms"] for run, case, members in runs] for _ in range(3)]
        best = [min(times) for times in zip(*turns, strict=True)]
        labels = "NumPy, with SciPy's transform", "l96run", "l96run, 2 threads"
        table(
            ["`qg`", "ms a member and cycle", "speed"], ([a, b, best[0] / b] for a, b in zip(labels, best, strict=True))
        )
        sizes = 65, 129, 257
        rows = (
            [method, *(1000 * one(method, points=points, members=MEMBERS)["ms"] / points**2 for points in sizes)]
            for method in ("letkf", "ensrf")
        )
        table(["an analysis of `qg`: µs a site", *(f"{points} x {points}" for points in sizes)], rows)


def ocean():
    """The whole experiment of Sakov and Oke, with 25 members for 300 cycles."""
    done = launch(*L96RUN, "assimilate", OCEAN, "-o", "qg.h5", "--json", threads=os.cpu_count())
    row = ["the example `qg`", done.seconds, done.megabytes, json.loads(done.out)["rmse_analysis"]]
    table(["whole process", f"s, {CLOCK}", "peak MB", "RMSE"], [row])


def plugin():
    """Lorenz-96 as a user's NumPy code, for the truth and the forecast, beside the built-in model."""
    models = {"lorenz96": "built in", "from_tendency": "an `ODEModel`", "from_step": "a `Model` with only `step`"}

    def rows(method):
        cost = partial(per_cycle, run, config(method), 2000, 3)
        turns = [[cost(overrides=[f"model={one}"])["run"] for one in models] for _ in range(3)]
        usual = [median(times) for times in zip(*turns, strict=True)]
        return ([f"{method}, {label}", ms, ms / usual[0]] for label, ms in zip(models.values(), usual, strict=True))

    with timer(L96RUN_PLUGINS=str(HERE / "models_plugin.py")) as run:
        table(["Lorenz-96", "ms a cycle", "times the built-in"], [*rows("ekf"), *rows("4dvar")])
