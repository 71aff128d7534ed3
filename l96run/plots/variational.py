"""The classic picture of 4D-Var's windows, and the cost that a variational method minimises."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l96run.plots.canvas import Canvas
from l96run.plots.errors import thinned
from l96run.plots.fields import draw_observations
from l96run.plots.run import Run, Site
from l96run.plots.stations import StationPlaces
from l96run.plots.style import GREY, colour, from_zero, ink, log_scale, role_look, thin, whole_ticks
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, named
from l96run.stages.screen import REJECTED, WITHHELD

_WINDOWS, _LEAST_CYCLES = 3, 12
_TERMS = {
    "cost_observation": "observation term Jo",
    "cost_background": "background term Jb",
    "cost_model_error": "model error term Jq",
}


def window(canvas: Canvas, run: Run, site: Site = None, cycle: int | None = None) -> None:
    """The windows up to the one that holds `cycle`. A filter's window is one cycle."""
    stations = StationPlaces(run)
    site = stations.observed_site() if site is None else run.site(site)
    run.stored.need("background", "analysis", "window_end")
    ends = 1 + (np.flatnonzero(run.stored["window_end"]) if "window_end" in run else np.arange(run.stored.rows))
    edges = np.unique([0, *ends, run.stored.rows])
    last = int(np.searchsorted(edges, run.row_of(cycle) + 1))
    edges = edges[max(0, last - max(_WINDOWS, -(-_LEAST_CYCLES // edges[1]))) : last + 1]
    rows = slice(max(0, edges[0] - 1), edges[-1])
    time = run.time(rows)
    values = {name: run.state(name, rows, site) for name in ("truth", "background", "analysis") if name in run}
    run.head(canvas, f"{run.variable(site)}, " * (not canvas.is_repeating) + f"cycles {edges[0] + 1} to {edges[-1]}")

    axes = canvas.panel(8, 3.6)
    if "truth" in values:
        axes.plot(time, values["truth"], **role_look("truth"), label="truth")
    _draw_windows(axes, time, values, edges - rows.start)
    observed = stations.observations(slice(edges[0], edges[-1]), site)
    draw_observations(axes, time[edges[0] - rows.start :], observed, has_bars=True)
    axes.set(xlabel=run.time_label, ylabel=run.with_units(run.variable(site)))
    canvas.legend()


def _draw_windows(axes: Axes, time: Array, values: dict[str, Array], edges: Array) -> None:
    """Draw both trajectories, broken between windows. A background starts from the previous window's analysis."""
    xb, xa = values["background"], values["analysis"]
    curves: dict[str, list[tuple[float, float]]] = {"background": [], "analysis": []}
    for index, (first, end) in enumerate(zip(edges, edges[1:], strict=False)):
        origin = [(time[first - 1], xa[first - 1])] if first else []
        curves["background"] += [*origin, *zip(time[first:end], xb[first:end], strict=True), (np.nan, np.nan)]
        curves["analysis"] += [*zip(time[first:end], xa[first:end], strict=True), (np.nan, np.nan)]
        if index % 2 == 0 and np.diff(edges).max() > 1:
            start = time[first - 1] if first else 0
            axes.axvspan(start, time[end - 1], color=GREY, alpha=0.12, linewidth=0, label="every other window")
    for name, points in curves.items():
        look: dict[str, Any] = role_look(name) | {"marker": "s" if name == "background" else "o", "markersize": 2.5}
        axes.plot(*np.transpose(points), **look, label=name)
    later = slice(edges[0], None)
    axes.vlines(time[later], xb[later], xa[later], GREY, linewidth=thin(), zorder=1.6, label="increment")


def cost(canvas: Canvas, run: Run, cycle: int | None = None, burn_in: int | None = None) -> None:
    """Draw the cost at each minimum, or for one cycle its fall during the minimisation."""
    if "cost_observation" not in (*run.stored, *run.stored.left_out):
        raise InputError(
            f"{run.stored.path}: '{run.stored.config['method']['name']}' stores no cost; 3dvar, 4dvar and hybrid do"
        )
    for option, is_given in (
        ("burn_in", burn_in is not None),
        ("cycles", run.has_range),
        ("time", run.time_unit != "model"),
    ):
        if cycle is not None and is_given:
            raise InputError(f"{named(option)} does not apply to the cost of one cycle; remove it")
    axes = canvas.panel(8, 3.4)
    if cycle is None:
        _at_the_minima(canvas, axes, run, run.first_scored(burn_in))
    else:
        found = run.analysis_again(canvas, cycle, "the cost by iteration").descent()
        run.head(canvas, f"the minimisation of cycle {cycle}")
        for index, (label, values) in enumerate(_with_total(found).items()):
            axes.plot(found["iterations"], values, **canvas.look(index, has_markers=True), label=label)
        axes.set(xlabel="iteration", ylabel="cost")
        whole_ticks(axes)
    drawn = np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines])
    if np.nanmax(drawn) > 30 * np.nanmedian(drawn) > 0:
        log_scale(axes)
    else:
        from_zero(axes)
    canvas.legend()


def _with_total(terms: dict[str, Array]) -> dict[str, Array]:
    """The cost's terms by label, with their sum. A strong constraint has no term for model error."""
    shown = {label: terms[key] for key, label in _TERMS.items() if key != "cost_model_error" or np.any(terms.get(key))}
    return {"total J": np.sum(list(shown.values()), axis=0), **shown}


def _at_the_minima(canvas: Canvas, axes: Axes, run: Run, first: int) -> None:
    run.stored.need(*_TERMS, "iterations", "converged", "omb", "qc_flag")
    rows = np.flatnonzero(np.isfinite(run.history("cost_observation")))
    if not rows.size:
        raise InputError(f"{run.stored.path}: no window ends in the cycles drawn, so there is no cost")
    time, scored = run.time()[rows], rows >= min(first - run.start, rows[-1])
    curves = _with_total({key: run.history(key)[rows] for key in _TERMS if key in run})
    looks: dict[str, Any] = {label: canvas.look(index, rows.size < 40) for index, label in enumerate(curves)}
    expected = "J expected: half the observations"
    curves[expected], looks[expected] = _observations_fitted(run)[-rows.size :] / 2, {"color": ink(), "linestyle": "-."}
    for label, values in curves.items():
        look = looks[label] | {"linewidth": thin(), "label": f"{label}, mean {values[scored].mean():.3g}"}
        axes.plot(*thinned(time, values), **look)
    if (failed := run.history("converged")[rows] == 0).any():
        axes.plot(time[failed], curves["total J"][failed], "x", color=colour("fault"), label="did not converge")
    axes.set(xlabel=run.time_label, ylabel="cost at the minimum")
    run.head(canvas, f"{run.history('iterations')[rows][scored].mean():.3g} iterations a minimisation")


def _observations_fitted(run: Run) -> Array:
    """The number of observations in each minimisation. Only the weak constraint fits overlapping cycles again."""
    ends = np.flatnonzero(np.isfinite(run.stored.read("cost_observation", slice(run.rows))))
    blocks = run.drawn_part().blocks(("omb", "qc_flag"))
    used = [(~np.isnan(b["omb"]) & ~np.isin(b.get("qc_flag", 0), (REJECTED, WITHHELD))).sum(axis=1) for b in blocks]
    totals, method = np.append(0, np.concatenate(used).cumsum()), run.stored.config["method"]
    earlier = (method["window"] - 1) // method["shift"] if method.get("model_error_variance") else 0
    starts = np.concatenate([np.zeros(1 + earlier, int), ends + 1])[: ends.size]
    return totals[ends + 1] - totals[starts]
