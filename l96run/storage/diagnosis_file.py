"""The arrays of a diagnosis, as a file that xarray opens."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from l96run.runtime.arrays import Array
from l96run.storage.destination import Destination
from l96run.storage.header import COMPLETE, Header
from l96run.storage.layout import AXES, NUMBERED_STATIONS, Variable, add_axis, add_variable

_AXES = AXES | {
    "type": "type of observation",
    "separation": "distance between two stations, in sites",
    "normalised_omb": "OMB in assumed standard deviations; the outer bins hold all beyond them",
    "rank": "members below the truth",
}
_BY_SUFFIX = {
    "_by_type": Variable(("type",), "over the observations of each type"),
    "_matrix": Variable(("station", "other_station"), "Desroziers matrix"),
    "_by_separation": Variable(("separation",), "Desroziers covariance by distance"),
    "_running": Variable(("time",), "running mean per observation"),
    "_series": Variable(("time",), "mean since the previous time"),
    "_rank_histogram": Variable(("rank",), "count"),
    "_histogram": Variable(("normalised_omb",), "count"),
    "_margin": Variable(("station",), "half-width of the 95% interval"),
    "_position": Variable(("station", "axis"), "in grid points"),
    "reports": Variable(("station",), "count after the burn-in"),
    "": Variable(("station",), "time mean"),
}


def save_diagnosis(path: Path, of: Header, burn_in: int, arrays: dict[str, Array], force: bool) -> None:
    header = replace(of, kind="diagnosis", config=of.config | {"burn_in": burn_in})
    destination = Destination(path, header, force)
    with destination.drafting() as draft:
        if is_numbered := "station_position" in arrays:
            add_axis(draft.file, "axis", np.arange(arrays["station_position"].shape[1]), AXES["axis"])
        for name in _AXES.keys() & arrays.keys():
            long_name = NUMBERED_STATIONS if is_numbered and name.endswith("station") else _AXES[name]
            add_axis(draft.file, name, arrays[name], long_name)
        for name in arrays.keys() - _AXES.keys():
            suffix = next(suffix for suffix in _BY_SUFFIX if name.endswith(suffix))
            axes, meaning = _BY_SUFFIX[suffix]
            long_name = f"{(name.removesuffix(suffix) or name).replace('_', ' ')}: {meaning}"
            add_variable(draft.file, name, Variable(axes, long_name), arrays[name])
        destination.publish(draft, COMPLETE, of.completed)
