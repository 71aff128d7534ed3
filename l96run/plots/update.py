"""One analysis at one site, as Bayes' rule: the prior times the likelihood gives the posterior."""

from typing import Any

import numpy as np

from l96run.plots.canvas import Canvas
from l96run.plots.run import Run, Site
from l96run.plots.stations import StationPlaces
from l96run.plots.style import colour, digits_between, role_look
from l96run.review.words import with_interval
from l96run.stages.screen import REJECTED, WITHHELD


def update(canvas: Canvas, run: Run, site: Site = None, cycle: int | None = None) -> None:
    """Draw the background, observation and analysis as Gaussians with their stored means and spreads."""
    site = run.site(site)
    run.stored.need(
        "background", "analysis", "background_spread", "analysis_spread", "observation", "r", every_cycle=False
    )
    run.states("analysis")
    row = run.row_of(cycle)

    def at(name: str) -> float:
        return float(run.state(name, row, site))

    observed = StationPlaces(run).observations(slice(row, row + 1), site)
    unused = [{WITHHELD: "withheld ", REJECTED: "rejected "}.get(flag, "") for flag in observed.qc_flag]
    curves = [
        ("", "background", at("background"), at("background_spread")),
        *zip(unused, ["observation"] * len(unused), observed.value, observed.deviation, strict=True),
        ("", "analysis", at("analysis"), at("analysis_spread")),
    ]
    run.head(canvas, f"{run.variable(site)}, " * (not canvas.is_repeating) + f"cycle {run.stored.cycle_numbers[row]}")
    axes = canvas.panel(8, 3.2)
    for fate, role, mean, spread in curves:
        if spread > 0:
            z = np.linspace(-4, 4, 201)
            x, density = mean + spread * z, np.exp(-(z**2) / 2) / (spread * np.sqrt(2 * np.pi))
            axes.plot(x, density, **role_look(role), label=f"{fate}{role}: {with_interval(mean, spread)}")
            axes.fill_between(x, density, color=colour(role), alpha=0.15, linewidth=0)
        else:
            axes.axvline(mean, **role_look(role), label=f"{fate}{role}: {mean:.4g}")
    for height, stage, marker in ((0.03, "background", "x"), (0.08, "analysis", "|")):
        if f"{stage}_ensemble" in run:
            members = run.state(f"{stage}_ensemble", row, site)
            placed: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "label": f"{stage} members"}
            axes.plot(members, np.full(members.size, height), marker, color=colour(stage), **placed)
    if "truth" in run:
        digits = max(4, digits_between(*axes.get_xlim()) + 1)
        axes.axvline(at("truth"), **role_look("truth"), label=f"truth: {at('truth'):.{digits}g}")
    axes.set(xlabel=run.with_units(run.variable(site)), ylabel="probability density", ylim=(0, None))
    canvas.legend(has_numbers=True)
