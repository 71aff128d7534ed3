"""Filters that were written apart from ours agree with it, and their slips are named rightly or not at all."""

import numpy as np
import pytest
from homework import PLANTED, RIGHT, RIGHT_ONES, SPREAD, UNKNOWN_ONES, Case
from support import ROOT

import l96run

SPARSE = {"observations": {"network": {"name": "regular", "count": 8}, "error_variance": 2.0}}


@pytest.mark.parametrize("case", RIGHT_ONES + PLANTED + UNKNOWN_ONES, ids=str)
def test_homework_is_marked_rightly(case):
    found = l96run.compare(*case.made(cycles=16))
    assert case.mark(found) == "right", found["explanation"]


@pytest.mark.parametrize("method, saves, decimals", [("oi", ("analysis",), 3), ("letkf", SPREAD, None)])
def test_chaos_does_not_turn_rounding_into_a_failure(method, saves, decimals):
    config, arrays = Case(method, RIGHT, saves=saves, decimals=decimals, config=SPARSE).made(cycles=700, seed=3)
    ours = l96run.assimilate(config, output=False).analysis
    assert abs(arrays["analysis"] - ours)[-50:].max() > 1  # The two runs have parted.
    assert l96run.compare(config, arrays)["agrees"]


def test_a_late_slip_is_found_after_chaos_has_parted_the_runs():
    config, arrays = Case("oi", RIGHT, decimals=4, config=SPARSE).made(cycles=700, seed=3)
    arrays["analysis"][650, 5] += 0.02
    found = l96run.compare(config, arrays)
    assert found["first_difference"]["cycle"] == 651 and found["explained_by"] == {}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_mean_of_the_draws_at_one_station_is_not_taken_for_another_r(seed):
    """There, some R gives exactly the first analysis of an EnKF whose perturbations are not centred."""
    one = {"model": {"size": 5}, "observations": {"network": {"name": "regular", "count": 1}, "error_variance": 0.5}}
    case = Case("enkf", RIGHT, typed={"seed": seed}, arguments={"centred": False}, config=one)
    assert l96run.compare(*case.made(cycles=10))["agrees"]


def test_another_start_is_not_explained_but_is_seen_to_die_away():
    config = {"model": {"size": 12}, "method": {"name": "oi", "background": {"variance": 1}}, "cycles": 40}
    theirs = l96run.assimilate(config | {"initial": {"variance": 2}}, output=False)
    found = l96run.compare(config, theirs)
    assert found["explained_by"] == {} and "only the start differs" in found["explanation"]


def test_the_r_of_one_type_is_found_among_fields_of_unlike_units():
    def typed(variance):
        types = {"gauge": {"field": "level"}, "probe": {"field": "salt", "error_variance": variance}}
        return {"types": types}

    model = {"name": "harbour", "unit": 1e-6, "noise_variance": 0.1}
    config = {"model": model, "observations": typed(4e-14), "method": "ekf", "cycles": 8}
    key, plugin = "observations.types.probe.assumed.error_variance", ROOT / "tests/harbour.py"
    theirs = l96run.assimilate(config, overrides={key: 9e-14}, output=False, plugins=plugin)
    np.savetxt("a.txt", theirs.analysis, fmt="%.5e")
    found = l96run.compare(config, "a.txt", plugins=plugin)
    assert found["explained_by"] == {key: 9e-14}
