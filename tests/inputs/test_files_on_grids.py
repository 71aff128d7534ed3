"""Users' files, and exports, for a model on a grid of two axes and for stations that move."""

from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.io
import xarray

import l96run
from l96run.api.arguments import configured
from l96run.extension.registry import Origin, offer, registered
from l96run.planning.plan import plan_assimilation

SHAPE, CYCLES = (3, 5), 7
BASIN = {"model": "basin", "method": {"name": "etkf", "members": 6}, "inflation": 1.1}
FIELDS = np.random.default_rng(0).normal(size=(CYCLES, *SHAPE))
FLAT = FIELDS.reshape(CYCLES, -1)


@pytest.fixture(autouse=True)
def basin():
    before = registered(Origin.SESSION)

    @l96run.register
    class Basin(l96run.Model):
        name = "basin"
        grid = l96run.Grid(SHAPE, periodic=(False, True))

        def step(self, x):
            return 0.9 * np.roll(x, 1, axis=-1) + np.sin(x)

    yield
    offer(Origin.SESSION, before)


def plan(**blocks):
    return plan_assimilation(configured(BASIN | blocks))


def saved(write, name, *arguments, **options):
    write(name, *arguments, **options)
    return name


def netcdf(dims, values):
    coordinates = {"time": np.arange(1.0, CYCLES + 1), "y": np.arange(3) / 2, "x": np.arange(5) / 5}
    return saved(xarray.Dataset({"psi": (dims, values)}, coordinates).to_netcdf, "f.nc")


def long_table(names, first=0):
    cycle, y, x = (index.ravel() for index in np.indices(FIELDS.shape))
    columns = dict(zip(names, (x + first, y + first), strict=True)) | {"cycle": cycle + 1, "value": FIELDS.ravel()}
    return saved(pandas.DataFrame(columns).sample(frac=1, random_state=1).to_csv, "f.csv", index=False)


SAVED_AS = {
    "array": lambda: FIELDS,
    "flat": lambda: saved(np.savetxt, "f.txt", FLAT),
    "npy": lambda: saved(np.save, "f.npy", FIELDS),
    "time last": lambda: saved(scipy.io.savemat, "f.mat", {"psi": np.moveaxis(FIELDS, 0, -1)}),
    "reversed": lambda: saved(np.save, "f.npy", FIELDS.T),
    "netcdf": lambda: netcdf(("time", "y", "x"), FIELDS),
    "netcdf, turned": lambda: netcdf(("x", "time", "y"), FIELDS.transpose(2, 0, 1)),
    "one level": lambda: netcdf(("time", "level", "y", "x"), FIELDS[:, None]),
    "long": lambda: long_table(["x", "y"]),
    "long from 1": lambda: long_table(["j", "i"], first=1),
    "long, named": lambda: {"path": long_table(["east", "north"]), "columns": {"site": ["north", "east"]}},
}


@pytest.mark.parametrize("layout", SAVED_AS)
def test_fields_and_long_tables_give_the_flat_state(layout):
    file = SAVED_AS[layout]()
    read = plan(observations={"file": file}, nature={"file": file})
    np.testing.assert_array_equal(read.outside.states, FLAT)
    np.testing.assert_array_equal(read.table.rows(0, CYCLES)[0], FLAT)
    np.testing.assert_array_equal(read.observing.H.positions, list(np.ndindex(SHAPE)))


def test_starts_and_matrices_may_have_the_grids_axes():
    for file, rows in ((FIELDS[0], 1), (saved(np.savetxt, "x.txt", FIELDS[0]), 1), (FIELDS[:6], 6)):
        np.testing.assert_array_equal(plan(initial={"file": file}).start_rows, FLAT[:rows])
    B = FLAT.T @ FLAT + np.eye(15)
    np.savez("m.npz", B=B.reshape(*SHAPE, *SHAPE), H=FIELDS)
    method = {"name": "oi", "background": {"name": "file", "file": "m.npz"}}
    read = plan(method=method, inflation=None, observations={"matrix": {"path": "m.npz", "variable": "H"}})
    np.testing.assert_allclose(read.stored_b.matrix, B)
    np.testing.assert_array_equal(read.observing.H.matrix, FLAT)


