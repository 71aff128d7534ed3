"""The states and observations that the page's slider steps through."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from l96run.plots.errors import rms_by_row
from l96run.plots.labels import model_name
from l96run.plots.maps import Plane, Shading, map_shadings
from l96run.plots.run import SHOWN_CYCLES, SHOWN_SITES, Run
from l96run.plots.stations import StationPlaces
from l96run.plots.style import SIGNED, UNSIGNED, digits_between
from l96run.runtime.arrays import Array
from l96run.stages.screen import WITHHELD

BYTES_ON_A_PAGE = 1_920_000
"""The most data in a page's replays. In Base64 that is 2.6 MB; a standard year has 1,400,000 bytes."""
_STATES = ("truth", "background", "analysis", "smoothed", "background_spread", "analysis_spread")
_MOST_STATIONS = 2 * SHOWN_SITES
_MOST_HIDDEN = 60
"""The most variables off the grid that are shown. More would take the room of the other fields' cycles."""
_LONGEST_MAP_SIDE = 72
_SHADES = 255
"""A map's value is one byte, and the last stands for a missing one."""

Replay = dict[str, Any]


def can_replay(run: Run) -> bool:
    return any(name in run for name in _STATES[:3])


def replays_of(runs: Sequence[Run]) -> list[Replay]:
    """The replays of these runs: every cycle if they fit on a page, and otherwise the same few in all runs."""
    stride = math.ceil(sum(run.cycles * _bytes_a_cycle(run) for run in runs) / BYTES_ON_A_PAGE)
    rows = [_rows(run, stride) for run in runs]
    shades = [
        map_shadings(run, part, _coarse_sites(Plane(run))[0]) if run.is_map else []
        for run, part in zip(runs, rows, strict=True)
    ]
    limits: dict[tuple[str, str], list[float]] = {}
    for run, own in zip(runs, shades, strict=True):
        for shade in own:
            limits.setdefault((_subject(run), shade.label), []).extend(shade.limits)

    def on_shared_scale(run: Run, shade: Shading) -> Shading:
        ends = limits[_subject(run), shade.label]
        return shade._replace(limits=(min(ends), max(ends)))

    return [
        _replay(run, part, [on_shared_scale(run, shade) for shade in own])
        for run, part, own in zip(runs, rows, shades, strict=True)
    ]


def _subject(run: Run) -> str:
    """A key that is equal for replays which should share their scales."""
    return f"{model_name(run.stored)} {run.field.label}"


def _shown_size(run: Run) -> int:
    return min(run.size, SHOWN_SITES if run.field.on_grid else _MOST_HIDDEN)


def _rows(run: Run, stride: int) -> slice:
    step = math.ceil(stride / run.stored.thinning.every)
    return slice(min(step, run.rows) - 1, run.rows, step)


def _bytes_a_cycle(run: Run) -> int:
    stations, move = _columns(run, run.last_rows(SHOWN_CYCLES)).size, StationPlaces(run).move
    if run.is_map:
        return 4 * _coarse_sites(Plane(run))[0].size + 8 * stations
    return 4 * (_shown_size(run) * sum(name in run for name in _STATES) + stations * (1 + move))


def _columns(run: Run, rows: slice) -> Array:
    """The stations that are somewhere in the part of the field that is shown."""
    stations = StationPlaces(run)
    if not run.is_ours:
        return np.asarray(run.shown_sites)
    places = run.along(stations.positions(rows))
    return np.flatnonzero((places < (np.inf if run.is_map else _shown_size(run))).any(axis=0))[:_MOST_STATIONS]


def _replay(run: Run, rows: slice, shades: list[Shading]) -> Replay:
    cycles = run.stored.cycle_numbers[rows]
    content, notes = _maps(run, rows, shades) if run.is_map else _curves(run, rows)
    notes += [
        f"It shows one cycle in {cycles[1] - cycles[0]}." if cycles.size > 1 and cycles[1] - cycles[0] > 1 else "",
        f"The run is {run.caveat}." if run.rows < run.stored.rows else "",
    ]
    return content | {
        "subject": _subject(run),
        "cycles": cycles.tolist(),
        "times": [float(f"{time:.12g}") for time in (*run.time(rows), run.time()[-1])],  # Then the run's end.
        "scores": [[run.with_units(label), _packed(values)] for label, values in _scores(run, rows).items()],
        "note": " ".join(filter(None, notes)),
    }


def _scores(run: Run, rows: slice) -> dict[str, Array]:
    """Each frame's RMSEs and spreads over all sites, also those that are not shown."""

    def rms(*names: str) -> Array:
        parts = (([run.state(name, part) for name in names]) for part in run.in_blocks(rows))
        return np.concatenate([rms_by_row(first - sum(others)) for first, *others in parts])

    scores = {}
    for stage in ("background", "analysis"):
        if stage in run and "truth" in run:
            scores[f"{stage} RMSE"] = rms(stage, "truth")
        if f"{stage}_spread" in run:
            scores[f"{stage} spread"] = rms(f"{stage}_spread")
    return scores


