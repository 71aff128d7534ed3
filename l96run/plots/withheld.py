"""Which station was withheld when, over its innovations."""

import numpy as np
from matplotlib.patches import Rectangle

from l96run.config.withheld import stretches_in, whole_stations
from l96run.plots.canvas import Canvas
from l96run.plots.run import Run
from l96run.plots.style import colour_bar, ink, signed_image
from l96run.runtime.errors import InputError

_REACH = 6.0
"""The end of the colour scale, in standard deviations. Sound innovations then stay pale."""
_MOST_STATIONS, _MOST_CYCLES = 200, 2000


def withheld(canvas: Canvas, run: Run) -> None:
    stored, count = run.stored, run.stored.shapes["station"][0]
    entries = stored.config["observations"].get("withhold")
    if not entries:
        raise InputError(f"{stored.path}: withholds nothing; `l96run diagnose --verify` finds stations to withhold")
    stored.need("omb", "r", "hbh", every_cycle=False)
    run.head(canvas, "withheld observations")
    stretches = [*((one, 0, run.cycles) for one in whole_stations(entries)), *stretches_in(entries)]
    # Of a large network, only the stations that were withheld.
    shown = np.arange(count) if count <= _MOST_STATIONS else np.unique([one[0] for one in stretches])[:_MOST_STATIONS]
    rows = slice(run.start, run.rows, -(-(run.rows - run.start) // _MOST_CYCLES))
    omb, r, hbh = (stored.read(name, (rows, shown)) for name in ("omb", "r", "hbh"))
    first, last, axes = run.cycle_numbers[0] - 0.5, run.cycles + 0.5, canvas.panel(8, 3.8)
    image = signed_image(axes, (omb / np.sqrt(r + np.nan_to_num(hbh))).T, _REACH)
    image.set_extent((first, last, shown.size - 0.5, -0.5))
    for station, begin, end in (one for one in stretches if one[0] in shown):
        corner = (begin - 0.5, int(np.searchsorted(shown, station)) - 0.5)
        axes.add_patch(Rectangle(corner, end - begin + 1, 1, fill=False, edgecolor=ink(), label="withheld"))
    axes.set(xlabel="cycle", ylabel="station", xlim=(first, last))
    if shown.size < count:
        axes.yaxis.set_major_formatter(lambda row, _: str(shown[int(np.clip(row, 0, shown.size - 1))]))
    colour_bar(image, axes, "OMB / its assumed standard deviation", extend="both")
    canvas.legend()
