"""Follow a verdict's suggestions; and list all that it can make for a config, whichever fault it finds."""

import json
import shlex
from unittest import mock

import numpy as np
from support import write

import l96run
from l96run.api.arguments import configured
from l96run.planning.plan import plan_assimilation
from l96run.review.command import rerun_command
from l96run.verdict import spread
from l96run.verdict.checks.base import Departure
from l96run.verdict.checks.correlated_errors import correlation_remedy
from l96run.verdict.checks.faulty_station import FaultyStation
from l96run.verdict.checks.heavy_tails import HeavyTails
from l96run.verdict.checks.lost_track import LostTrack
from l96run.verdict.checks.method_signs import Overscreened, Unconverged
from l96run.verdict.checks.r_in_time import RInTime, wrong_r
from l96run.verdict.findings import Remedy
from l96run.verdict.rule import verdict_on

SIZE, CYCLES = 16, 48
OPTIONS = [
    {},
    {"inflation": 1.4},
    {"inflation": {"factor": 1.4, "when": "posterior"}},
    {"inflation": "adaptive"},
    {"inflation": {"name": "adaptive", "minimum": 1.3, "initial": 1.3}},
    {"inflation": {"name": "adaptive", "maximum": 1.01, "initial": 1}},
    {"inflation": [1.3, "adaptive"], "observations.network": {"name": "block", "count": 4}},
    {"inflation": [{"name": "rtps", "weight": 0.9}, {"name": "additive"}]},
    {"robust": [{"name": "huber", "clip": 0.3}, {"name": "bias_compensation", "bias": 0.1}]},
    {"robust": {"name": "reject", "efficiency": 0.99}},
    {"observations.assumed.adaptive": True, "observations.withhold": [3]},
    {"observations.error_covariance": (np.eye(SIZE) + 0.1).tolist()},
    {"observations.assumed.error_covariance": (np.eye(SIZE) + 0.1).tolist()},
    {"observations.matrix": np.eye(SIZE)[::2].tolist()},
    {"observations.network": {"name": "tracks", "count": 8}},
    {"observations.file": "variances.csv"},
    {"observations.file": "y.npy", "initial.file": "members.npy", "method.members": 12},
    {"initial.climate": True},
    {"initial.variance": 9, "method.certainty": 1},
    {"method.window": 8, "method.shift": 8},
    {"method.background": {"name": "climatology", "cycles": 100}},
    {"model.size": 6},
]


def followed(config, rounds=3):
    """The diagnosis of a run, and those of the runs that its suggestions lead to."""
    path, overrides = [], []
    while not path or (path[-1]["suggested"] and len(path) <= rounds):
        path.append(l96run.diagnose(l96run.assimilate(config, overrides=overrides, output=False)))
        overrides += [f"{key}={json.dumps(value)}" for key, value in path[-1]["suggested"].items()]
    return path


def write_inputs():
    nature = l96run.nature({"model": {"size": SIZE}, "cycles": CYCLES}, output=False)
    np.save("y.npy", nature.observation)
    np.save("members.npy", nature.truth[0] + np.random.default_rng(0).standard_normal((12, SIZE)))
    rows = [(k + 1, j, y, 1 + j % 2) for (k, j), y in np.ndenumerate(nature.observation)]
    np.savetxt("variances.csv", rows, delimiter=",", header="cycle,site,value,variance", comments="")


def check_suggestions(method, options):
    """Plans each suggestion from its printed command, and counts them. None if the config itself is refused."""
    base = {"method": method, "model": {"size": SIZE}, "cycles": CYCLES, "burn_in": 0}
    try:
        result = l96run.assimilate(write("a.yaml", configured(base, options).data), output="a.h5", force=True)
    except l96run.InputError:
        return None
    commands = {rerun_command(result, settings) for settings in _suggestions(result)} - {None}
    for command in commands:
        words = shlex.split(command)
        config = plan_assimilation(configured(words[2], words[4:-2:2])).config.settings()
        assert ("adaptive" in str(config["inflation"])) >= ("adaptive" in str(result.config["inflation"])), command
        assert config["method"].get("members", 0) <= 4000, command
    return len(commands)


def _suggestions(result):
    """Each test is made to find its fault, on either side, whatever the innovations say."""
    with mock.patch("l96run.review.judging.verdict_on", wraps=verdict_on) as judged:
        l96run.diagnose(result)
    (evidence,) = judged.call_args.args
    with np.errstate(all="ignore"):
        remedies = [spread.more_spread(evidence, has_diverged) for has_diverged in (False, True)]
        remedies += [spread.less_spread(evidence), spread.after_runaway_spread(evidence)]
        remedies += [LostTrack(evidence)._closer_start(9.0, assumed) for assumed in (1.0, 9.0)]
        remedies += [HeavyTails(evidence)._remedy(), wrong_r(RInTime(evidence), 3.0).remedy]
        remedies += [kind(evidence).finding(Departure(0.6, 0, 0), []).remedy for kind in (Overscreened, Unconverged)]
        if not result.moves:
            remedies += [correlation_remedy(evidence.setup, 0.6), FaultyStation(evidence)._withholding([1])]
            remedies += [Remedy(sure=evidence.setup.errors.rescaled_at({1: 9.0}))]
    for remedy in remedies:
        yield from (remedy.sure, *remedy.to_try)
