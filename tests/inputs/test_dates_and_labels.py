"""Dates, indexes, masks and labels in the forms that users have them. Nothing may be dropped or moved in silence."""

import io
import logging
import struct

import h5py
import netCDF4
import numpy as np
import pandas
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from test_ordinary_files import CYCLE, CYCLES, DATES, LONG, SITE, TRUTH, N, Y, observed, plan, written

import l96run
from l96run.config.yaml_reader import parse_yaml
from l96run.inputs.formats.detection import Hints, read_file, read_table
from l96run.inputs.formats.in_memory import table_of
from l96run.inputs.layouts.dating import as_times
from l96run.inputs.layouts.fills import customary_fills

same = np.testing.assert_array_equal
FORMS = (
    *("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M"),
    *(
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%m-%Y %H:%M",
        "%d %b %Y %H:%M",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M",
    ),
)


@settings(max_examples=60)
@given(st.sampled_from(FORMS), st.integers(0, 10**6), st.lists(st.integers(1, 2000), min_size=1, max_size=5))
def test_a_date_is_read_rightly_or_needs_a_key(form, start, gaps):
    hours = start + np.cumsum(gaps)
    moments = pandas.to_datetime(hours, unit="h")
    table = table_of({"time": moments.strftime(form).tolist()}, "t")
    is_unclear = form[2] in "/-" and form[:2] != "%Y" and "%m" in form and moments.day.max() <= 12
    if is_unclear and (moments.day != moments.month).any():
        with pytest.raises(l96run.InputError, match="could have the day or the month first"):
            as_times(table, "time").dates  # noqa: B018
    np.testing.assert_allclose(as_times(table, "time", form[1] == "d" if is_unclear else None).dates, hours, atol=1e-6)


@pytest.mark.parametrize("form", FORMS[:2] + FORMS[6::3])
def test_each_layout_takes_the_dates_over_the_end_of_a_month(form):
    dates = DATES[1:].strftime(form)
    same(observed(written(pandas.DataFrame(Y, dates).to_csv(header=False))), Y)
    same(observed(written(LONG.drop(columns="cycle").assign(date=dates[CYCLE]).to_csv(index=False))), Y)
    same(observed(written(LONG.assign(cycle=dates[CYCLE]).to_csv(index=False))), Y)
    truth = written(pandas.DataFrame(TRUTH, DATES.strftime(form)).to_csv(header=False), "x.csv")
    read = plan(observations={"file": pandas.DataFrame(Y[2:], DATES[3:])}, nature={"file": truth})
    same(read.outside.states, TRUTH[1:])
    assert read.table.cycle[0] == 3


@pytest.mark.parametrize(("day", "time"), [("%Y%m%d", "%H"), ("%Y-%m-%d", "%H:%M"), ("%d/%m/%Y", "%H%M")])
def test_a_date_and_a_time_of_day_in_two_columns(day, time):
    when = {"date": DATES[CYCLE + 1].strftime(day), "time": DATES[CYCLE + 1].strftime(time)}
    same(observed(written(LONG.drop(columns="cycle").assign(**when).to_csv(index=False))), Y)


def test_a_date_and_its_time_between_spaces():
    lines = (f"{date:%Y-%m-%d %H:%M} {' '.join(map(str, row))}\n" for date, row in zip(DATES[1:], Y, strict=True))
    same(observed(written("".join(lines))), Y)


@pytest.mark.parametrize(
    ("form", "spacing", "step"), [("%Y%m%d", "D", 1), (FORMS[1], "20min", 20), (FORMS[1], "h", 100)]
)
def test_time_step_counts_in_the_last_digit_of_a_date(form, spacing, step):
    dates = pandas.date_range("2024-02-28 22:00", periods=CYCLES, freq=spacing).strftime(form).astype(float)
    same(observed({"path": np.column_stack([dates, Y]), "time_step": step}), Y)


def test_only_a_date_that_could_be_read_both_ways_needs_a_key():
    dates = pandas.date_range("2024-02-01", periods=CYCLES, freq="6h")
    path = written(pandas.DataFrame(Y, dates.strftime("%d/%m/%Y %H:%M")).to_csv(index_label="date"))
    with pytest.raises(l96run.InputError, match="line 2: .* add 'day_first: true'"):
        observed(path)
    same(observed({"path": path, "day_first": True}), Y)


