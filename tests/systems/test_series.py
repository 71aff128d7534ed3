"""The reading of a series: the same rows give the same cycles, types and stations, however they are split."""

import gzip
import shutil
from pathlib import Path

import dart_files
import netCDF4
import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from system_files import observations, odb_table, write_gsi, write_ioda

import l96run
from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.series import Series


def read(*files, **choices):
    series = Series(files, Choices.of(join=True, **choices))
    rows = pandas.concat(map(pandas.DataFrame, series.pieces()), ignore_index=True)
    assert rows.cycle.is_monotonic_increasing
    return series, rows.assign(type=np.array(list(series.types))[rows.type])


def made_up(when, seed=0, count=600):
    rng = np.random.default_rng(seed)
    cycle, omb = rng.integers(0, 12, count), rng.normal(size=count)
    table = {"type": rng.choice(["007", "7", "ship"], count), "omb": omb, "oma": omb / 2, "r": 1.0, "lat": 9 * omb**2}
    start = pandas.Timestamp("2021-05-30")
    table |= {
        "cycle": {"cycle": 3 * cycle, "station": rng.choice(["01", "02", "K"], count)},
        "time": {"time": 0.05 * cycle, "station": rng.integers(0, 9, count), "level": rng.integers(0, 4, count)},
        "date": {"date": start + pandas.to_timedelta(6 * cycle, "h")},
        "scattered": {"date": start + pandas.to_timedelta(21600 * cycle + rng.integers(-9000, 9000, count), "s")},
    }[when]
    return pandas.DataFrame(table), cycle


@settings(max_examples=20)
@given(
    st.sampled_from(["cycle", "time", "date", "scattered"]),
    st.sampled_from(["cycle", "weeks", "type", "random"]),
    st.sampled_from([None, "latitude"]),
    st.integers(0, 99),
)
def test_any_split_is_the_same_as_one_table(when, split, by, seed):
    table, cycle = made_up(when, seed)
    part = {"cycle": -cycle, "weeks": cycle // 5, "type": table.type, "random": np.arange(len(table)) % 4}[split]
    (whole, rows), (joined, again) = read(table, by=by), read(*(one for _, one in table.groupby(part)), by=by)
    assert (joined.cycles, joined.types) == (12, whole.types)
    rows, again = (one.sort_values("omb", ignore_index=True) for one in (rows, again))
    pandas.testing.assert_frame_equal(rows, again)
    np.testing.assert_array_equal(rows.cycle, cycle[np.argsort(table.omb)])


def test_pieces_hold_whole_cycles(monkeypatch):
    monkeypatch.setattr("l96run.inputs.layouts.innovations.series.PIECE_ROWS", 90)
    table, cycle = made_up("cycle")
    pieces = list(Series([table[::2], table[1::2]], Choices()).pieces())
    assert len(pieces) > 4
    assert [one for piece in pieces for one in np.unique(piece["cycle"])] == list(range(12))
    np.testing.assert_array_equal(np.concatenate([piece["cycle"] for piece in pieces]), np.sort(cycle))


def test_files_without_times_go_on_from_the_last_of_their_type():
    rng = np.random.default_rng(0)
    _, rows = read(*({"type": kind, "omb": rng.normal(size=(30, 2))} for kind in "abab"))
    assert rows.groupby("type").cycle.agg(["min", "max"]).values.tolist() == [[0, 59], [0, 59]]


def test_a_copy_or_an_overlap_is_an_error():
    table, _ = made_up("cycle")
    table.to_csv("a.csv", index=False)
    table[::-1].to_csv("turned.csv", index=False)
    table[-5:].to_csv("end.csv", index=False)
    Path("a.gz").write_bytes(gzip.compress(Path("a.csv").read_bytes()))
    for other, message in {
        "a.csv": "a.csv: is given twice",
        "a.gz": "a.gz: is a copy of a.csv",
        "turned.csv": "turned.csv: is a copy of a.csv",
        "end.csv": r"end.csv, line \d: repeats line \d+ of a.csv",
    }.items():
        with pytest.raises(l96run.InputError, match=message):
            read("a.csv", other)


def test_two_runs_that_both_count_from_1_get_a_note():
    rows = pandas.DataFrame({"cycle": [1, 1, 2, 2], "station": [0, 1] * 2, "omb": [1, 2, 3, 4]})
    for other, is_noted in ((rows.assign(omb=0.5), True), (rows.assign(cycle=rows.cycle + 2), False)):
        assert any("number their cycles apart" in note for note in read(rows, other)[0].notes) == is_noted


def test_labels_are_as_they_were_written():
    rows = [f"{kind},{station},1,1" for kind in ("1.1", "1.10", "120.0", "Ship", "ship") for station in ("01", "02")]
    Path("a.csv").write_text("\n".join(["type,station,omb,r", *rows[:6]]))
    Path("b.csv").write_text("\n".join(["type,station,omb,r", *rows[6:]]))
    series, found = read("a.csv", "b.csv")
    assert list(series.types) == ["1.1", "1.10", "120", "Ship", "ship"]
    assert series.station_names(found.station.unique()) == {1: "01", 2: "02"}
    assert any("'Ship' and 'ship' differ only in case" in note for note in series.notes)


def radiances(path, seed, hours):
    Path(path).parent.mkdir(exist_ok=True)
    rows = observations(30, seed)
    rows["hours"] = hours + rows.hours / (1 + seed % 2 * 4) + seed % 2
    return write_ioda(path, rows, {"ombg/bt": np.c_[rows.omb, rows.oma]})


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("{0}_n19.202403{1:02}00.nc4", ["amsua_n19", "mhs_n19"]),
        ("cycle{1}/{0}.nc4", ["amsua", "mhs"]),
        ("{0}/out_{1}.nc4", ["amsua_out", "mhs_out"]),
    ],
)
def test_jedi_has_a_file_for_each_instrument(pattern, names):
    files = [
        radiances(pattern.format(name, day), 2 * day + number, 24 * day)
        for number, name in enumerate(("amsua", "mhs"))
        for day in (1, 2)
    ]
    with netCDF4.Dataset("empty.nc4", "w") as file:
        file.createDimension("Location", None)
        file.createVariable("Location", "i8", "Location")
    series, rows = read("empty.nc4", *files)
    assert rows.groupby(["type", "cycle"]).size().to_dict() == {(f"{one}/bt", k): 60 for one in names for k in (0, 1)}
    assert "empty.nc4: holds no observations, and is passed over" in series.notes
    assert list(read(*files[:2])[0].types) == ["bt"]
    with pytest.raises(l96run.InputError, match="is a copy of"):
        read(files[0], shutil.copy(files[0], "other.nc4"))