def _curves(run: Run, rows: slice) -> tuple[Replay, list[str]]:
    size, stations = _shown_size(run), StationPlaces(run)
    data = {
        name: run.state(name, rows, slice(size) if run.is_ours else run.shown_sites) for name in _STATES if name in run
    }
    data = {name: values for name, values in data.items() if np.isfinite(values).any()}
    places = run.along(stations.positions(rows))
    columns = _columns(run, rows)
    columns = columns[stations.see_the_state[columns] & ("observation" in run)]
    places = places[: None if stations.move else 1, columns] if run.is_ours else np.arange(columns.size)
    withheld = stations.read("qc_flag", rows, columns) == WITHHELD
    if columns.size:
        data["observation"] = stations.values(rows, columns)
    is_mixture = np.isnan(stations.variables) if "observation_matrix" in run else False
    is_any_elsewhere = (stations.of_field & (~stations.see_the_state | is_mixture)).any()
    notes = [
        "A band reaches two spreads to each side, and should hold the truth 95% of the time."
        * any(name.endswith("_spread") for name in data),
        f"It shows the first {size:,} of {run.size:,} {run.site_word}s." if size < run.size else "",
        "" if run.is_ours else "The values are those at the stations, in the order of their positions.",
        "Observations that are not the value at one place are left out." if is_any_elsewhere else "",
    ]
    # Single precision would lose an error of 0.01 beside a pressure of 1e5.
    sample = next(iter(data.values()))
    offset = float(np.nanmedian(sample)) if abs(np.nanmedian(sample)) > 10 * np.nanstd(sample) else 0.0
    curves = [name for name in ("truth", "observation", "background", "analysis", "smoothed") if name in data]
    return {
        "size": size,
        "title": run.with_units(f"{run.name or 'the state'} at each {run.site_word}"),
        "offset": offset,
        "variables": None if run.is_spatial else [run.with_units(run.variable(site)) for site in range(size)],
        "places": _packed(places),
        "withheld": _by_station(withheld),
        "data": {name: _packed(values - offset * (not name.endswith("_spread"))) for name, values in data.items()},
        "switches": curves + ["withheld"] * bool(withheld.any()),
    }, notes


def _coarse_sites(plane: Plane) -> tuple[Array, int]:
    step = math.ceil(max(plane.sites.shape) / _LONGEST_MAP_SIDE)
    return plane.sites[::step, ::step], step


def _maps(run: Run, rows: slice, shadings: list[Shading]) -> tuple[Replay, list[str]]:
    plane, stations = Plane(run), StationPlaces(run)
    sites, step = _coarse_sites(plane)
    maps = []
    for shading in shadings:
        low, high = shading.limits
        shades = np.rint((_SHADES - 1) * ((shading.values - low) / (high - low)).clip(0, 1))
        colours = matplotlib.colormaps[SIGNED if shading.is_signed else UNSIGNED].resampled(_SHADES)
        maps.append(
            {
                "label": shading.label,
                "limits": [low, high],
                "ends": [f"{end:.{digits_between(low, high)}g}" for end in (low, high)],
                "colours": [to_hex(colours(shade)) for shade in range(_SHADES)],
                "shades": base64.b64encode(np.nan_to_num(shades, nan=_SHADES).astype(np.uint8).tobytes()).decode(),
            }
        )
    columns = _columns(run, rows)
    is_present = np.isfinite(stations.values(rows, columns))
    across, up = (np.where(is_present, x / step, np.nan) for x in plane.project(stations.positions(rows)[:, columns]))
    withheld = stations.read("qc_flag", rows, columns) == WITHHELD
    up_name, across_name = (run.grid.axes[axis] for axis in plane.axes)
    height, width = plane.sites.shape
    notes = [
        f"{across_name} runs across and {up_name} upwards, over {width} × {height} points.",
        f"The maps are at {plane.level}." if plane.level else "",
        f"They show one point in {step} along each axis." if step > 1 else "",
    ]
    return {
        "maps": maps,
        "shape": sites.shape,
        "proportion": plane.proportion,
        "across": _packed(across),
        "up": _packed(up),
        "withheld": _by_station(withheld),
        "switches": ["observation"] * bool(np.isfinite(across).any()) + ["withheld"] * bool(withheld.any()),
    }, notes


def _by_station(withheld: Array) -> list[bool | list[int]]:
    """Whether each is withheld throughout; of one that is withheld for a stretch, those frames."""
    return [np.flatnonzero(own).tolist() if own.any() != own.all() else bool(own.all()) for own in withheld.T]


def _packed(values: Array) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype("<f4").tobytes()).decode()
