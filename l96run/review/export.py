"""The datasets of a nature run or result, in other people's formats."""

import logging
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from l96run.config.observation_options import instruments_in
from l96run.inputs.formats import obs_seq, writing
from l96run.planning.input_files import InputFiles
from l96run.review import homework
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, as_called, excerpt, named, suggestion
from l96run.runtime.whole_file import write_whole
from l96run.storage.destination import another_name_or_force
from l96run.storage.draft import reporting_system_errors
from l96run.storage.layout import AXES, variable_of
from l96run.storage.reader import StoredFile

MOST_NUMBERS = 2**27
log = logging.getLogger("l96run")


def export_file(stored: StoredFile, path: Path, names: Sequence[str] = (), force: bool = False) -> list[str]:
    """Write datasets in the format of the path's ending, and return their names."""
    stored.require("nature", "assimilation")
    write = _writer(path)
    if os.path.realpath(path) == os.path.realpath(stored.path):
        raise InputError(f"{path}: is the file being exported; choose another {named('output')}")
    if not stored.shapes["time"][0]:
        raise InputError(f"{stored.path}: holds no cycle yet (status: {stored.status})")
    if stored.kind == "assimilation" and (set(names) & homework.AXES.keys() or (not names and write in (_npz, _mat))):
        stored = _with_start(stored, is_needed=bool(names))
    usual = [name for name in stored if name not in AXES] if write in (_npz, _mat) else ["observation"]
    names = list(dict.fromkeys(names or usual))
    stored.need(*names, every_cycle=False)
    for name in names:
        if name not in stored and name in homework.AXES and stored.kind == "nature":
            raise InputError(f"{stored.path}: is a nature run, and '{name}' depends on the method; export a result")
        if name not in stored:
            raise InputError(
                f"{_variables()}: {stored.path} has no dataset {excerpt(name)}; {suggestion(name, stored)}"
            )
    if (count := sum(math.prod(stored.shapes[name]) for name in names)) > MOST_NUMBERS:
        raise InputError(
            f"{stored.path}: that is {count:,} numbers, above the limit of {MOST_NUMBERS:,}; choose fewer with "
            f"{_variables()}, or read the HDF5 file itself"
        )
    write_export(path, write(stored, names), force)
    return names


def _with_start(stored: StoredFile, is_needed: bool) -> StoredFile:
    try:
        whole = homework.WithStart(stored)
    except InputError as error:
        if is_needed:
            raise
        log.info(f"the start is left out: {error}")
        return stored
    return whole if is_needed or sum(map(math.prod, whole.shapes.values())) <= MOST_NUMBERS else stored


def write_export(path: Path, content: bytes, force: bool) -> None:
    with reporting_system_errors(path):
        if not force and path.is_file() and path.stat().st_size and path.read_bytes() != content:
            raise InputError(f"{path}: exists, and holds something else. Use {another_name_or_force('replace it')}")
        write_whole(path, content)


def _variables() -> str:
    return as_called("--variable", "variables")


def _writer(path: Path) -> Callable[[StoredFile, list[str]], bytes]:
    by_suffix = {".csv": _csv, ".npy": _npy, ".npz": _npz, ".mat": _mat, ".out": _obs_seq}
    if path.suffix.lower() not in by_suffix and "obs_seq" not in path.name:
        raise InputError(f"{path}: its ending names the format; use .csv, .npy, .npz, .mat, or obs_seq.out for DART")
    return by_suffix.get(path.suffix.lower(), _obs_seq)


def _axes(stored: StoredFile, name: str) -> tuple[str, ...]:
    if name in homework.AXES:
        return homework.AXES[name]
    variable = variable_of(name, stored.added_quantities)
    return (name,) if variable is None else variable.axes[: len(stored.shapes[name])]


def _with_axes(stored: StoredFile, names: list[str]) -> dict[str, Array]:
    at_time_0 = [f"initial_{name}" for name in names if f"initial_{name}" in stored]
    matrix = ["observation_matrix"] * ("observation" in names and "observation_matrix" in stored)
    places = [name for name in ("station_position", "position", "initial_position") if name in stored]
    places *= any("station" in _axes(stored, name) for name in names)
    arrays = {
        name: _on_grid(stored, name) for name in ("time", "site", "station", *names, *at_time_0, *matrix, *places)
    }
    layout, types = stored.layout, stored.types
    for name in [name for name in names if len(layout) > 1 and _is_state(stored, name)]:
        for field, values in zip(layout, layout.split(arrays[name]), strict=True):
            shape = stored.grid.shape if field.on_grid else (field.size,)
            arrays.setdefault(f"{name}_{field.name}", values.reshape(*values.shape[:-1], *shape))
    if layout.is_declared:
        arrays |= {"field": np.array(layout.names), "units": np.array([field.units for field in layout])}
    return arrays | ({"type": types.per_station(types.names)} if types.is_declared else {})


