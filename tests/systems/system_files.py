"""Writes GSI, IODA and ODB files of made-up observations, and states the means that they should give."""

import netCDF4
import numpy as np
import pandas

IODA_MISSING = np.float32(-3.3687953e38)


def observations(count, seed=0):
    rng = np.random.default_rng(seed)
    omb = rng.normal(0.2, 1.2, count)
    columns = {
        "value": rng.normal(280, 5, count),
        "omb": omb,
        "oma": omb * rng.uniform(0.4, 0.9, count),
        "sigma": rng.uniform(0.8, 1.2, count),
        "longitude": rng.uniform(0, 360, count),
        "latitude": rng.uniform(-80, 80, count),
        "pressure": rng.uniform(100, 1000, count),
        "hours": rng.uniform(-3, 3, count),
    }
    rows = pandas.DataFrame(columns, dtype="f4").astype(float)
    return rows.assign(kind=rng.choice([120, 133, 181], count), used=rng.random(count) < 0.8)


def assert_means(entry, omb, oma=None, r=None, hbh=None):
    expected = {
        "count": len(omb),
        "omb_mean": np.mean(omb),
        "innovation_estimated": np.mean(omb**2),
        "r_estimated": None if oma is None else np.nanmean(oma * omb),
        "r_assumed": None if r is None else np.mean(r),
        "hbh_assumed": None if hbh is None else np.mean(hbh),
    }
    found, wanted = (np.array([one[key] for key in expected], float) for one in (entry, expected))
    np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-5)


def _write(path, variables, **attributes):
    """`variables` are pairs of axes and values."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes)
        for name, (axes, values) in variables.items():
            values = np.asarray(values)
            for axis, length in zip(axes, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, length)
            kind = {"f": "f4", "i": "i8", "b": "i4", "S": "S1"}[values.dtype.kind]
            fill = IODA_MISSING if "/" in name and kind == "f4" else None
            variable = file.createVariable(name, kind, axes, fill_value=fill)
            variable[:] = np.where(np.isnan(values), fill, values) if fill else values
            if name == "MetaData/dateTime":
                variable.units = "seconds since 1970-01-01T00:00:00Z"
    return path


def _characters(texts):
    return np.array([f"{text:>8}" for text in texts], "S8").view("S1").reshape(-1, 8)


def write_gsi(path, rows, departure="omb", date=2024031812, variable="t"):
    """Conventional observations. The v wind has twice the departures of the u wind."""
    columns = {
        "Observation_Type": rows.kind,
        "Latitude": rows.latitude,
        "Longitude": rows.longitude,
        "Pressure": rows.pressure,
        "Height": np.full(len(rows), 1e11),
        "Time": rows.hours,
        "Analysis_Use_Flag": np.where(rows.used, 1.0, -1.0),
        "Errinv_Final": 1 / rows.sigma,
    }
    for prefix, factor in {"u_": 1, "v_": 2}.items() if variable == "uv" else [("", 1)]:
        columns[f"{prefix}Observation"] = rows.value
        columns[f"{prefix}Obs_Minus_Forecast_adjusted"] = factor * rows[departure]
        columns[f"{prefix}Obs_Minus_Forecast_unadjusted"] = factor * rows[departure] + 1
    variables = {name: (("nobs",), values) for name, values in columns.items()}
    names = [f"K{number:03}" if number % 2 else 70000 + number for number in rows.index]
    variables["Station_ID"] = ("nobs", "Station_ID_maxstrlen"), _characters(names)
    variables["Observation_Class"] = ("nobs", "Observation_Class_maxstrlen"), _characters([variable] * len(rows))
    return _write(path, variables, date_time=np.int32(date))


def write_gsi_radiances(path, rows):
    """Rows cycle through the channels 5, 7 and 9. The last is only monitored."""
    columns = {
        "Channel_Index": np.arange(len(rows)) % 3 + 1,
        "Latitude": rows.latitude,
        "Longitude": rows.longitude,
        "Obs_Time": rows.hours,
        "Obs_Minus_Forecast_adjusted": rows.omb,
        "Inverse_Observation_Error": np.where(rows.used, 1 / rows.sigma, 0),
        "QC_Flag": np.where(rows.used, 0.0, 3.0),
    }
    variables = {name: (("nobs",), values) for name, values in columns.items()}
    variables |= {"sensor_chan": (("nchans",), [5, 7, 9]), "use_flag": (("nchans",), [1, 1, -1])}
    return _write(path, variables, date_time=np.int32(2024031812), Satellite_Sensor="amsua_n19")


def write_ioda(path, rows, groups, **others):
    """`groups` has the values by path: one for each location, or [location, channel]."""
    variables = {
        "MetaData/dateTime": (1710763200 + 3600 * rows.hours).astype(int),
        "MetaData/longitude": rows.longitude,
        "MetaData/latitude": rows.latitude,
        "MetaData/pressure": 100 * rows.pressure,
        **groups,
    }
    on_axes = {name: (("Location", "Channel")[: np.ndim(values)], values) for name, values in variables.items()}
    return _write(path, on_axes | others)


def odb_table(rows):
    seconds = (3600 * rows.hours).astype(int) % 86400
    columns = {
        "type@desc": "MFB",
        "andate@desc": 20101222,
        "antime@desc": 0,
        "date@hdr": np.where(rows.hours <= -1 / 3600, 20101221, 20101222),
        "time@hdr": seconds // 3600 * 10000 + seconds // 60 % 60 * 100 + seconds % 60,
        "statid@hdr": [f"S{number}" for number in rows.index],
        "obstype@hdr": np.arange(len(rows)) % 2 + 1,
        "lat@hdr": rows.latitude,
        "lon@hdr": rows.longitude,
        "varno@body": rows.kind,
        "vertco_type@body": 1,
        "vertco_reference_1@body": 100 * rows.pressure,
        "datum_status@body": np.where(rows.used, 1, 12),
        "obsvalue@body": rows.value,
        "fg_depar@body": rows.omb,
        "an_depar@body": rows.oma,
        "obs_error@errstat": rows.sigma,
        "fg_error@errstat": rows.sigma / 2,
    }
    return pandas.DataFrame(columns)
