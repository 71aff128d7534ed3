"""The B that a method assumed, beside that of its actual errors."""

from collections.abc import Iterable, Iterator

import numpy as np
from matplotlib.axes import Axes

from l96run.covariances.static import Homogeneous
from l96run.plots.canvas import Canvas
from l96run.plots.fields import draw_bars
from l96run.plots.maps import Plane
from l96run.plots.run import Run, Site
from l96run.plots.style import GREY, colour_bar, reach_of, signed_image, whole_ticks
from l96run.review.backgrounds import errors_at_window_starts, mean_covariance
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, named, printable
from l96run.storage.thinning import LeftOut

_SHOWN_SITES = 400
_ACTUAL, _AT_STARTS = "actual background errors", "actual errors at the window's start"
_MOST_CYCLES_AGAIN = 2000
Part = tuple[slice, slice]
"""The rows and columns of B that are drawn."""


def covariance(
    canvas: Canvas, run: Run, burn_in: int | None = None, site: Site = None, cycle: int | None = None
) -> None:
    """Draw the assumed and the actual B as matrices, or on a map as every site's covariance with one."""
    if site is not None and not run.is_map and not canvas.is_repeating:
        raise InputError(f"{named('site')} applies to the covariance only on a grid of two axes or more; remove it")
    site, first = run.site(site), run.first_scored(burn_in)
    size, start = run.size if run.is_map else min(run.size, _SHOWN_SITES), run.field.start
    columns = slice(start, start + size)
    part = (slice(start + site, start + site + 1) if run.is_map else columns), columns
    panels = _static(run, part)
    if cycle is not None:
        run.row_of(cycle)
        panels[f"B of cycle {cycle}"] = _own(run, cycle - 1, cycle)[part]
    traits, last = run.stored.declared.traits, min(run.cycles, first + _MOST_CYCLES_AGAIN)
    has_control = traits.static_share == 1 and traits.members is None and "window_end" in run
    try:
        if traits.carries_covariance and traits.members is None:  # As a matrix, which no file stores.
            panels["the filter's mean B" + f", to cycle {last}" * (last < run.cycles)] = _own(run, first, last)[part]
        if has_control and "truth" in run:
            panels |= _mean_products(
                ({_AT_STARTS: e} for e in errors_at_window_starts(run.stored, first, run.cycles)), part
            )
    except LeftOut:
        raise
    except InputError as error:  # The experiment cannot be run again.
        canvas.footnote = printable(f"Only what is stored is drawn. {error}.")
    if not has_control and "background" in run:
        panels |= _mean_products(_samples(run, first), part)
    if not panels:
        run.stored.need("background", "truth")
        raise InputError(f"{run.stored.path}: holds no B and no truth; run an ensemble with output.ensemble: true")
    canvas.caption = _caption(panels)
    if run.is_map:
        _on_maps(canvas, run, site, panels)
    else:
        _as_matrices(canvas, run, size, panels)


def _on_maps(canvas: Canvas, run: Run, site: int, panels: dict[str, Array]) -> None:
    plane, position = Plane(run, site), run.position(site)
    run.head(canvas, f"covariance with {run.place(position)}")
    reach = max(np.abs(row).max() for row in panels.values())
    for axes, (title, (row,)) in zip(plane.panels(canvas, len(panels), 3), panels.items(), strict=True):
        plane.draw(axes, row, run.with_units("covariance", 2), reach)
        plane.mark_site(axes, position, "the site")
        axes.set_title(title)


def _as_matrices(canvas: Canvas, run: Run, size: int, panels: dict[str, Array]) -> None:
    run.head(canvas, "" if size == run.size else f"the first {size} sites")
    *images, profile = canvas.panels(len(panels) + 1, 4, 4.1, 3.3)
    reach = max(map(reach_of, panels.values()))  # One scale, or a B that is too small would look right.
    for axes, (title, matrix) in zip(images, panels.items(), strict=True):
        colour_bar(signed_image(axes, matrix, reach), axes, run.with_units("covariance", 2))
        axes.set_title(title)
        if run.is_spatial:
            axes.set(xlabel=run.site_word, ylabel=run.site_word)
            whole_ticks(axes)
        else:
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_ticks(range(size), map(run.variable, range(size)))
    (_by_separation if run.is_spatial else _variances)(canvas, profile, run, panels)
    canvas.panel_legend(profile)


def _caption(panels: dict[str, Array]) -> str:
    if _AT_STARTS in panels:
        return "The covariance of the background errors where B applies. A good B looks like the actual one."
    if _ACTUAL not in panels:
        return "The covariance of the background errors that the method assumed."
    if len(panels) == 1:
        return "The covariance of the actual background errors: the background minus the truth."
    return "The covariance of the background errors. A good B looks like the actual one."


def _by_separation(canvas: Canvas, axes: Axes, run: Run, panels: dict[str, Array]) -> None:
    for index, (title, matrix) in enumerate(panels.items()):
        offsets = range(min(len(matrix) // 2, max(20, run.size // 10)) + 1)
        means = [matrix.diagonal(offset).mean() for offset in offsets]
        axes.plot(offsets, means, **canvas.look(index, has_markers=True), label=title)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel=f"separation ({run.site_word}s)", ylabel=run.with_units("mean covariance", 2))
    whole_ticks(axes)


def _variances(canvas: Canvas, axes: Axes, run: Run, panels: dict[str, Array]) -> None:
    draw_bars(canvas, axes, run, {title: matrix.diagonal() for title, matrix in panels.items()})
    axes.set_ylabel(run.with_units("variance", 2))


def _static(run: Run, part: Part) -> dict[str, Array]:
    if "background_covariance" in run:
        return {"static B": run.stored.read("background_covariance", part)}
    if "background_covariance_row" in run:
        row, grid = run.stored["background_covariance_row"], run.stored.grid
        B, variables = Homogeneous(row, grid.shape if row.size == grid.size else None), np.arange(row.size)
        return {"static B": B.entries(variables[part[0], None], variables[part[1]])}
    return {}


def _own(run: Run, first: int, last: int) -> Array:
    run.require_no_plugin(run.stored.header.plugins)
    return run.once(("B", first, last), lambda: mean_covariance(run.stored, first, last))


def _samples(run: Run, first: int) -> Iterator[Block]:
    for block in run.stored.blocks(("background", "truth", "background_ensemble"), first, run.rows):
        mean, samples = block["background"], {}
        if "background_ensemble" in block:
            anomalies = block["background_ensemble"] - mean[:, None]
            samples["mean ensemble B"] = anomalies / np.sqrt(anomalies.shape[1] - 1)
        yield samples | ({_ACTUAL: mean - block["truth"]} if "truth" in block else {})


def _mean_products(blocks: Iterable[Block], part: Part) -> dict[str, Array]:
    """The mean of x xᵀ over cycles, summed over any members, from blocks [cycle, (member,) variable]."""
    sums: dict[str, Array] = {}
    cycles = 0
    for block in blocks:
        for name, values in block.items():
            flat = values.reshape(-1, values.shape[-1])
            sums[name] = sums.get(name, 0) + flat[:, part[0]].T @ flat[:, part[1]]
        cycles += max(map(len, block.values()), default=0)
    return {name: total / cycles for name, total in sums.items() if cycles}
