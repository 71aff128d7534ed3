"""Follow a verdict's suggestions; and list all that it can make for a config, whichever fault it finds."""

import contextlib
import json
import shlex
from dataclasses import replace
from unittest import mock

import numpy as np
from support import write

import l96run
from l96run.api.arguments import configured
from l96run.diagnostics.measures import Bracket
from l96run.diagnostics.segments import Estimate
from l96run.diagnostics.suspects import Suspect
from l96run.diagnostics.verdict import Case
from l96run.planning.plan import plan_assimilation
from l96run.review.command import rerun_command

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
_SURE = 1e-3
_SOUND = {
    "variance": Estimate(1, _SURE),
    "mean": Estimate(0, _SURE),
    "shortfall": Estimate(0, _SURE),
    "persistent": Estimate(0, _SURE),
    "response": Estimate(0, _SURE),
    "r_factor": Bracket(1, 1, _SURE),
    "r_correlation": Bracket(np.nan, np.nan, np.nan),
    "response_variance": 0.0,
    "error_memory": 0.0,
    "noisy": {},
    "suspects": [],
}
_SIGNS = [
    {"variance": Estimate(2, _SURE), "shortfall": Estimate(2, _SURE), "persistent": Estimate(1, _SURE)},
    {"variance": Estimate(0.5, _SURE), "shortfall": Estimate(-0.45, _SURE), "gain": 0.6},
    {"r_factor": Bracket(3, 3, _SURE)},
]
_SIGNS_AT_STATIONS = [
    {"r_correlation": Bracket(0.6, 0.6, _SURE)},
    {"noisy": {1: 9.0}},
    {"suspects": [Suspect(1, "is stuck", is_stuck=True)]},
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
    with mock.patch("l96run.review.diagnosis.Case", wraps=Case) as made:
        l96run.diagnose(result)
    case = Case(*made.call_args.args)
    sound = replace(case.found, **_SOUND, outliers=case.found.outliers._replace(are_real=False))
    signs = [*_SIGNS, {"outliers": sound.outliers._replace(are_real=True)}, *_SIGNS_AT_STATIONS * (not result.moves)]
    for sign, onset, start, overflowed in [
        *((sign, None, None, None) for sign in signs),
        (signs[0], 9, None, None),
        (signs[2], 9, None, None),
        (signs[0], 1, (9.0, 1.0), None),
        (signs[0], 1, (9.0, 9.0), None),
        ({}, None, None, "estimate"),
    ]:
        with contextlib.ExitStack() as patches, np.errstate(all="ignore"):
            for name, value in (("innovations_diverged_from", onset), ("start_error", start)):
                patches.enter_context(mock.patch(f"l96run.diagnostics.verdict.{name}", return_value=value))
            setup = replace(case.setup, overflowed=overflowed)
            findings = replace(case, found=replace(sound, **sign), setup=setup).verdict()
        yield {key: value for finding in findings for key, value in finding.suggested.items()}
        yield from (settings for finding in findings for settings in finding.untested)
