"""Forecasts from a result's stored analyses, verified against its truth and observations."""

from typing import Any

import numpy as np

from l96run.arrays import Array, ratio
from l96run.config.schema import validate
from l96run.errors import InputError, SettingError
from l96run.methods.base import Problem
from l96run.methods.ensemble.base import forecast_members
from l96run.observations import Observer
from l96run.review.diagnosis import scored_from
from l96run.storage.reader import StoredFile, reporting_damage
from l96run.streams import FORECAST, stream
from l96run.threads import computing

DEFAULT_LEAD = 40
DEFAULT_STARTS = 200


def forecast_errors(
    stored: StoredFile, lead: int | None = None, starts: int = DEFAULT_STARTS, burn_in: int | None = None
) -> dict[str, Any]:
    """Lists by lead, from 0: `rmse` against the truth, `rms_omf` against the observations, and `spread`."""
    stored.require("assimilation")
    first, cycles = scored_from(stored, burn_in), stored.header.completed
    lead = min(DEFAULT_LEAD, max(1, (cycles - first) // 2)) if lead is None else lead
    rows = np.arange(first, max(first, cycles - lead))
    if "window_end" in stored:  # Earlier in a window, an analysis has seen the future.
        rows = rows[stored["window_end"][rows] == 1]
    if not rows.size:
        raise InputError(
            f"{stored.path}: its {max(0, cycles - first)} cycles after the burn-in are too few for a lead of {lead}; "
            "lower --lead or --burn-in"
        )
    rows = rows[np.linspace(0, rows.size - 1, min(starts, rows.size)).round().astype(int)]
    problem, H = _model_and_observer(stored)
    rng, has_members = stream(stored.config["seed"], "method", FORECAST), "analysis_ensemble" in stored
    sums = np.zeros((4, lead + 1))
    with stored.open() as file, computing():
        for row in rows:
            with reporting_damage(stored.path):
                members = file["analysis_ensemble"][row] if has_members else file["analysis"][row][None]
                y = file["observation"][row : row + lead + 1]
                truth = file["truth"][row : row + lead + 1] if "truth" in stored else np.nan
            means, spread = _forecast(problem, members, lead, rng)
            rmse = np.sqrt(((means - truth) ** 2).mean(axis=1))
            sums += (
                rmse,
                spread,
                np.where(np.isnan(y), 0, (y - H(means)) ** 2).sum(axis=1),
                (~np.isnan(y)).sum(axis=1),
            )
    interval = problem.model.dt * problem.steps
    return {
        "file": str(stored.path),
        "starts": int(rows.size),
        "lead": list(range(lead + 1)),
        "time": [round(k * interval, 12) for k in range(lead + 1)],
        "rmse": _finite_or_none(sums[0] / rows.size),
        "spread": _finite_or_none(sums[1] / rows.size),
        "rms_omf": _finite_or_none(np.sqrt(ratio(sums[2], sums[3]))),
    }


def _model_and_observer(stored: StoredFile) -> tuple[Problem, Observer]:
    observations = {key: stored.config["observations"][key] for key in ("every", "operator")}
    try:
        config = validate({"model": stored.config["model"], "observations": observations})
    except SettingError as error:
        raise InputError(f"{stored.path}: {error}; install the plug-in that made it") from None
    model = config.model
    H = Observer(stored["station"], model.size, model.positions(), config.observations.operator, None)
    return Problem(model, config.observations.every), H


def _forecast(problem: Problem, members: Array, lead: int, rng: np.random.Generator) -> tuple[Array, Array]:
    means, spread = np.empty((lead + 1, members.shape[1])), np.full(lead + 1, np.nan)
    for k in range(lead + 1):
        members = forecast_members(problem, members, rng) if k else members
        means[k] = members.mean(axis=0)
        if len(members) > 1:
            spread[k] = np.sqrt(members.var(axis=0, ddof=1).mean())
    return means, spread


def _finite_or_none(values: Array) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]