def test_jedi_groups_that_are_derived_or_named():
    rows = observations(20)
    groups = {"ObsValue/t": rows.value + 9, "DerivedObsValue/t": rows.value, "Other/t": rows.value - rows.oma}
    groups |= {"Check/t": ~rows.used, "Sigma/t": rows.sigma}
    found = read(write_ioda("out.nc4", rows, groups | {"hofx/t": rows.value - rows.omb}))[1]
    np.testing.assert_allclose(found.omb, rows.omb, atol=1e-4)
    found = read(write_ioda("in.nc4", rows, groups), columns="background=Other,flag=Check,std=Sigma/t")[1]
    np.testing.assert_allclose(found[["omb", "r"]], np.c_[rows.oma, rows.sigma**2][rows.used], atol=1e-4)


def test_odb_status_bits_and_vertical_coordinates():
    status, kinds = [1, 2, 3, 7, 1, 1, 1, 1], [1, 11, 3, 3, 7, 14, 6, 10]
    given = {"datum_status@body": status, "vertco_type@body": kinds, "vertco_reference_1@body": 500.0}
    rows = read(odb_table(observations(8)).assign(**given, **{"an_depar@body": None}))[1]
    assert rows.evaluated.tolist() == [False, True, True, False, False, False, False]
    places = rows[["pressure", "channel", "height", "level"]]
    assert places.idxmax(axis=1).tolist() == ["pressure", "pressure", "channel", "channel", "height", "level", "level"]
    assert places.max(axis=1).tolist() == [5, 5, 500, 500, 500, 500, 500]


def test_gsi_ozone_and_aerosols():
    with netCDF4.Dataset("diag_x_ges.nc4", "w") as file:
        file.createDimension("nobs", 2)
        columns = {"Obs_Minus_Forecast_adjusted": 1, "Reference_Pressure": [500, 0], "Observation_Error": 0.5}
        for name, values in columns.items():
            file.createVariable(name, "f4", "nobs")[:] = values
    np.testing.assert_array_equal(read("diag_x_ges.nc4")[1][["pressure", "r"]], [[5, 0.25], [np.nan, 0.25]])


def test_only_gsi_names_its_outer_loops_by_number():
    rows = observations(20).assign(used=True)
    for name in ("diag_conv_t_ges.20240318_06.nc4", "diag_conv_t_20240318_06.nc4", "diagnosed_02.nc4"):
        assert "omb" in read(write_gsi(name, rows))[1]
    assert "oma" in read(write_gsi("diag_conv_t_03.nc4", rows, "oma"), write_gsi("diag_conv_t_01.nc4", rows))[1]
    for day in (1, 2, 3):
        observations(5, day)[["omb"]].assign(r=1).to_csv(f"diag_day_0{day}.csv", index=False)
    assert read(*(f"diag_day_0{day}.csv" for day in (1, 2, 3)))[0].cycles == 3


def test_the_old_header_of_dart_is_named_with_its_cure():
    text = Path(dart_files.write("new", dart_files.observations(5), "loc1d")).read_text()
    Path("old").write_text(old := text[text.index("num_copies") :])
    with pytest.raises(l96run.InputError, match="DART's old format"):
        read("old")
    Path("old").write_text("obs_sequence\nobs_type_definitions\n0\n" + old)
    np.testing.assert_array_equal(read("old")[1].omb, read("new")[1].omb)


def test_a_flag_settles_dates_that_could_be_read_both_ways(cli):
    rows = (f"0{day}/02/2024,{station},{day - station},1" for day in (1, 2, 3) for station in (1, 2))
    Path("a.csv").write_text("\n".join(["date,station,omb,r", *rows]))
    assert "add --day-first or --month-first" in cli("diagnose", "a.csv", expect=2).err
    assert cli("diagnose", "a.csv", "--month-first", "--json").records[0]["cycles"] == 3
    assert [np.ptp(read("a.csv", day_first=first)[1].date) / 24 for first in (True, False)] == [2, 60]
