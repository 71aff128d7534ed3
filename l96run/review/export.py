"""The datasets of a nature run or result, in other people's formats."""

import logging
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from l96run.inputs.formats import obs_seq, writing
from l96run.observations import Observer
from l96run.observations.operators import Identity
from l96run.planning.input_files import InputFiles
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, excerpt, suggestion
from l96run.runtime.whole_file import write_whole
from l96run.storage.draft import reporting_system_errors
from l96run.storage.layout import AXES, variable_of
from l96run.storage.reader import StoredFile

MOST_NUMBERS = 2**27
log = logging.getLogger("l96run")


def export_file(stored: StoredFile, path: Path, names: Sequence[str] = (), force: bool = False) -> list[str]:
    """Returns the names of the datasets written."""
    stored.require("nature", "assimilation")
    write = _writer(path)
    if os.path.realpath(path) == os.path.realpath(stored.path):
        raise InputError(f"{path}: is the file being exported; choose another -o")
    if not stored.shapes["time"][0]:
        raise InputError(f"{stored.path}: holds no cycle yet (status: {stored.status})")
    usual = [name for name in stored if name not in AXES] if write in (_npz, _mat) else ["observation"]
    names = list(dict.fromkeys(names or usual))
    stored.need(*names, every_cycle=False)
    for name in names:
        if name not in stored:
            raise InputError(f"--variable: {stored.path} has no dataset {excerpt(name)}; {suggestion(name, stored)}")
    if (count := sum(math.prod(stored.shapes[name]) for name in names)) > MOST_NUMBERS:
        raise InputError(
            f"{stored.path}: that is {count:,} numbers, above the limit of {MOST_NUMBERS:,}; choose fewer with "
            "--variable, or read the HDF5 file itself"
        )
    write_export(path, write(stored, names), force)
    return names


def write_export(path: Path, content: bytes, force: bool) -> None:
    with reporting_system_errors(path):
        if not force and path.is_file() and path.stat().st_size and path.read_bytes() != content:
            raise InputError(
                f"{path}: exists, and holds something else. Use -o for another name, or --force to replace it"
            )
        write_whole(path, content)


def _writer(path: Path) -> Callable[[StoredFile, list[str]], bytes]:
    by_suffix = {".csv": _csv, ".npy": _npy, ".npz": _npz, ".mat": _mat, ".out": _obs_seq}
    if path.suffix.lower() not in by_suffix and "obs_seq" not in path.name:
        raise InputError(f"{path}: its ending names the format; use .csv, .npy, .npz, .mat, or obs_seq.out for DART")
    return by_suffix.get(path.suffix.lower(), _obs_seq)


def _axes(stored: StoredFile, name: str) -> tuple[str, ...]:
    variable = variable_of(name)
    return (name,) if variable is None else variable.axes[: len(stored.shapes[name])]


def _with_axes(stored: StoredFile, names: list[str]) -> dict[str, Array]:
    at_time_0 = [f"initial_{name}" for name in names if f"initial_{name}" in stored]
    matrix = ["observation_matrix"] * ("observation" in names and "observation_matrix" in stored)
    return {name: stored[name] for name in ("time", "site", "station", *names, *at_time_0, *matrix)}


def _npz(stored: StoredFile, names: list[str]) -> bytes:
    return writing.as_npz(_with_axes(stored, names))


def _mat(stored: StoredFile, names: list[str]) -> bytes:
    return writing.as_mat(_with_axes(stored, names))


def _npy(stored: StoredFile, names: list[str]) -> bytes:
    if len(names) > 1:
        raise InputError("a .npy file holds one array; give one --variable, or write .npz")
    if names == ["observation"] and "initial_observation" in stored:
        log.warning("the observations at time 0 are left out, since a .npy file has no times; .npz and .csv keep them")
    return writing.as_npy(stored[names[0]])


