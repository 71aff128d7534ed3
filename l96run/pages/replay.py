"""The states and observations that the page's slider steps through."""

import base64
import math
from typing import Any

import numpy as np

from l96run.plots.run import SHOWN_SITES, Run
from l96run.plots.stations import Stations
from l96run.runtime.arrays import Array

VALUES_ON_A_PAGE = 480_000
"""As single-precision numbers in Base64 they take 2.6 MB. A standard year has 350,000."""
_STATES = ("truth", "background", "analysis", "smoothed", "background_spread", "analysis_spread")


def replay_of(run: Run, most_values: int) -> dict[str, Any] | None:
    """Every cycle if they fit in `most_values`, and otherwise every few."""
    stored, size = run.stored, min(run.size, SHOWN_SITES)
    names = [name for name in _STATES if name in run]
    if not {"truth", "background", "analysis"} & set(names):
        return None
    run.observed_sites = Stations(run).variables
    stations = np.flatnonzero(run.observed_sites < size)[: 2 * SHOWN_SITES] if run.is_ours else run.shown_sites
    positions = run.observed_sites[stations] if run.is_ours else np.arange(size)
    stations = stations if "observation" in run else stations[:0]
    frames = max(2, most_values // (size * len(names) + stations.size))
    stride = math.ceil(run.rows / frames)
    rows = slice((run.rows - 1) % stride, run.rows, stride)
    data = {name: _packed(stored.read(name, (rows, run.shown_sites))) for name in names}
    if stations.size:
        data["observation"] = _packed(stored.read("observation", (rows, stations)))
    cycles = stored.cycle_numbers[rows]
    notes = [
        f"It shows one cycle in {cycles[1] - cycles[0]}." if cycles.size > 1 and cycles[1] - cycles[0] > 1 else "",
        f"It shows the first {size:,} of {run.size:,} sites." if size < run.size else "",
        "" if run.is_ours else "The values are those at the stations, in the order of their positions.",
        "The hidden variables are left out." if run.hidden else "",
        "Observations that are not the value at one place are left out." if np.isnan(run.observed_sites).any() else "",
        f"The run is {run.caveat}." if run.rows < stored.rows else "",
    ]
    return {
        "cycles": cycles.tolist(),
        "interval": float(stored["time"][0] / stored.cycle_numbers[0]),
        "size": size,
        "variables": None if run.has_field else [run.variable(site) for site in range(size)],
        "stations": positions[: stations.size].tolist(),
        "data": data,
        "note": " ".join(filter(None, notes)),
    }


def _packed(values: Array) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype("<f4").tobytes()).decode()