def test_coordinates_in_other_units_and_site_numbers():
    Path("km.csv").write_text("cycle,y,x,value\n1,25,90,1\n2,100,0,2\n")
    read = plan(observations={"file": {"path": "km.csv", "site_step": [50, 20]}})
    np.testing.assert_array_equal(read.observing.H.positions, [[0.5, 4.5], [2, 0]])
    Path("flat.csv").write_text("cycle,site,value\n1,7,1\n2,0,2\n")
    np.testing.assert_array_equal(plan(observations={"file": "flat.csv"}).observing.H.positions, [[0, 0], [1, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cycle,y,x,value\n1,0,0,1\n1,2.5,1,1", r"line 3: site \[2.5, 1\] is out of range; the 3 x 5 sites"),
        ("cycle,site,value\n1,2.5,1", "no place on a grid of 3 x 5 sites; give a column for each axis"),
        ("cycle,y,x,value\n1,1,2,1\n1,1,2,1", r"site \[1, 2\] at cycle 1 repeats line 2"),
    ],
)
def test_places_that_do_not_fit_the_grid(text, message):
    Path("o.csv").write_text(text)
    with pytest.raises(l96run.InputError, match=message):
        plan(observations={"file": "o.csv"})


def exported(result, name):
    if name == "o.nc":
        return saved(result.to_xarray().to_netcdf, name)
    if name != "o.h5":
        l96run.export(result, output=name)
        return name
    return str(result.path)


@pytest.mark.parametrize("name", ["o.csv", "o.npz", "o.mat", "o.nc", "o.h5"])
def test_exported_observations_read_back_on_a_grid(run, name):
    sites = [[0, 4.5], [1.25, 2], [2, 0], [1, 1], [0.5, 3]]  # By 3 cycles, that has the grid's shape.
    first = run(**BASIN, cycles=3, observations={"network": {"name": "sites", "sites": sites}})
    again = run(**BASIN, nature={"file": first}, observations={"file": exported(first, name)})
    np.testing.assert_array_equal(again.positions, sites)
    np.testing.assert_array_equal(again.analysis, first.analysis)


def test_exported_fields_have_their_axes(run):
    result = run(**BASIN, cycles=4)
    for name in ("t.npy", "t.npz", "t.mat", "t.csv"):
        l96run.export(result, output=name, variables=["truth"])
        np.testing.assert_array_equal(plan(nature={"file": name}).outside.states, result.truth)
    np.testing.assert_array_equal(np.load("t.npy"), result.truth.reshape(4, *SHAPE))
    np.testing.assert_allclose(pandas.read_csv("t.csv")["truth_1_2"], result.truth[:, 7])
    with pytest.raises(l96run.InputError, match="is on a grid of 3 x 5 sites, and an obs_seq"):
        l96run.export(result, output="obs_seq.out")


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *(("basin", name) for name in ("o.csv", "o.mat", "o.nc")),
        *(({"size": 8}, n) for n in ("o.h5", "o.csv", "o.out")),
    ],
)
def test_moving_stations_read_back(run, model, name):
    rng, axes = np.random.default_rng(2), ["y", "x"] if model == "basin" else ["site"]
    columns = {"cycle": [0, 1, 1, 1, 2, 4, 4], "value": rng.normal(size=7)} | {key: 2 * rng.random(7) for key in axes}
    setup = BASIN | {"model": model, "output": {"by_station": False}}
    first = run(**setup, observations={"file": pandas.DataFrame(columns)})
    again = run(**setup, observations={"file": exported(first, name)})
    assert first.moves
    np.testing.assert_allclose(again.position, first.position, rtol=1e-14)
    np.testing.assert_allclose(again.analysis, first.analysis, rtol=1e-9)
