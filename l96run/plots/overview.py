"""One page on one run."""

import re

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.errors import draw_errors, thinned
from l96run.plots.fields import draw_series, space_time
from l96run.plots.maps import Plane, Shading
from l96run.plots.parameters import draw_parameter, estimated_options
from l96run.plots.phase import draw_phase
from l96run.plots.run import SHOWN_CYCLES, SHOWN_SITES, Run
from l96run.plots.station_view import diagnosis_of
from l96run.plots.stations import StationPlaces
from l96run.plots.style import GREY, colour, from_zero, ink, log_scale, note, reach_of, thin
from l96run.review.diagnosis import Diagnosis
from l96run.review.words import STATISTICS
from l96run.runtime.errors import printable

VIEWS = {"estimated": "o", "assumed": "s", "actual": "^"}
"""The three views of each innovation statistic, each with its marker."""
_WIDTH = 11
_MOST_TYPES = 4
_MAPS = ("map", "error map", "rms map")


def overview(canvas: Canvas, run: Run, burn_in: int | None = None) -> None:
    whole = diagnosis_of(run.stored, burn_in)
    if run.rows == run.stored.rows and run.first_scored(burn_in) == whole["burn_in"]:
        run.once(("diagnosis", burn_in), lambda: whole)
    extras = ["effective_size"] * ("effective_size" in run) + estimated_options(run.stored)
    length = "" if run.has_range else f", {run.stored.header.completed} cycles"
    run.head(canvas, (whole["method"] + length).removeprefix("unknown, "))
    is_wide = canvas.has_room(3, _WIDTH)
    types = list(run.types().items())
    spare_rows = len(extras) + (1 + (len(types) > 2) if is_wide else 3)
    for part in canvas.each(run.scored_parts(), "field" if run.shows_truth else "type", spare_rows):
        _of_field(canvas, part, burn_in, is_wide)
    for name in extras:
        _extra(axes := canvas.mosaic([[name]], _WIDTH, [1.8])[name], run, name)
        canvas.panel_legend(axes)
    types = canvas.first_of(types, _MOST_TYPES if is_wide else 1, "type")
    columns = 4 if len(types) == 2 else 3
    *statistics, histogram, inflation = panels = canvas.panels(len(types) + 2, columns, _WIDTH / columns, 2.4)
    for axes, (name, part) in zip(statistics, types, strict=True):
        _desroziers(axes, part, burn_in, name)
    _histogram(canvas, histogram, {name: part.statistics(burn_in) for name, part in types})
    _inflation(inflation, run)
    for axes in panels:
        canvas.panel_legend(axes)
    canvas.footnote = printable(re.sub("`(.*?)`", r"‘\1’", whole["advice"]))


def _of_field(canvas: Canvas, run: Run, burn_in: int | None, is_wide: bool) -> None:
    """Draw a field's errors and state. Among several fields, or in a narrow figure, only the main panel is kept."""
    run, turned = run.of_field(run.field.name), run  # The state has the field's units, whatever a type reports.
    has_states, is_full = "analysis" in run and "background" in run, is_wide and not canvas.is_repeating
    state, height = ["state"] * 3, 2.5
    if has_states and run.is_map:
        state, height = (list(_MAPS), 2.9) if is_full else (["error map"] * 3, 4.6)
    elif has_states and run.size > 1 and not run.is_spatial and is_full:
        state[0] = "phase"
    if canvas.is_repeating:
        panels = canvas.mosaic([["errors", state[-1]]], _WIDTH, [height])
    else:
        panels = canvas.mosaic([["errors"] * 3, state], _WIDTH, [2.3, height])
    draw_errors(canvas, panels["errors"], turned, burn_in)
    if "error map" in state:
        _maps(panels, run, run.first_scored(burn_in))
    else:
        _state(panels, run)
    for name in panels.keys() - {"phase", *_MAPS}:
        canvas.panel_legend(panels[name])


def _extra(axes: Axes, run: Run, name: str) -> None:
    if name == "effective_size":
        axes.plot(*thinned(run.time(), run.history(name)), linewidth=thin())
        axes.set(title="Effective sample size", ylabel="members")
        from_zero(axes)
    else:
        draw_parameter(axes, run, name)
    run.frame_time(axes)


