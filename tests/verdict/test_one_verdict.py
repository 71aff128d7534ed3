"""The same innovations get the same verdict and statistics, however they arrive and in whatever units."""

import numpy as np
import pytest
from same_innovations import FAULTS, assert_same, assert_same_however_split, table_of
from support import BASE

import l96run

SMALL = BASE | {"model": {"size": 12}, "cycles": 160}


@pytest.mark.parametrize("fault", list(FAULTS)[::2])
def test_a_result_a_table_and_any_split_agree(fault):
    assert_same_however_split(SMALL, fault, seed=1, splits=2)


@pytest.mark.parametrize("cycles", [1, 6, 30])
def test_short_runs_agree_too(cycles):
    config = BASE | {"model": {"size": 120}, "cycles": cycles, "burn_in": 0, "observations": {"assumed": {"factor": 9}}}
    result = l96run.assimilate(config, output=False)
    found = l96run.diagnose(result)
    assert_same(l96run.diagnose(table_of(result), burn_in=0), found)
    assert "consistent" not in found["verdict"]


def test_each_stations_units_and_offset_change_no_verdict():
    result = l96run.assimilate(SMALL | {"observations": {"assumed": {"factor": 3}}}, output=False)
    table, rng = table_of(result), np.random.default_rng(0)
    unit, shift = (values[table["station"]] for values in (10 ** rng.uniform(-4, 4, 12), rng.uniform(0, 1e4, 12)))
    powers = {"omb": 1, "oma": 1, "r": 2, "hbh": 2, "hah": 2}
    scaled = table | {name: table[name] * unit**power for name, power in powers.items()}
    plain, other = map(l96run.diagnose, (table, scaled | {"observation": (table["observation"] + shift) * unit}))
    assert plain["verdict"] == other["verdict"] == "r_too_large"
    assert other["chi_square"] == pytest.approx(np.mean((result.omb**2 / (result.r + result.hbh))[32:]))
    assert other["kurtosis"] == pytest.approx(plain["kurtosis"])
    assert "ruled by the largest R" in other["advice"]


def test_the_text_says_when_the_largest_r_rule_the_means(run, cli):
    for variances, is_said in ([1, 2] * 6, False), ([0.01, 4] * 6, True):
        result = run(**SMALL, observations={"error_variance": variances})
        assert ("differ widely" in cli("diagnose", result.path).out) == is_said


def moving(cycles, is_off):
    rng, cycle = np.random.default_rng(0), np.arange(1, cycles + 1).repeat(100)
    omb = rng.normal(size=cycle.size) + 5 * is_off(cycle)
    places = {"lat": rng.uniform(-80, 80, cycle.size), "lon": rng.uniform(0, 360, cycle.size)}
    return {"cycle": cycle, "omb": omb, "oma": 0.8 * omb, "r": 0.8, "hbh": 0.2}, places


def test_intervals_too_wide_to_show_a_fault_forbid_consistent():
    table, places = moving(40, lambda cycle: cycle > 30)
    assert l96run.diagnose(table | places)["verdict"] != "consistent"
    assert l96run.diagnose(moving(40, lambda cycle: 0)[0] | places)["verdict"] == "consistent"


def test_what_went_wrong_within_the_burn_in_is_no_divergence():
    table, _ = moving(100, lambda cycle: cycle <= 20)
    table["station"] = np.arange(10_000) % 100
    assert l96run.diagnose(table, burn_in=0)["diverged"]
    found = l96run.diagnose(table, burn_in=20)
    assert (found["diverged"], found["verdict"]) == (False, "consistent")


def test_innovations_that_grow_without_bound_have_diverged():
    omb = 0.6 * np.random.default_rng(0).standard_normal((200, 20))
    omb[25:33] *= 10.0 ** np.arange(1, 33, 4)[:, None]
    omb[33:] = np.nan
    found = l96run.diagnose({"omb": omb, "oma": 0.8 * omb, "r": np.full(omb.shape, 0.25)})
    assert (found["diverged"], found["verdict"]) == (True, "diverged")


def test_stations_that_share_a_place_leave_the_variances_alone(run):
    observations = {"matrix": np.vstack([np.eye(12)] * 2).tolist()}
    found = l96run.diagnose(run(**SMALL, observations=observations))
    assert list(found.arrays["separation"][:3]) == [0, 0.5, 1]
    assert found.arrays["r_by_separation"][0] == pytest.approx(found["r_estimated"])
    assert found.arrays["r_by_separation"][1] == pytest.approx(0, abs=0.1)
