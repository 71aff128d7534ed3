"""Files as libraries, spreadsheets and other programs write them, with the values that they must give."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import netCDF4
import numpy as np
import pandas
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import l96run
from l96run.api.arguments import configured
from l96run.inputs.formats.detection import Hints, read_table
from l96run.inputs.formats.in_memory import table_of
from l96run.inputs.formats.writing import as_file
from l96run.planning.plan import plan_assimilation

N, CYCLES = 5, 12
TRUTH = np.random.default_rng(0).normal(2, 3, (CYCLES + 1, N)).round(3)
Y = TRUTH[1:] + 0.125
CYCLE, SITE = (index.ravel() for index in np.indices(Y.shape))
LONG = pandas.DataFrame({"cycle": CYCLE + 1, "site": SITE, "value": Y.ravel()})
DATES = pandas.date_range("2024-02-27", periods=CYCLES + 1, freq="6h")


def plan(**blocks):
    return plan_assimilation(configured({"model": {"size": N}, "method": "oi"} | blocks))


def observed(file, **blocks):
    table = plan(observations={"file": file}, **blocks).table
    return table.rows(0, table.last_cycle)[0]


def written(content, name="o.dat"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


@settings(max_examples=150)
@given(
    st.sets(st.integers(0, N - 1), max_size=N - 1),
    st.sets(st.integers(0, CYCLES - 1), max_size=4),
    st.sampled_from([(" ", "NaN"), (",", "nan"), (",", ""), (";", "NA"), ("\t", "")]),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["", "# my run, again\n"]),
)
def test_text_gives_what_the_same_array_gives(columns, rows, marks, has_times, is_turned, comment):
    y, (delimiter, missing) = Y.copy(), marks
    y[:, list(columns)] = y[list(rows)] = np.nan
    array = np.column_stack([0.05 * np.arange(1, CYCLES + 1), y]) if has_times else y
    array = array.T if is_turned else array
    lines = (delimiter.join(missing if np.isnan(value) else repr(value) for value in row) for row in array.tolist())
    found = observed(written(comment + "\n".join(lines) + "\n"))
    np.testing.assert_array_equal(observed(array), y)
    if not missing and not has_times and len(found) < CYCLES:  # Blanks at the very end pass for a spreadsheet's.
        assert np.isnan(y[len(found) :]).all()
        y = y[: len(found)]
    np.testing.assert_array_equal(found, y)


NUMBERS, MIXED = np.linspace(280, 290, Y.size), ["warm", "1"] * (Y.size // 2)


@pytest.mark.parametrize(
    ("extra", "values"),
    [
        *((name, NUMBERS) for name in ("t", "step", "hour", "cycles", "station", "time (h)")),
        *(("t", MIXED), ("date", "2024-01-01"), ("var", "temperature"), ("sigma", -NUMBERS)),
    ],
)
def test_an_unrelated_column_beside_the_released_names(caplog, extra, values):
    table = LONG.assign(**{extra: values})
    if extra == "cycles":
        table = table.rename(columns={"cycle": "time"}).assign(time=0.05 * LONG["cycle"])
    np.testing.assert_array_equal(observed(written(table.to_csv(index=False))), Y)
    assert f"'{extra}' is not used" in caplog.text


def test_a_time_that_contradicts_its_cycle_is_still_an_error():
    with pytest.raises(l96run.InputError, match="does not match its cycle"):
        observed(written(LONG.assign(time=0.1 * LONG["cycle"]).to_csv(index=False)))


CSV = LONG.to_csv(index=False)
MATRIX = pandas.DataFrame(Y).to_csv(index=False, header=False)
IN_HOURS = pandas.DataFrame(Y, 6 * np.arange(1, CYCLES + 1)).to_csv(header=False)


@pytest.mark.parametrize(
    "text",
    [
        "# time site value of each observation\n" + CSV,
        "Time, site and value, of run 2\n" + CSV,
        "# each time and site has a value\n" + MATRIX,
        CSV.replace("value\n", "value\n-,index,m/s\n"),
        "time,site,value\n(h),(-),(K)\n" + LONG.assign(cycle=6 * LONG["cycle"]).to_csv(index=False, header=False),
        "time,a,b,c,d,e\nh,K,K,K,K,K\n" + IN_HOURS,
        "time,a,b,c,d,e\n# hours,m/s,m/s,m/s,m/s,m/s\n" + IN_HOURS,
        LONG.assign(note=['moved,\n"again"\n\n3,4,5', "", "x"] * (Y.size // 3)).to_csv(index=False),
        f"2\nObsError\nObsValue\n{CYCLES}\n" + MATRIX,
        f"{CYCLES} {N}\n" + MATRIX.replace(",", " "),
    ],
)
def test_what_stands_above_and_among_the_rows(text):
    np.testing.assert_array_equal(observed(written(text)), Y)


@pytest.mark.parametrize("form", ["%Y-%m-%d {hour}:%M", "%Y/{month}/%d {hour}:%M", "%d.%m.%Y %H:%M:%S"])
def test_dates_as_a_spreadsheet_saves_them(form):
    dates = [date.strftime(form.format(hour=date.hour, month=date.month)) for date in DATES[1:]]
    np.testing.assert_array_equal(observed(written(pandas.DataFrame(Y, dates).to_csv(index_label="date"))), Y)


def test_a_long_table_without_a_header_is_pointed_to_columns():
    table = pandas.DataFrame({0: range(Y.size), 1: DATES[CYCLE + 1], 2: SITE, 3: 0.4, 4: Y.ravel()})
    path = written(f"2\nObsError\nObsValue\n{Y.size}\n" + table.to_csv(index=False, header=False))
    with pytest.raises(l96run.InputError, match="number its columns from 0"):
        observed(path, model={"size": 9})
    np.testing.assert_array_equal(observed({"path": path, "columns": {"time": 1, "site": 2, "std": 3, "value": 4}}), Y)


def test_lines_keep_their_numbers_after_a_quoted_line_break():
    with pytest.raises(l96run.InputError, match="line 4: site 9 is out of range"):
        observed(written('cycle,site,value,note\n1,0,1,"two\nlines"\n1,9,1,x\n'))


def test_places_from_0_to_1_are_shares_of_the_ring(caplog):
    path = written(LONG.assign(site=SITE / N).to_csv(index=False))
    assert list(plan(observations={"file": path}).table.stations) == list(range(N))
    assert "'site_step: 0.2' under 'file' confirms that" in caplog.text
    assert list(plan(observations={"file": {"path": path, "site_step": 1}}).table.stations) == list(np.arange(N) / N)


def zipped(*contents):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for index, content in enumerate(contents):
            archive.writestr(f"folder/{index}.csv", content)
        archive.writestr("__MACOSX/folder/._0.csv", "x")
    return stream.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_files_and_their_limit(pack):
    np.save(array := io.BytesIO(), Y)
    for content in (CSV.encode(), array.getvalue()):
        np.testing.assert_array_equal(observed(written(pack(content))), Y)
    with pytest.raises(l96run.InputError, match="larger than the limit of 1 MB once unpacked"):
        read_table(pack(b"1,2\n" * (2**18 + 1)), "big", Hints(2, limit=2**20))
    with pytest.raises(l96run.InputError, match="damaged or cut short"):
        observed(written(pack(CSV.encode())[:-9]))
    with pytest.raises(l96run.InputError, match="packed twice"):
        observed(written(pack(pack(CSV.encode()))))


def test_a_zip_of_two_tables_is_refused():
    with pytest.raises(l96run.InputError, match="holds 'folder/0.csv', 'folder/1.csv'"):
        observed(written(zipped(CSV, CSV)))


def test_workbooks():
    pytest.importorskip("openpyxl")
    with pandas.ExcelWriter("o.xlsx") as book:
        pandas.DataFrame(["Notes on the run"]).to_excel(book, sheet_name="notes", index=False, header=False)
        pandas.DataFrame(Y, DATES[1:]).to_excel(book, sheet_name="wide", startrow=2, startcol=1)
    np.testing.assert_allclose(observed("o.xlsx"), Y, rtol=1e-15)  # A workbook keeps 16 digits.
    with pandas.ExcelWriter("o.xlsx", mode="a") as book:
        LONG.assign(value=[str(2 * y).replace("-", "\u2212") for y in LONG["value"]]).to_excel(book, sheet_name="long")
    np.testing.assert_allclose(observed({"path": "o.xlsx", "sheet": "long"}), 2 * Y, rtol=1e-15)
    with pytest.raises(l96run.InputError, match="in the sheets 'wide', 'long'; name one as 'sheet'"):
        observed("o.xlsx")
    with pytest.raises(l96run.InputError, match="would be ignored"):
        observed({"path": written(CSV), "sheet": "long"})


def test_parquet(monkeypatch):
    pytest.importorskip("pyarrow")
    pandas.DataFrame(Y[::-1], DATES[:0:-1], list("abcde")).to_parquet("wide.parquet")
    np.testing.assert_array_equal(observed("wide.parquet"), Y)
    LONG.assign(kind=pandas.Categorical(np.where(SITE < 2, "sonde", "ship"))).to_parquet("long.parquet")
    np.testing.assert_array_equal(observed({"path": "long.parquet", "keep": {"kind": "sonde"}}), Y[:, :2])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(l96run.InputError, match="needs pyarrow"):
        observed("long.parquet")


@pytest.mark.parametrize(("substeps", "rows_a_cycle"), [(1, 1), (10, 1), (1, 2)])
def test_times_summed_in_single_precision(substeps, rows_a_cycle):
    count = 20_000
    steps = np.full(count * substeps, 0.05 / substeps / rows_a_cycle, np.float32)
    times, states = np.cumsum(steps)[substeps - 1 :: substeps], np.random.default_rng(1).normal(size=(count, N))
    assert abs(times[-1] - 0.05 * count / rows_a_cycle) > 0.02
    truth = plan(nature={"file": np.column_stack([times, states])}).outside.states
    np.testing.assert_array_equal(truth, states[rows_a_cycle - 1 :: rows_a_cycle])
    with pytest.raises(l96run.InputError, match="between cycles"):
        observed(np.column_stack([(0.0501 * np.arange(1, count + 1)).astype(np.float32), states]))


def packed(values, dtype, version="NETCDF4", fill=None, **attributes):
    with netCDF4.Dataset("o.nc", "w", format=version) as file:
        file.createDimension("time", CYCLES)
        file.createDimension("site", N)
        variable = file.createVariable("y", dtype, ("time", "site"), fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[: len(values)] = values
    return "o.nc"


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_packing_and_fills(version):
    unsigned = np.rint((Y + 12) / 0.0005).astype("u2").view("i2")
    path = packed(unsigned, "i2", version, _Unsigned="true", scale_factor=0.0005, add_offset=-12.0)
    np.testing.assert_allclose(observed(path), Y, atol=1e-9)
    path = packed(np.rint(1000 * Y[:-3]), "i2", version, scale_factor=np.float32(2**-10))
    np.testing.assert_array_equal(observed(path), np.vstack([np.rint(1000 * Y[:-3]) / 1024, np.full((3, N), np.nan)]))
    path = packed(np.where(Y > 4, -20.1, Y), "f4", version, missing_value=-20.1)
    np.testing.assert_allclose(observed(path), np.where(Y > 4, np.nan, Y), atol=1e-6)
    path = packed(np.where(Y > 4, -32767, 0), "i2", version, fill=-32768, scale_factor=1e-4)
    np.testing.assert_allclose(observed(path), np.where(Y > 4, -3.2767, 0))


def test_a_group_has_its_own_times_and_errors():
    with netCDF4.Dataset("o.nc", "w") as file:
        file.createDimension("row", 6)
        file.createDimension("site", N)
        for name, first, time, error in (("a", 0, "time", "variance"), ("b", 6, "t", "std")):
            file.createVariable(f"{name}/{time}", "f8", "row")[:] = 0.05 * np.arange(first + 1, first + 7)
            file.createVariable(f"{name}/y", "f8", ("row", "site"))[:] = Y[first : first + 6]
            file.createVariable(f"{name}/{error}", "f8", "site")[:] = 3
    values, variances = plan(observations={"file": {"path": "o.nc", "variable": "b/y"}}).table.rows(6, 6)
    np.testing.assert_array_equal(values, Y[6:])
    assert (variances == 9).all()


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_strings_are_labels(version):
    dataset = xarray.Dataset.from_dataframe(LONG.assign(kind=np.where(SITE < 2, "sonde", "ship"), station="KXYZ"))
    dataset.to_netcdf("o.nc", format=version)
    np.testing.assert_array_equal(observed({"path": "o.nc", "keep": {"kind": "sonde"}}), Y[:, :2])
    xarray.Dataset({"y": (("time", "station"), Y)}, {"station": list("abcde")}).to_netcdf("o.nc", format=version)
    np.testing.assert_array_equal(observed("o.nc"), Y)


def dated(values, dates, form, name):
    dataset = xarray.Dataset({"x": (("time", "site"), values)}, {"time": dates})
    if form == "text":
        return written(pandas.DataFrame(values, dates).to_csv(index_label="time"), name)
    if form in ("memory", "saved"):
        return dataset if form == "memory" else written(as_file(table_of(dataset, name)), name)
    dataset.to_netcdf(
        name, encoding={"time": {"units": "days since 1970-01-01", "dtype": float}} if form == "1970" else {}
    )
    return name


@pytest.mark.parametrize(
    ("seen", "true"),
    [("netcdf", "netcdf"), ("text", "1970"), ("1970", "text"), ("memory", "saved"), ("saved", "netcdf")],
)
@pytest.mark.parametrize(("first_seen", "first_true"), [(1, 0), (3, 0), (1, 1)])
def test_dates_in_two_files_share_an_origin(seen, true, first_seen, first_true):
    read = plan(
        observations={"file": dated(Y[first_seen - 1 :], DATES[first_seen:], seen, "y")},
        nature={"file": dated(TRUTH[first_true:], DATES[first_true:], true, "x")},
    )
    states = np.vstack(
        [TRUTH[0] if read.outside.initial_truth is None else read.outside.initial_truth, read.outside.states]
    )
    np.testing.assert_array_equal(read.table.value, states[read.table.cycle, read.table.station] + 0.125)
    assert read.table.value.size == Y[first_seen - 1 :].size
    assert first_true or read.cycles == CYCLES


@pytest.mark.parametrize("form", ["memory", "netcdf"])
def test_a_calendar_without_leap_days(form):
    dates = xarray.date_range("2024-02-27", periods=CYCLES + 1, freq="6h", calendar="noleap")
    read = plan(observations={"file": dated(Y, dates[1:], form, "y")}, nature={"file": dated(TRUTH, dates, form, "x")})
    np.testing.assert_array_equal(read.table.rows(0, CYCLES)[0], read.outside.states + 0.125)
    usual = [datetime(2024, 2, 27) + timedelta(hours=6 * k) for k in range(CYCLES + 1)]
    with pytest.raises(l96run.InputError, match="in the standard calendar, and .* in the noleap"):
        plan(observations={"file": dated(Y, dates[1:], form, "y")}, nature={"file": dated(TRUTH, usual, "text", "x")})


def test_our_file_saved_by_xarray():
    nature = l96run.nature({"model": {"size": N}, "cycles": CYCLES}, output=False)
    nature.to_xarray().to_netcdf("saved.nc")
    read = plan(nature={"file": "saved.nc"}, observations={"file": "saved.nc"})
    np.testing.assert_array_equal(read.outside.states, nature.truth)
    np.testing.assert_array_equal(read.outside.initial_truth, nature.initial_truth)
    np.testing.assert_array_equal(read.table.rows(0, CYCLES)[0], nature.observation)


def test_matrices_from_a_file_of_several():
    B, R, Q, H = 2 * np.eye(N), np.diag([1.0, 2, 3]), 0.1 * np.eye(N), Y[:3]
    np.savez("m.npz", B=B, R=R, Q=Q, H=H)
    read = plan(
        method={"name": "oi", "background": {"name": "file", "file": {"path": "m.npz", "variable": "B"}}},
        nature={"model": {"noise_covariance": {"path": "m.npz", "variable": "Q"}}},
        observations={"matrix": {"path": "m.npz", "variable": "H"}, "error_covariance": "m.npz"},
    )
    found = (
        read.stored_b.matrix,
        np.diag(read.observing.true.variance),
        read.config.truth_model.Q,
        read.observing.H.matrix,
    )
    for one, expected in zip(found, (B, R, Q, H), strict=True):
        np.testing.assert_allclose(one, expected)
    with pytest.raises(l96run.InputError, match="choose one, as in"):
        plan(nature={"model": {"noise_covariance": "m.npz"}})


def test_the_truth_starts_from_one_state(run):
    whole = l96run.nature({"model": {"size": N}, "cycles": 10}, output=False)
    np.savez("s.npz", x=whole.truth[3][:, None], members=Y)
    result = run(model={"size": N}, method="none", cycles=6, nature={"start": {"path": "s.npz", "variable": "x"}})
    np.testing.assert_array_equal(result.initial_truth, whole.truth[3])
    np.testing.assert_allclose(result.truth, whole.truth[4:], rtol=1e-12)
    with pytest.raises(l96run.InputError, match="holds 12 states"):
        plan(nature={"start": Y})


def test_a_two_scale_nature_file_under_a_one_scale_forecast(run):
    two = {"name": "two_scale", "size": N, "fast_per_site": 4, "dt": 0.025}
    made = {"model": two, "cycles": 10, "nature": {"spinup": 5}, "observations": {"every": 2}}
    nature = l96run.nature(made, output="two.h5")
    result = run(model={"size": N}, method="etkf", inflation=1.2, seed=2, nature={"file": "two.h5"})
    np.testing.assert_array_equal(result.truth, nature.truth[:, :N])
    np.testing.assert_array_equal(result.observation, nature.observation)