def _is_state(stored: StoredFile, name: str) -> bool:
    return name != "site" and _axes(stored, name)[-1] == "site" and "station" not in _axes(stored, name)


def _on_grid(stored: StoredFile, name: str) -> Array:
    """A dataset, with the grid's axes such as [time, y, x] if it is a state."""
    values, grid = stored[name], stored.grid
    is_field = name != "site" and _axes(stored, name)[-1] == "site" and values.shape[-1] == grid.size
    return values.reshape(*values.shape[:-1], *grid.shape) if is_field else values


def _npz(stored: StoredFile, names: list[str]) -> bytes:
    return writing.as_npz(_with_axes(stored, names))


def _mat(stored: StoredFile, names: list[str]) -> bytes:
    return writing.as_mat(_with_axes(stored, names))


def _npy(stored: StoredFile, names: list[str]) -> bytes:
    if len(names) > 1:
        raise InputError(f"a .npy file holds one array; name one in {_variables()}, or write .npz")
    if names == ["observation"] and "initial_observation" in stored:
        log.warning("the observations at time 0 are left out, since a .npy file has no times; .npz and .csv keep them")
    if stored.moves and "station" in _axes(stored, names[0]) and "position" not in names[0]:
        log.warning("the stations move, and a .npy file has no place for their positions; .npz and .csv keep them")
    return writing.as_npy(_on_grid(stored, names[0]))


def _csv(stored: StoredFile, names: list[str]) -> bytes:
    """A row for each time, and a column for each site or station of each dataset."""
    if stored.moves and any(_axes(stored, name)[:2] == ("time", "station") for name in names):
        return _long_csv(stored, names)
    odd = [name for name in names if _axes(stored, name)[0] != "time" or len(stored.shapes[name]) > 2]
    if odd and (len(names) > 1 or len(stored.shapes[odd[0]]) > 2):
        raise InputError(f"'{odd[0]}' does not fit a table with a row for each time; write .npz, or export it alone")
    if odd:
        return writing.as_csv(None, np.atleast_2d(stored[odd[0]]))
    names = ["time", *(name for name in names if name != "time")]
    header = []
    for name in names:
        header += _titles(stored, name) if len(stored.shapes[name]) == 2 else [name]
    from_0 = "observation" in names and "initial_observation" in stored
    return writing.as_csv(header, np.column_stack([_from_time_0(stored, name, from_0) for name in names]))


def _titles(stored: StoredFile, name: str) -> list[str]:
    """A dataset's column titles: 'name_POSITION', or with declared fields or types 'name.FIELD_POSITION (units)'."""
    axis, layout = _axes(stored, name)[1], stored.layout
    positions = stored[f"{axis}_position" if f"{axis}_position" in stored else axis]
    groups, units = np.full(len(positions), ""), np.full(len(positions), "")
    if axis == "site" and layout.is_declared:
        groups, units = layout.per_variable([[f".{one.name}" for one in layout], [one.units for one in layout]])
        positions = positions - layout.per_variable([one.start for one in layout]) if positions.ndim == 1 else positions
    elif axis == "station" and stored.types.is_declared:
        groups = stored.types.per_station([f".{one}" for one in stored.types.names])
    return [
        f"{name}{group}_{'_'.join(np.format_float_positional(x, trim='-') for x in np.ravel(at))}"
        + f" ({unit})" * (bool(unit) and name != "inflation")
        for group, at, unit in zip(groups, positions, units, strict=True)
    ]


def _long_csv(stored: StoredFile, names: list[str]) -> bytes:
    """Stations that move get a row for each observation."""
    names = [name for name in names if name not in ("time", "position")]
    if odd := [name for name in names if _axes(stored, name) != ("time", "station")]:
        raise InputError(
            f"the stations move, so the table has a row for each observation, and '{odd[0]}' does not fit it; "
            "write .npz, or export it alone"
        )
    from_0 = "observation" in names and "initial_observation" in stored
    time, positions = _from_time_0(stored, "time", from_0), _from_time_0(stored, "position", from_0)
    row, slot = (~np.isnan(stored.grid.split(positions)[0])).nonzero()
    columns = [time[row], positions[row, slot], *(_from_time_0(stored, name, from_0)[row, slot] for name in names)]
    axes = stored.grid.axes if stored.grid.ndim > 1 else ("site",)
    types = stored.types.per_station(stored.types.names)[slot] if stored.types.is_declared else None
    return writing.as_csv(["time", *axes, *names] + ["type"] * (types is not None), np.column_stack(columns), types)


