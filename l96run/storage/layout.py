"""The HDF5 layout, declared once. Every axis has a dimension scale, which makes a file valid netCDF-4."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import h5py
import numpy as np
from h5py import h5ds, h5o

from l96run.extension.quantities import QUANTITIES, Quantity, quantity_of
from l96run.runtime.arrays import Array
from l96run.storage.hdf5 import TEXT, Dataset, set_attributes, store

FORMAT_VERSION = 4
"""The newest version. A file has the lowest that holds it; see `Header.format_version`."""
CHECKPOINT, SUMS = "checkpoint", "tally"


class Variable(NamedTuple):
    axes: tuple[str, ...]
    long_name: str


AXES = {
    "time": "model time of the cycle",
    "site": "index of the state variable",
    "station": "position of the station on the ring",
    "member": "index of the ensemble member",
    "other_site": "index of the state variable (second axis)",
    "other_station": "position of the station on the ring (second axis)",
    "axis": "axis of the grid",
}
NUMBERED_STATIONS = "number of the station"
"""The long name of that axis where a position is not one fixed number."""

_STATE, _OBSERVED, _SCALAR = ("time", "site"), ("time", "station"), ("time",)
VARIABLES = {
    "truth": Variable(_STATE, "true state"),
    "background": Variable(_STATE, "background: the forecast before the analysis"),
    "analysis": Variable(_STATE, "analysis"),
    "background_spread": Variable(_STATE, "assumed standard deviation of the background error"),
    "analysis_spread": Variable(_STATE, "assumed standard deviation of the analysis error"),
    "observation": Variable(_OBSERVED, "observation"),
    "position": Variable((*_OBSERVED, "axis"), "position of the observation"),  # Without `axis` if there is one.
    "observation_error": Variable(_OBSERVED, "observation minus H(truth)"),
    "omb": Variable(_OBSERVED, "observation minus H(background)"),
    "oma": Variable(_OBSERVED, "observation minus H(analysis)"),
    "amb": Variable(_OBSERVED, "H(analysis) minus H(background)"),
    "r": Variable(_OBSERVED, "assumed variance of the observation error"),
    "hbh": Variable(_OBSERVED, "assumed variance of the background error at the station"),
    "hah": Variable(_OBSERVED, "assumed variance of the analysis error at the station"),
    "influence": Variable(_OBSERVED, "diagonal of H K"),
    "qc_flag": Variable(_OBSERVED, "0 used, 1 clipped, 2 rejected, 3 withheld"),
    "window_end": Variable(_SCALAR, "1 at the last cycle of a window, otherwise 0"),
    "cost_background": Variable(_SCALAR, "J_b at the minimum"),
    "cost_observation": Variable(_SCALAR, "J_o at the minimum"),
    "cost_model_error": Variable(_SCALAR, "J_q at the minimum"),
    "iterations": Variable(_SCALAR, "inner or L-BFGS iterations"),
    "outer_loops": Variable(_SCALAR, "Gauss-Newton outer loops"),
    "converged": Variable(_SCALAR, "1 if the minimisation met its tolerance, otherwise 0"),
    "smoothed": Variable(_STATE, "smoothed estimate: the analysis, corrected by later observations"),
    "smoothed_spread": Variable(_STATE, "assumed standard deviation of the smoothed estimate's error"),
    "carried_background": Variable(_OBSERVED, "observation error as predicted from earlier cycles; omb is without it"),
    "carried_analysis": Variable(_OBSERVED, "that prediction as corrected by the analysis; oma is without it"),
    "r_share": Variable(_OBSERVED, "share of the error variance that earlier cycles do not predict; r includes it"),
    "smoothed_ensemble": Variable(("time", "member", "site"), "smoothed members"),
    "background_ensemble": Variable(("time", "member", "site"), "background members"),
    "analysis_ensemble": Variable(("time", "member", "site"), "analysis members"),
    "initial_truth": Variable(("site",), "true state at time 0"),
    "initial_observation": Variable(("station",), "observation at time 0"),
    "initial_position": Variable(("station", "axis"), "position of the observation at time 0"),
    "station_position": Variable(("station", "axis"), "position of the station"),
    "station_type": Variable(("station",), "number of the station's type in the attribute `types`"),
    "site_position": Variable(("site", "axis"), "position of the state variable"),
    "observation_matrix": Variable(("station", "site"), "H, the weight of each site in each observation"),
    "background_covariance": Variable(("site", "other_site"), "static B"),
    "background_covariance_row": Variable(("site",), "first row of a static B that is the same at every site"),
    "r_correlation": Variable(("station", "other_station"), "assumed correlation of the observation errors"),
    # Those that are also a number of the summary. `inflation` is without `site` if it is one number.
    **{name: Variable(one.axes, one.meaning or one.label) for name, one in QUANTITIES.items() if one.axes},
}

ALWAYS_STORED = {
    "nature": ("truth", "observation"),
    "assimilation": (
        *("background", "analysis", "background_spread", "analysis_spread", "observation"),
        *("omb", "oma", "amb", "r", "hbh", "hah", "influence", "dfs", "inflation"),
    ),
}
"""The datasets that every file of a kind has. What a method cannot give is NaN."""


def variable_of(name: str, added: Iterable[Quantity] = ()) -> Variable | None:
    """The declaration of a dataset, which a method may have added, or which is the history of an estimated option."""
    if quantity := next((one for one in added if one.name == name), None):
        return Variable(quantity.axes, quantity.meaning or quantity.label)
    if estimated := re.fullmatch(r"estimated_(\w+?)(_spread)?", name):
        meaning = "ensemble standard deviation" if estimated[2] else "estimate"
        return Variable(_SCALAR, f"{meaning} of the model's {estimated[1]}")
    return VARIABLES.get(name)


def is_reserved(name: str) -> bool:
    """Whether a result or its summary already uses the name."""
    others = (CHECKPOINT, SUMS, "file", "status", "background_variance", "analysis_variance", "verdict", "advice")
    return bool(variable_of(name) or quantity_of(name)) or name in AXES or name in others


def add_axis(file: h5py.File, name: str, values: Array, long_name: str) -> Dataset:
    make_axis(axis := store(file, name, _as_stored(values)), name, long_name)
    return axis


def add_variable(file: h5py.File, name: str, variable: Variable, values: Array) -> None:
    """A dataset of fixed size, on axes that the file already has."""
    axes = [h5o.open(file.id, axis.encode()) for axis in variable.axes[: np.ndim(values)]]
    describe(store(file, name, _as_stored(np.asarray(values))), variable.long_name, axes)


def make_axis(dataset: Dataset, name: str, long_name: str) -> None:
    h5ds.set_scale(dataset, name.encode())
    set_attributes(dataset, long_name=long_name)


def describe(dataset: Dataset, long_name: str, axes: Iterable[Dataset]) -> None:
    """Give a dataset its long name and the dimension scale of each axis."""
    set_attributes(dataset, long_name=long_name)
    for dimension, axis in enumerate(axes):
        h5ds.attach_scale(dataset, axis, dimension)


def _as_stored(values: Array) -> Array:
    return values.astype(TEXT) if values.dtype.kind in "OU" else np.asarray(values, float)
