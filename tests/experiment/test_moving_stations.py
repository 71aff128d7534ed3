"""Stations that move, against the same observations with a column for each place."""

import os

import numpy as np
import pytest
from support import assert_same_arrays, names

import l96run
from l96run import Filter, Grid, InputError, Model, register
from l96run.extension import registry

SMALL = {"model": {"size": 10}, "cycles": 9, "nature": {"spinup": 40}}
TRACKS = SMALL | {"observations": {"network": {"name": "tracks", "count": 3}, "missing_fraction": 0.2}}


def table(cycles, most, seed=0, size=10, first=1):
    rng = np.random.default_rng(seed)
    cycle = np.repeat(np.arange(first, cycles + 1), rng.integers(1, most + 1, cycles + 1 - first))
    site, variance = size * rng.random(cycle.size), rng.uniform(0.5, 2, cycle.size)
    columns = np.transpose([cycle, site, rng.normal(3, 1, cycle.size), variance])
    np.savetxt("y.csv", rng.permutation(columns), delimiter=",", header="cycle,site,value,variance", comments="")
    return cycle.size


@pytest.fixture
def sheet():
    before = registry.registered(registry.Origin.SESSION)

    @register
    class Sheet(Model):
        name = "sheet"
        grid = Grid((3, 4), (False, True))

        def step(self, x):
            return 0.9 * np.roll(x, 1, axis=-1) + 0.1

    yield {"model": "sheet", "cycles": 5, "nature": {"spinup": 2}, "method": "letkf"}
    registry.offer(registry.Origin.SESSION, before)


@pytest.mark.parametrize("method", [name for name in names("method") if name not in ("enkf", "ensf")])  # They draw.
@pytest.mark.parametrize("length", [None, 0.05])
def test_a_table_in_slots_gives_the_analyses_of_its_columns(run, method, length):
    count = table(7, 4, first=0)
    config = {"model": {"size": 10}, "method": method, "initial": {"file": 3 + np.sin(np.arange(10.0))}}
    if method in ("4dvar", "hybrid"):
        config["method"] = {"name": method, "tolerance": 1e-10, "probes": 0}
    config["observations"] = {"file": "y.csv", "error_correlation_length": length}
    slots, columns = (run(**config, output={"by_station": by_station}) for by_station in (False, True))
    assert slots["omb"].shape == (7, 4) and columns["omb"].shape == (7, count)
    np.testing.assert_allclose(slots["analysis"], columns["analysis"], atol=1e-6)
    here, there = ~np.isnan(slots["omb"]), ~np.isnan(columns["omb"])
    for name in ("omb", "oma", "amb", "r", "hbh"):
        np.testing.assert_allclose(slots[name][here], columns[name][there], atol=1e-6)
    np.testing.assert_array_equal(slots["position"][here], columns["station"][np.nonzero(there)[1]])


def test_a_new_place_in_each_row_costs_what_it_holds(run):
    count = table(300, 20, size=40)
    result = run(method="letkf", inflation=1.1, observations={"file": "y.csv"})
    assert result.moves and os.path.getsize(result) < 1e5 + 8 * (20 * count + 5 * 300 * 40)
    assert not run(method="oi", cycles=2, observations={"file": "y.csv", "withhold": [0]}).moves


def test_a_file_with_a_column_for_each_place_resumes_as_it_is(run, monkeypatch):
    table(80, 3)
    config = {"model": {"size": 10}, "method": "oi", "observations": {"file": "y.csv"}}
    whole = l96run.assimilate(config, output="whole.h5")
    l96run.assimilate(config | {"cycles": 5}, output="a.h5")
    monkeypatch.setattr("l96run.planning.slots._CHEAP_CELLS", 0)
    assert run(**config).moves
    assert_same_arrays(l96run.assimilate(config, output="a.h5", resume=True), whole)


@pytest.mark.parametrize("method", ["letkf", {"name": "3dvar", "background": {"name": "nmc", "cycles": 30}}])
def test_tracks_observe_the_truth_where_they_are(run, method):
    config = TRACKS | {"method": method}
    result = run(**config)
    sites = result["position"].astype(int)
    assert len(np.unique(sites[:, 0])) > 1
    seen = np.take_along_axis(result["truth"], sites, axis=1)
    np.testing.assert_allclose(result["observation_error"], result["observation"] - seen)
    l96run.assimilate(config | {"cycles": 4}, output="a.h5")
    assert_same_arrays(l96run.assimilate(config, output="a.h5", resume=True), result)
    l96run.nature(TRACKS, output="n.h5")
    reused = run(model={"size": 10}, seed=9, method=method, nature={"file": "n.h5"})
    np.testing.assert_array_equal(reused["position"], result["position"])
    assert "position" in run(**config, output={"datasets": ["omb"]})


def test_a_filter_takes_each_cycle_s_positions():
    members = np.random.default_rng(0).normal(3, 1, (6, 10))
    moving = Filter(TRACKS | {"method": "letkf"}, members)
    fixed = Filter(
        SMALL | {"method": "letkf", "observations": {"network": {"name": "sites", "sites": [2.5, 7]}}}, members
    )
    with pytest.raises(InputError, match="each observation needs one"):
        moving.analyse([1, 2, 3])
    cycle = moving.analyse([1, np.nan, 2], positions=[2.5, np.nan, 7])
    np.testing.assert_allclose(cycle["analysis"], fixed.analyse([1, 2])["analysis"])
    np.testing.assert_allclose(moving.K[:, [0, 2]], fixed.K, atol=1e-9)


def test_a_result_on_a_grid_carries_its_coordinates(run, sheet):
    result = run(**sheet, observations={"network": {"name": "sites", "sites": [[2, 3.5], [0, 1]]}})
    assert (result.grid, result.positions.tolist()) == (Grid((3, 4), (False, True)), [[2, 3.5], [0, 1]])
    fields = result.to_xarray()
    assert fields.analysis.dims == ("time", "y", "x")
    np.testing.assert_array_equal(fields.analysis.sel(y=1, x=2), result["analysis"][:, 6])
    np.testing.assert_allclose(
        result["omb"][:, 0], fields.observation[:, 0] - fields.background[:, 2, [3, 0]].mean("x")
    )
    assert run(**sheet, observations={"network": "tracks"})["position"].shape == (5, 6, 2)