def _state(panels: dict[str, Axes], run: Run) -> None:
    axes, reference = panels["state"], "truth" if "truth" in run else "background"
    if "analysis" not in run or reference not in run or run.is_map:
        omb = run.stored.read("omb", (run.last_rows(SHOWN_CYCLES), run.stations))[:, :SHOWN_SITES]
        space_time(axes, run, Shading.signed("OMB", omb, reach_of(omb)))
        axes.set_ylabel("station number")
    elif run.is_spatial:
        difference = run.recent("analysis") - run.recent(reference)
        space_time(
            axes, run, Shading.signed(run.with_units(f"analysis − {reference}"), difference, reach_of(difference))
        )
        axes.set_title("" if run.has_range else f"The last {len(difference)} cycles")
    else:
        draw_series(axes, run, 0)
        axes.set_xlabel(run.time_label)
        if "phase" in panels:
            draw_phase(panels["phase"], (run, 0), (run, run.size - 1))
            panels["phase"].set_title("Phase portrait")


def _maps(panels: dict[str, Axes], run: Run, burn_in: int) -> None:
    plane, row, reference = Plane(run), run.rows - 1, "truth" if "truth" in run else "background"
    analysis, other = (run.state(name, row) for name in ("analysis", reference))
    plane.draw(panels["error map"], analysis - other, run.with_units(f"analysis − {reference}"))
    plane.mark_stations(panels["error map"], StationPlaces(run).observations(slice(row, row + 1)))
    plane.entitle(panels["error map"], f"Cycle {run.cycles}" + ", with its stations" * bool(panels["error map"].lines))
    if "map" not in panels:
        return
    plane.shade(panels["map"], Shading.of_state(run, "analysis", analysis[plane.sites], analysis[plane.sites]))
    plane.entitle(panels["map"], f"Cycle {run.cycles}")
    blocks = run.blocks("analysis", reference, first=burn_in)
    squares = sum(np.square(block["analysis"] - block[reference]).sum(axis=0) for block in blocks)
    rms = np.sqrt(squares / (run.rows - burn_in))[plane.sites]
    plane.shade(
        panels["rms map"],
        Shading(run.with_units(f"rms analysis − {reference}"), rms, (0, reach_of(rms)), is_signed=False),
    )
    plane.entitle(panels["rms map"], "After the burn-in")


def _desroziers(axes: Axes, run: Run, burn_in: int | None, name: str) -> None:
    axes.set_title(f"{name}: " * bool(name) + "Desroziers statistics")
    diagnosis = run.statistics(burn_in)
    for index, (view, marker) in enumerate(VIEWS.items()):
        values = np.array([diagnosis[f"{key}_{view}"] for key in STATISTICS], float)
        if (values > 0).any():
            shown = np.where(values > 0, values, np.nan)
            axes.plot(np.arange(4) + 0.2 * (index - 1), shown, marker, color=colour(index), label=view)
    if not axes.lines:
        note(axes, "no observation after the burn-in")
        return
    axes.set(ylabel=run.with_units("variance", 2), xlim=(-0.5, 3.5))
    axes.set_xticks(range(4), STATISTICS.values())
    log_scale(axes)
    axes.margins(y=0.1)


def _histogram(canvas: Canvas, axes: Axes, types: dict[str, Diagnosis]) -> None:
    axes.set_title("Innovations")
    reach = 4.0
    for index, (name, diagnosis) in enumerate(types.items()):
        centres, counts = diagnosis.arrays["normalised_omb"], diagnosis.arrays["omb_histogram"]
        if counts.any():
            width = centres[1] - centres[0]
            look = canvas.look(index) if len(types) > 1 else {"color": colour(0), "fill": True, "alpha": 0.6}
            edges = np.append(centres, centres[-1] + width) - width / 2
            axes.stairs(counts / (counts.sum() * width), edges, label=name or "OMB", **look)
            reach = max(reach, np.abs(centres[counts > 0]).max() + width)
    if not axes.patches:
        note(axes, "no assumed variance")
        return
    z = np.linspace(-reach, reach, 200)
    axes.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color=ink(), label="expected")
    axes.set(xlabel="OMB / assumed standard deviation", ylabel="density", xlim=(-reach, reach))


def _inflation(axes: Axes, run: Run) -> None:
    blocks = (block["inflation"] for block in run.blocks("inflation"))
    factor = np.concatenate([block.reshape(len(block), -1).mean(axis=1) for block in blocks])
    axes.set_title("Inflation")
    if not np.isfinite(factor).any():
        note(axes, "none in this method" if run.is_ours else "not known")
        return
    axes.plot(*thinned(run.time(), factor))
    axes.axhline(1, color=GREY, linestyle=":")
    axes.set(xlabel=run.time_label, ylabel="variance factor")