def _csv(stored: StoredFile, names: list[str]) -> bytes:
    """A row for each time, and a column for each site or station of each dataset."""
    odd = [name for name in names if _axes(stored, name)[0] != "time" or len(stored.shapes[name]) > 2]
    if odd and (len(names) > 1 or len(stored.shapes[odd[0]]) > 2):
        raise InputError(f"'{odd[0]}' does not fit a table with a row for each time; write .npz, or export it alone")
    if odd:
        return writing.as_csv(None, np.atleast_2d(stored[odd[0]]))
    names = ["time", *(name for name in names if name != "time")]
    header = []
    for name in names:
        labels = stored[_axes(stored, name)[1]] if len(stored.shapes[name]) == 2 else None
        header += [name] if labels is None else [f"{name}_{np.format_float_positional(at, trim='-')}" for at in labels]
    rows = np.column_stack([stored[name] for name in names])
    if "observation" in names and "initial_observation" in stored:
        first = [
            stored[f"initial_{name}"] if f"initial_{name}" in stored else np.full(stored.shapes[name][1:], np.nan)
            for name in names[1:]
        ]
        rows = np.vstack([np.hstack([0, *first]), rows])
    return writing.as_csv(header, rows)


def _obs_seq(stored: StoredFile, names: list[str]) -> bytes:
    options, model = stored.config["observations"], stored.config["model"]
    if not {"observation"} <= set(names) <= {"observation", "truth"}:
        raise InputError("an obs_seq holds the observations, with their truth if there is one; remove --variable")
    if options["operator"]["name"] != "identity" or "observation_matrix" in stored:
        raise InputError(
            f"{stored.path}: its stations measure more than the value at a point, which an obs_seq cannot say; "
            "write .npz or .csv"
        )
    positions, copies, variance = stored["station"], {"observations": stored["observation"]}, _true_variance(stored)
    if "truth" in stored:
        H = Observer(positions, model["size"], np.arange(stored.shapes["site"][0]), Identity(), None)
        copies["truth"] = H.sample(stored["truth"])
    steps = np.rint(stored["time"] / model["dt"])
    if "initial_observation" in stored:
        true = (
            H.sample(stored["initial_truth"]) if "initial_truth" in stored else np.full(positions.size, obs_seq.MISSING)
        )
        first = {"observations": stored["initial_observation"], "truth": true}
        copies = {name: np.vstack([first[name], values]) for name, values in copies.items()}
        steps, variance = np.append(0, steps), np.vstack([_variance_at_time_0(stored, variance), variance])
    row, station = (~np.isnan(copies["observations"])).nonzero()
    if not row.size or not (variance[row, station] > 0).all():
        raise InputError(f"{stored.path}: an obs_seq needs observations, each with a variance above 0; write .npz")
    reports = {name: values[row, station] for name, values in copies.items()}
    seconds = obs_seq.SECONDS_A_STEP * steps[row]
    return "".join(
        obs_seq.obs_seq_text(seconds, positions[station], model["size"], reports, variance[row, station])
    ).encode()


def _true_variance(stored: StoredFile) -> Array:
    """[time, station]. For observations from a file, it is what the method assumed."""
    options, shape = stored.config["observations"], stored.shapes["observation"]
    if options.get("error_correlation_length") or "error_covariance" in options:
        log.warning("an obs_seq has no place for the correlations of the errors; only their variances are written")
    if "file" in options:
        if options.get("assumed", {}).keys() & {"error_variance", "error_covariance", "memory", "factor"}:
            log.warning("the variances written are those that the method assumed")
        return stored["r"]
    if "error_covariance" in options:
        return np.broadcast_to(
            InputFiles().covariance(options["error_covariance"], shape[1], "station").diagonal(), shape
        )
    return np.broadcast_to(np.array(options["error_variance"], float), shape)


def _variance_at_time_0(stored: StoredFile, later: Array) -> Array:
    """It is not stored, so each station's next one stands for it."""
    first = later[(~np.isnan(later)).argmax(axis=0), np.arange(later.shape[1])]
    if (np.abs(later - first) > 0).any() or np.isnan(first).any():
        log.warning(f"{stored.path} holds no variances for time 0; each station's next one is written")
    return np.where(np.isnan(first), np.nanmean(later), first)
