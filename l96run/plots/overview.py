"""One page on one run."""

import re

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.errors import draw_errors, thinned
from l96run.plots.fields import draw_series, space_time
from l96run.plots.maps import Field, Plane, centre_of
from l96run.plots.parameters import draw_parameter, estimated_options
from l96run.plots.phase import draw_phase
from l96run.plots.run import SHOWN_SITES, Run
from l96run.plots.stations import Stations
from l96run.plots.style import GREY, colour, from_zero, ink, log_scale, note, reach_of, thin
from l96run.review.diagnosis import Diagnosis, diagnose_file
from l96run.review.words import STATISTICS
from l96run.runtime.errors import printable

_WIDTH = 11
_MAPS = ("map", "error map", "rms map")


def overview(canvas: Canvas, run: Run, burn_in: int | None = None) -> None:
    whole = diagnose_file(run.stored, burn_in)
    is_whole = run.rows == run.stored.rows and run.first_scored(burn_in) == whole["burn_in"]
    diagnosis = whole if is_whole else run.diagnosis(burn_in)
    extras = ["effective_size"] * ("effective_size" in run) + estimated_options(run.stored)
    run.head(
        canvas,
        (diagnosis["method"] + f", {run.stored.header.completed} cycles" * (not run.has_range)).removeprefix(
            "unknown, "
        ),
    )
    state, state_height = _state_row(run, canvas.has_room(3, _WIDTH))
    rows = [
        ["errors"] * 3,
        *([f"extra {name}"] * 3 for name in extras),
        state,
        ["desroziers", "histogram", "inflation"],
    ]
    panels = canvas.mosaic(rows, _WIDTH, [2.3, *[1.8] * len(extras), state_height, 2.4])
    draw_errors(canvas, panels["errors"], run, burn_in)
    for name in extras:
        _extra(panels[f"extra {name}"], run, name)
    if "error map" in state:
        _maps(panels, run, diagnosis["burn_in"])
    else:
        _state(panels, run)
    _desroziers(panels["desroziers"], diagnosis)
    _histogram(panels["histogram"], diagnosis)
    _inflation(panels["inflation"], run)
    for name in panels.keys() - {"phase", *_MAPS}:
        canvas.panel_legend(panels[name])
    canvas.footnote = printable(re.sub("`(.*?)`", r"‘\1’", whole["advice"]))


def _state_row(run: Run, is_wide: bool) -> tuple[list[str], float]:
    """Its panels and its height. A narrow figure keeps only the most telling one, so that it fits a page."""
    if "analysis" in run and "background" in run:
        if run.is_map:
            return (list(_MAPS), 2.9) if is_wide else (["error map"] * 3, 4.6)
        if run.size > 1 and not run.has_field and is_wide:
            return ["phase", "field", "field"], 2.5
    return ["field"] * 3, 2.5


def _extra(axes: Axes, run: Run, name: str) -> None:
    if name == "effective_size":
        axes.plot(*thinned(run.time(), run.history(name)), linewidth=thin())
        axes.set(title="Effective sample size", ylabel="members")
        from_zero(axes)
    else:
        draw_parameter(axes, run, name)
    run.frame_time(axes)


def _state(panels: dict[str, Axes], run: Run) -> None:
    axes, reference = panels["field"], "truth" if "truth" in run else "background"
    if "analysis" not in run or reference not in run or run.is_map:
        space_time(axes, run, run.recent("omb", slice(0, SHOWN_SITES)), "OMB")
        axes.set_ylabel("station number")
    elif run.has_field:
        difference = run.recent("analysis") - run.recent(reference)
        space_time(axes, run, difference, f"analysis − {reference}")
        axes.set_title("" if run.has_range else f"The last {len(difference)} cycles")
    else:
        draw_series(axes, run, 0)
        axes.set_xlabel(run.time_label)
        if "phase" in panels:
            draw_phase(panels["phase"], run, 0, run.size - 1)
            panels["phase"].set_title("Phase portrait")


def _maps(panels: dict[str, Axes], run: Run, burn_in: int) -> None:
    plane, row, reference = Plane(run), run.rows - 1, "truth" if "truth" in run else "background"
    analysis, other = (run.stored.read(name, row) for name in ("analysis", reference))
    plane.draw(panels["error map"], analysis - other, f"analysis − {reference}")
    plane.mark_stations(panels["error map"], Stations(run).observations(slice(row, row + 1)))
    plane.entitle(panels["error map"], f"Cycle {run.cycles}" + ", with its stations" * bool(panels["error map"].lines))
    if "map" not in panels:
        return
    plane.draw(panels["map"], analysis, "analysis", centre=centre_of(analysis[plane.sites]))
    plane.entitle(panels["map"], f"Cycle {run.cycles}")
    blocks = run.drawn_part().blocks(("analysis", reference), burn_in)
    squares = sum(np.square(block["analysis"] - block[reference]).sum(axis=0) for block in blocks)
    rms = np.sqrt(squares / (run.rows - burn_in))[plane.sites]
    plane.draw_field(panels["rms map"], Field(f"rms analysis − {reference}", rms, (0, reach_of(rms)), is_signed=False))
    plane.entitle(panels["rms map"], "After the burn-in")


def _desroziers(axes: Axes, diagnosis: Diagnosis) -> None:
    axes.set_title("Desroziers statistics")
    for index, (view, marker) in enumerate({"estimated": "o", "assumed": "s", "actual": "^"}.items()):
        values = np.array([diagnosis[f"{name}_{view}"] for name in STATISTICS], float)
        if (values > 0).any():
            shown = np.where(values > 0, values, np.nan)
            axes.plot(np.arange(4) + 0.2 * (index - 1), shown, marker, color=colour(index), label=view)
    if not axes.lines:
        note(axes, "no observation after the burn-in")
        return
    axes.set(ylabel="variance", xlim=(-0.5, 3.5))
    axes.set_xticks(range(4), STATISTICS.values())
    log_scale(axes)
    axes.margins(y=0.1)


def _histogram(axes: Axes, diagnosis: Diagnosis) -> None:
    centres, counts = diagnosis.arrays["normalised_omb"], diagnosis.arrays["omb_histogram"]
    axes.set_title("Innovations")
    if not counts.any():
        note(axes, "no assumed variance")
        return
    width = centres[1] - centres[0]
    axes.bar(centres, counts / (counts.sum() * width), width, color=colour(0), alpha=0.6, label="OMB")
    axes.plot(centres, np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi), color=ink(), label="expected")
    reach = max(4.0, np.abs(centres[counts > 0]).max() + width)
    axes.set(xlabel="OMB / assumed standard deviation", ylabel="density", xlim=(-reach, reach))


def _inflation(axes: Axes, run: Run) -> None:
    factor = np.concatenate(
        [block["inflation"].reshape(len(block["inflation"]), -1).mean(axis=1) for block in run.blocks("inflation")]
    )
    axes.set_title("Inflation")
    if not np.isfinite(factor).any():
        note(axes, "none in this method" if run.is_ours else "not known")
        return
    axes.plot(*thinned(run.time(), factor))
    axes.axhline(1, color=GREY, linestyle=":")
    axes.set(xlabel=run.time_label, ylabel="variance factor")