@pytest.mark.parametrize("first", [45352.25, 2460370.25, 739312.25])
def test_day_numbers_are_refused_until_they_are_placed(first):
    array = np.column_stack([first + np.arange(CYCLES) / 4, Y])
    with pytest.raises(l96run.InputError, match="'first_cycle: 1' .* perhaps 0.25"):
        observed(array)
    same(observed({"path": array, "first_cycle": 1, "time_step": 0.25}), Y)


@pytest.mark.parametrize("since", ["1970-01-01", "2024-02-27 00:00:00.000000001"])
def test_nanoseconds(since):
    with netCDF4.Dataset("o.nc", "w") as file:
        file.createDimension("time", CYCLES)
        file.createDimension("site", N)
        file.createVariable("y", "f8", ("time", "site"))[:] = Y
        file.createVariable("time", "i8", "time")[:] = (DATES[1:] - pandas.Timestamp(since)).as_unit("ns").astype(int)
        file["time"].units = f"nanoseconds since {since}"
    same(observed("o.nc"), Y)


def test_an_index_gives_the_times_in_memory_and_in_parquet(caplog):
    pytest.importorskip("pyarrow")
    wide = pandas.DataFrame(TRUTH + 0.125, pandas.RangeIndex(CYCLES + 1, name="cycle")).add_prefix("y")
    for frame in (wide, LONG.set_index(["cycle", "site"])):
        frame.to_parquet("o.parquet")
        same(observed("o.parquet"), Y)
        same(observed(frame), Y)
    wide.rename_axis(None)[::2].to_parquet("o.parquet")
    observed("o.parquet")
    assert "its index has no name, and is not used" in caplog.text
    series = pandas.Series(Y[::-1, 0], DATES[:0:-1])
    same(observed({"path": series, "time_step": 6}, model={"name": "linear", "size": 1}), Y[:, :1])


def test_masks_and_none_at_any_depth():
    masked, expected = np.ma.masked_greater(Y, 4), np.where(Y > 4, np.nan, Y)
    for data in (list(masked), [list(row) for row in masked], masked.tolist(), {"y": tuple(masked)}):
        same(table_of(data, "t").fields.popitem()[1].values, expected)
    assert table_of({"a": [None, pandas.NA]}, "t").fields["a"].has_words is False


def saved(form, **arrays):
    if form == "npz":
        np.savez("o.npz", **arrays)
    elif form == "mat":
        scipy.io.savemat("o.mat", arrays)
    else:
        with h5py.File("o.h5", "w") as file:
            file.update(arrays)
    return f"o.{form}"


@pytest.mark.parametrize("form", ["npz", "mat", "h5"])
def test_true_and_false_are_flags_and_not_the_data(form, caplog):
    same(observed(pandas.DataFrame(Y).add_prefix("x").assign(checked=True)), Y)
    path = saved(form, y=Y, good=Y < 4)
    same(observed(path), Y)
    assert "add 'keep: {good: true}'" in caplog.text
    same(observed({"path": path, "keep": {"good": True}}), np.where(Y < 4, Y, np.nan))