def _from_time_0(stored: StoredFile, name: str, wanted: bool = True) -> Array:
    """A dataset, if `wanted` with a first row for time 0. That row is NaN if the result has none."""
    values = stored[name]
    if not wanted:
        return values
    absent = 0 if name == "time" else np.nan
    first = stored.read(f"initial_{name}", ()) if f"initial_{name}" in stored else absent
    return np.concatenate([np.broadcast_to(first, (1, *values.shape[1:])), values])


def _obs_seq(stored: StoredFile, names: list[str]) -> bytes:
    (options, *others), model = instruments_in(stored.config["observations"]).values(), stored.config["model"]
    if others or (stored.types.is_declared and stored.types.fields[0] != stored.layout.names[0]):
        raise InputError(f"{stored.path}: our obs_seq holds one type of observation, of the first field; write .csv")
    if not {"observation"} <= set(names) <= {"observation", "truth"}:
        raise InputError(f"an obs_seq holds the observations, with their truth if there is one; remove {_variables()}")
    if options["operator"]["name"] != "identity" or "observation_matrix" in stored:
        raise InputError(
            f"{stored.path}: its stations measure more than the value at a point, which an obs_seq cannot say; "
            "write .npz or .csv"
        )
    if not stored.grid.is_ring:
        raise InputError(
            f"{stored.path}: is on a {stored.grid}, and an obs_seq's locations lie on a circle; write .csv"
        )
    from_0, variance = "initial_observation" in stored, _true_variance(stored)
    values = _from_time_0(stored, "observation", from_0)
    variance = np.vstack([_variance_at_time_0(stored, variance), variance]) if from_0 else variance
    row, station = (~np.isnan(values)).nonzero()
    if not row.size or not (variance[row, station] > 0).all():
        raise InputError(f"{stored.path}: an obs_seq needs observations, each with a variance above 0; write .npz")
    fixed = stored.positions
    sites = _from_time_0(stored, "position", from_0)[row, station] if fixed is None else fixed[station]
    copies = {"observations": values[row, station]}
    if "truth" in stored:
        corners, weights = stored.grid.interpolation(sites)
        true = (weights * _from_time_0(stored, "truth", from_0)[row, corners]).sum(axis=0)
        copies["truth"] = np.nan_to_num(true, nan=obs_seq.MISSING)
    seconds = (obs_seq.SECONDS_A_STEP * _from_time_0(stored, "time", from_0) / model["dt"])[row]
    if not np.allclose(seconds, seconds := np.rint(seconds), rtol=1e-12, atol=1e-3):
        raise InputError(f"{stored.path}: its uneven times are not whole seconds, as DART's are; export it as .csv")
    return "".join(obs_seq.obs_seq_text(seconds, sites, model["size"], copies, variance[row, station])).encode()


def _true_variance(stored: StoredFile) -> Array:
    """The observations' error variances [time, station]. For those from a file, they are the assumed ones."""
    (options,), shape = instruments_in(stored.config["observations"]).values(), stored.shapes["observation"]
    if options.get("error_correlation_length") or "error_covariance" in options:
        log.warning("an obs_seq has no place for the correlations of the errors; only their variances are written")
    if "file" in stored.config["observations"]:
        if options.get("assumed", {}).keys() & {"error_variance", "error_covariance", "memory", "factor"}:
            log.warning("the variances written are those that the method assumed")
        return stored["r"]
    if "error_covariance" in options:
        return np.broadcast_to(
            InputFiles().covariance(options["error_covariance"], shape[1], "station").diagonal(), shape
        )
    return np.broadcast_to(np.array(options["error_variance"], float), shape)


def _variance_at_time_0(stored: StoredFile, later: Array) -> Array:
    """The variances at time 0. They are not stored, so each station's next one stands in."""
    first = later[(~np.isnan(later)).argmax(axis=0), np.arange(later.shape[1])]
    if (np.abs(later - first) > 0).any() or np.isnan(first).any():
        log.warning(f"{stored.path} holds no variances for time 0; each station's next one is written")
    return np.where(np.isnan(first), np.nanmean(later), first)
