"""One page on one run."""

import re

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.errors import draw_errors, thinned
from l96run.plots.fields import draw_series, space_time
from l96run.plots.maps import Plane, centre_of
from l96run.plots.parameters import draw_parameter, estimated_options
from l96run.plots.phase import draw_phase
from l96run.plots.run import SHOWN_SITES, Run
from l96run.plots.stations import Stations
from l96run.plots.style import GREY, colour, ink, log_scale, note, thin
from l96run.review.diagnosis import Diagnosis, diagnose_file
from l96run.review.words import STATISTICS
from l96run.runtime.errors import printable
from l96run.storage.reader import StoredFile


def overview(canvas: Canvas, stored: StoredFile, burn_in: int | None = None) -> None:
    run, whole = Run(stored), diagnose_file(stored, burn_in)
    is_whole = run.rows == stored.rows and run.first_scored(burn_in) == whole["burn_in"]
    diagnosis = whole if is_whole else run.diagnosis(burn_in)
    extras = ["effective_size"] * ("effective_size" in run) + estimated_options(stored)
    run.head(canvas, f"{diagnosis['method']}, {stored.header.completed} cycles".removeprefix("unknown, "))
    state = ["field"] * 3
    if "analysis" in run and "background" in run:
        has_phase = run.size > 1 and not run.has_field
        state = ["map", "error map", "rms map"] if run.is_map else ["phase", *state[1:]] if has_phase else state
    rows = [
        ["errors"] * 3,
        *([f"extra {name}"] * 3 for name in extras),
        state,
        ["desroziers", "histogram", "inflation"],
    ]
    panels = canvas.mosaic(rows, 11, [2.3, *[1.8] * len(extras), 2.9 if "map" in state else 2.5, 2.4])
    draw_errors(canvas, panels["errors"], run, burn_in)
    for name in extras:
        _extra(panels[f"extra {name}"], run, name)
    if "map" in state:
        _maps(panels, run, diagnosis["burn_in"])
    else:
        _state(panels, run)
    _desroziers(panels["desroziers"], diagnosis)
    _histogram(panels["histogram"], diagnosis)
    _inflation(panels["inflation"], run, diagnosis)
    for name in panels.keys() - {"phase", "map", "error map", "rms map"}:
        canvas.panel_legend(panels[name])
    canvas.footnote = printable(re.sub("`(.*?)`", r"‘\1’", whole["advice"]))


def _extra(axes: Axes, run: Run, name: str) -> None:
    if name == "effective_size":
        time = run.history("time")
        axes.plot(*thinned(time, run.history(name)), linewidth=thin())
        axes.set(title="Effective sample size", ylabel="members", xlim=(0, time[-1]), ylim=(0, None))
    else:
        draw_parameter(axes, run, name)
    axes.set_xlabel(run.time_label)


def _state(panels: dict[str, Axes], run: Run) -> None:
    axes, reference = panels["field"], "truth" if "truth" in run else "background"
    if "analysis" not in run or reference not in run or run.is_map:
        space_time(axes, run, run.recent("omb", slice(0, SHOWN_SITES)), "OMB")
        axes.set_ylabel("station number")
    elif run.has_field:
        difference = run.recent("analysis") - run.recent(reference)
        space_time(axes, run, difference, f"analysis − {reference}")
        axes.set_title(f"The last {len(difference)} cycles")
    else:
        draw_series(axes, run, 0)
        axes.set_xlabel(run.time_label)
        if "phase" in panels:
            draw_phase(panels["phase"], run, 0, run.size - 1)
            panels["phase"].set_title("Phase portrait")


def _maps(panels: dict[str, Axes], run: Run, burn_in: int) -> None:
    plane, row, reference = Plane(run), run.rows - 1, "truth" if "truth" in run else "background"
    analysis, other = (run.stored.read(name, row) for name in ("analysis", reference))
    plane.draw(panels["map"], analysis, "analysis", centre=centre_of(analysis[plane.sites]))
    plane.draw(panels["error map"], analysis - other, f"analysis − {reference}")
    plane.mark_stations(panels["error map"], Stations(run).observations(slice(row, row + 1)))
    blocks = run.drawn_part().blocks(("analysis", reference), burn_in)
    squares = sum(np.square(block["analysis"] - block[reference]).sum(axis=0) for block in blocks)
    plane.draw_unsigned(panels["rms map"], np.sqrt(squares / (run.rows - burn_in)), f"rms analysis − {reference}")
    last = f"Cycle {run.cycles}"
    titles = last, last + ", with its stations" * bool(panels["error map"].lines), "After the burn-in"
    for name, title in zip(("map", "error map", "rms map"), titles, strict=True):
        panels[name].set_title(", ".join(filter(None, [title, plane.level])))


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


def _inflation(axes: Axes, run: Run, diagnosis: Diagnosis) -> None:
    factor = diagnosis.arrays["inflation_series"]
    axes.set_title("Inflation")
    if not np.isfinite(factor).any():
        note(axes, "none in this method" if run.is_ours else "not known")
        return
    axes.plot(diagnosis.arrays["time"], factor)
    axes.axhline(1, color=GREY, linestyle=":")
    axes.set(xlabel=run.time_label, ylabel="variance factor")