def test_names_and_objects_in_matlab():
    names, stream = ["sonde", "", "ship"], io.BytesIO()
    scipy.io.savemat(stream, {"cells": np.array(names, object), "rows": np.array(names), "y": Y})

    def tagged(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return tagged(14, tagged(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = array(13, tagged(5, struct.pack("<ii", 1, 1)), tagged(1, b""), tagged(6, bytes(4)))
    opaque = array(17, *(tagged(1, word) for word in (b"when", b"MCOS", b"datetime")), handle)
    content = stream.getvalue()
    with h5py.File("new.mat", "w", userblock_size=512) as file:

        def put(path, values, kind):
            file[path] = values
            file[path].attrs["MATLAB_class"] = np.bytes_(kind)
            return file[path].ref

        codes = [np.array([[ord(letter)] for letter in name.ljust(5)], "u2") for name in names]
        put("cells", [[put(f"#refs#/{at}", one, "char") for at, one in enumerate(codes)]], "cell")
        put("rows", np.hstack(codes), "char")
        put("when", np.ones((1, 6), "u4"), "datetime")
        put("y", Y.T, "double")
        file["when"].attrs["MATLAB_object_decode"] = 3
    with open("new.mat", "r+b") as file:
        file.write(b"MATLAB 7.3")
    for table in (read_table(content[:128] + opaque + content[128:], "old", Hints(N)), read_file("new.mat", Hints(N))):
        assert [table.fields[key].labels.tolist() for key in ("cells", "rows")] == [names, names]
        same(table.fields["y"].values, Y)
        ((level, text),) = table.remarks
        assert level == logging.WARNING
        assert "'when' (a MATLAB datetime)" in text


def test_a_blank_first_row_of_a_workbook_is_a_cycle_and_a_margin_is_not(caplog):
    pytest.importorskip("openpyxl")
    pandas.DataFrame(Y).to_excel("o.xlsx", index=False, header=False, startrow=1)
    np.testing.assert_allclose(observed("o.xlsx"), np.vstack([np.full(N, np.nan), Y]))
    pandas.DataFrame(Y).to_excel("o.xlsx", index=False, header=False, startrow=1, startcol=1)
    np.testing.assert_allclose(observed("o.xlsx"), Y)
    assert "line 1 has only empty cells" in caplog.text
    assert "taken for a margin" in caplog.text


def test_names_that_were_sorted_as_text_go_by_number():
    values = np.random.default_rng(0).normal(size=(15, 12))
    frame, twelve = pandas.DataFrame(values).add_prefix("x").sort_index(axis=1), {"size": 12}
    same(observed(frame, model=twelve), values)
    same(observed(written(frame.T.to_csv(header=False)), model=twelve), values)
    path = written(frame.cov().to_csv())
    read = plan(model=twelve, method={"name": "oi", "background": {"name": "file", "file": path}})
    np.testing.assert_allclose(read.stored_b.matrix, np.cov(values.T))


@pytest.mark.parametrize(
    ("column", "kept"),
    [
        (np.float32([0.1, 0.2]), 0.1),
        (["007", "7"], "007"),
        (["1.10", "1.1"], "1.10"),
        (["True", "False"], True),
        (["sonde", "Sonde"], "sonde"),
    ],
)
def test_keep_means_the_same_for_assimilation_and_diagnosis(column, kept, caplog):
    table = LONG.assign(mark=np.array(column)[1 * (SITE > 1)], omb=np.cos(CYCLE + SITE))
    source = table if isinstance(kept, float) else written(table.to_csv(index=False))
    same(observed({"path": source, "keep": {"mark": kept}}), Y[:, :2])
    assert l96run.diagnose(source, keep={"mark": kept})["count"] == 2 * CYCLES
    assert ("differ only in case or spaces" in caplog.text) == (kept == "sonde")


@given(st.lists(st.tuples(st.integers(-8, 8), st.sampled_from([0, 1e5, 1e8, 1e20])), min_size=1, max_size=4))
@settings(max_examples=30)
def test_a_fill_is_judged_by_its_own_station_in_any_units(stations):
    powers, offsets = np.array(stations).T
    values = 10**powers * (np.random.default_rng(0).normal(size=(50, len(stations))) + offsets.clip(0, 1e8))
    values = np.column_stack([values, np.append(-999, np.cos(np.arange(49)))])
    assert np.argwhere(customary_fills(values, np.arange(values.shape[1]))).tolist() == [[0, len(stations)]]


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize("kind", ["<f4", "<f8"])
def test_fortran_reals_of_any_size(unit, kind):
    rows = (unit * np.random.default_rng(0).normal(size=(30, 4))).astype(kind)
    mark = struct.pack("<i", rows[0].nbytes)
    table = read_table(b"".join(mark + row.tobytes() + mark for row in rows), "f", Hints(7))
    same(table.fields.popitem()[1].values, rows)


def test_commas_without_spaces_in_a_list():
    assert parse_yaml("a: [0.5, 1,1,1]", "c")[0] == {"a": [0.5, 1, 1, 1]}
    with pytest.raises(l96run.InputError, match="decimal comma"):
        parse_yaml("a: [0.5, 1,5]", "c")


def test_limits_are_checked_before_the_work():
    with open("big.csv", "w") as file:
        file.truncate(2**22)
    with pytest.raises(l96run.InputError, match="limit of 1 MB"):
        read_file("big.csv", Hints(1, limit=2**20))
    with pytest.raises(l96run.InputError, match="method.steps: must be less than"):
        plan(method={"name": "ensf", "steps": 10**9})


def test_a_dated_row_whose_values_count_up_is_no_header(tmp_path):
    (path := tmp_path / "y.csv").write_text("when,a,b,c\n2024-01-30,1,2,3\n2024-01-31,4,5,6\n")
    same(read_table(path.read_bytes(), "y.csv", Hints(3)).fields["a"].values, [1, 4])
