"""One analysis at one site, as Bayes' rule: the prior times the likelihood gives the posterior."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from l96run.plots.run import Run
from l96run.plots.style import BLUE, GREEN, ORANGE, legend_below
from l96run.runtime.errors import InputError
from l96run.storage.reader import StoredFile


def update(stored: StoredFile, site: int = 0, cycle: int | None = None) -> Figure:
    """Each curve is the Gaussian with the stored mean and spread."""
    run = Run(stored)
    run.check_site(site)
    stored.need("background", "analysis", "background_spread", "analysis_spread", "observation", "r", every_cycle=False)
    run.states("analysis")
    cycle = run.cycles if cycle is None else cycle
    row = _row_of(stored, cycle)

    def at(name: str, column: int = site) -> float:
        return float(stored.read(name, (row, column)))

    reports = [(at("observation", station), at("r", station) ** 0.5) for station in run.stations_at(site)]
    curves = [
        ("background", GREEN, at("background"), at("background_spread")),
        *(("observation", ORANGE, *report) for report in reports if np.isfinite(report[0])),
        ("analysis", BLUE, at("analysis"), at("analysis_spread")),
    ]
    figure = run.figure(f"{run.variable(site)}, cycle {cycle}", 8, 4)
    axes = figure.subplots()
    for name, colour, mean, spread in curves:
        if spread > 0:
            z = np.linspace(-4, 4, 201)
            x, density = mean + spread * z, np.exp(-(z**2) / 2) / (spread * np.sqrt(2 * np.pi))
            axes.plot(x, density, color=colour, label=f"{name}: {mean:.4g} ± {spread:.3g}")
            axes.fill_between(x, density, color=colour, alpha=0.15, linewidth=0)
        else:
            axes.axvline(mean, color=colour, label=f"{name}: {mean:.4g}")
    for height, stage, colour in ((0.03, "background", GREEN), (0.08, "analysis", BLUE)):
        if f"{stage}_ensemble" in run:
            members = stored.read(f"{stage}_ensemble", (row, slice(None), site))
            placed: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "label": f"{stage} members"}
            axes.plot(members, np.full(members.size, height), "|", color=colour, markersize=9, **placed)
    if "truth" in run:
        axes.axvline(at("truth"), color="black", linestyle="--", linewidth=0.9, label=f"truth: {at('truth'):.4g}")
    axes.set(xlabel=run.variable(site), ylabel="probability density", ylim=(0, None))
    legend_below(figure, axes, 3)
    return figure


def _row_of(stored: StoredFile, cycle: int) -> int:
    cycles = stored.cycle_numbers
    if not 1 <= cycle <= stored.header.completed:
        raise InputError(f"--cycle {cycle}: the cycles of {stored.path} run from 1 to {stored.header.completed}")
    row = int(np.abs(cycles - cycle).argmin())
    if cycles[row] != cycle:
        raise InputError(f"--cycle {cycle}: output.every left it out of {stored.path}; the nearest is {cycles[row]}")
    return row
