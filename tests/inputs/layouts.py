"""One matrix of observations or states, written as each kind of program would write it."""

from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas
import scipy.io

DT = 0.05


def long_rows(y, first=1):
    cycle, site = (~np.isnan(y)).nonzero()
    return cycle + first, site, y[cycle, site]


def times(y):
    return DT * np.arange(1, len(y) + 1)


def text(y, delimiter=" ", header=""):
    np.savetxt("o.dat", y, "%.17g", delimiter, header=header, comments="")
    return "o.dat"


def saved(write, *arguments, **options):
    with open("o.dat", "wb") as file:  # No ending gives the format away.
        write(file, *arguments, **options)
    return "o.dat"


def netcdf(version, fill=None, **variables):
    with netCDF4.Dataset("o.dat", "w", format=version) as file:
        for name, (dims, values, *units) in variables.items():
            for dim, length in zip(dims, np.shape(values), strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, length)
            variable = file.createVariable(name, "f8", dims, fill_value=fill)
            variable[:] = np.ma.masked_invalid(values) if fill else values
            variable.setncatts({"units": units[0]} if units else {})
    return "o.dat"


def hdf5(y, is_matlab=False):
    with h5py.File("o.dat", "w", userblock_size=512 * is_matlab) as file:
        file["y" if is_matlab else "run/y"] = y.T if is_matlab else y
    if is_matlab:
        with open("o.dat", "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return "o.dat"


def fortran(y, dtype):
    with scipy.io.FortranFile("o.dat", "w", dtype[0] + "u4") as file:
        for row in y:
            file.write_record(row.astype(dtype))
    return "o.dat"


def frame(y):
    pandas.DataFrame(y).to_csv("o.dat")
    return "o.dat"


def dart(y):
    """With its records in reverse, so that only their links give the order."""
    rows = list(zip(*(column.tolist() for column in long_rows(y)), strict=True))[::-1]
    count = len(rows)
    lines = ["obs_sequence", "obs_kind_definitions", "1", "7 RAW_STATE_VARIABLE", "num_copies: 2 num_qc: 1"]
    lines += [f"num_obs: {count} max_num_obs: {count}", "truth", "observations", "QC", f"first: {count} last: 1"]
    for key, (cycle, site, value) in enumerate(rows, 1):
        lines += [f" OBS {key}", "0.0", repr(value), "0", f"{key + 1} {key - 1 or -1} -1", "obdef", "loc1d"]
        lines += [repr(site / y.shape[1]), "kind", "7", f"{3600 * cycle % 86400} {cycle // 24}", "1.0D+00"]
    Path("o.dat").write_text("\n".join(lines))
    return "o.dat"


def long_netcdf(y):
    cycle, site, value = long_rows(y)
    path = netcdf("NETCDF3_64BIT_OFFSET", when=(["n"], DT * cycle), where=(["n"], site), what=(["n"], value))
    return {"path": path, "columns": {"time": "when", "site": "where", "value": "what"}}


def long_text(y, header, scale=1, first_site=0):
    cycle, site, value = long_rows(y)
    return text(np.column_stack([scale * cycle, site + first_site, value])[::-1], ",", header)


def with_header(y, first="time"):
    return ",".join([first, *(f"x{j}" for j in range(y.shape[1]))])


MATRICES = {
    "text": text,
    "text by station": lambda y: text(y.T),
    "text with times": lambda y: text(np.column_stack([times(y), y])),
    "text with a header": lambda y: text(np.column_stack([times(y), y]), ",", with_header(y)),
    "text in days": lambda y: text(np.column_stack([5 * times(y), y]), ",", with_header(y, "time [days]")),
    "pandas": frame,
    "npy": lambda y: saved(np.save, y),
    "npy by station": lambda y: saved(np.save, y.T),
    "npy with times": lambda y: saved(np.save, np.column_stack([times(y), y])),
    "npz": lambda y: saved(np.savez_compressed, t=times(y), y=y),
    "npz of several": lambda y: {"path": saved(np.savez, a=y + 1, b=y), "variable": "b"},
    "matlab": lambda y: saved(scipy.io.savemat, {"y": y.T, "note": "text", "F": 8}),
    "matlab struct": lambda y: {"path": saved(scipy.io.savemat, {"F": 8, "run": {"y": y}}), "variable": "run.y"},
    "matlab 7.3": lambda y: hdf5(y, is_matlab=True),
    "hdf5": hdf5,
    "netcdf 3": lambda y: netcdf("NETCDF3_CLASSIC", -5e3, y=(["x", "time"], y.T)),
    "netcdf 4": lambda y: netcdf("NETCDF4", 1e3, time=(["time"], 120 * times(y), "hours"), y=(["time", "n"], y)),
    **{f"fortran {dtype}": lambda y, dtype=dtype: fortran(y, dtype) for dtype in ("<f4", ">f4", "<f8", ">f8")},
    "array": lambda y: y,
    "data frame": lambda y: pandas.DataFrame(y, pandas.Index(times(y), name="time")),
}
REPORTS = {
    "long": lambda y: long_text(y, "cycle,site,value"),
    "long in hours": lambda y: long_text(y, "time (h),station,obs", 6),
    "long from site 1": lambda y: long_text(y, "cycle,site,value", first_site=1),
    "long netcdf": long_netcdf,
    "dart": dart,
    "customary fill": lambda y: text(np.nan_to_num(y, nan=-999)),
    "declared fill": lambda y: {"path": text(np.nan_to_num(y, nan=-20)), "missing": -20},
}
