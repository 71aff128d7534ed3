"""Forecasts from a result's stored analyses, verified against its truth and observations."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from l96run.config.estimate import option_items, with_items
from l96run.config.observation_options import instruments_in
from l96run.config.schema import Config, validate
from l96run.config.withheld import withheld_values
from l96run.experiment.positions import over_cycles
from l96run.extension import plugins
from l96run.extension.quantities import ESTIMATED
from l96run.methods.base import Problem
from l96run.methods.ensemble.base import forecast_members
from l96run.models import Model
from l96run.models.timed import When
from l96run.observations import Observer
from l96run.observations.by_type import operator_by_type
from l96run.planning.input_files import InputFiles
from l96run.planning.model_files import settle_models
from l96run.review.diagnosis import scored_from
from l96run.review.outside import require_ours
from l96run.review.repetition import require_same_inputs
from l96run.runtime.arrays import Array, ratio
from l96run.runtime.errors import InputError, SettingError, named
from l96run.runtime.streams import FORECAST, stream
from l96run.runtime.threads import computing
from l96run.storage.reader import StoredFile, reporting_damage

DEFAULT_LEAD = 40
DEFAULT_STARTS = 200


def forecast_errors(
    stored: StoredFile, lead: int | None = None, starts: int = DEFAULT_STARTS, burn_in: int | None = None
) -> dict[str, Any]:
    """Lists by lead, from 0: `rmse` against the truth, `rms_omf` against the observations, and `spread`.

    They describe the first field and the first type of observation. `fields` and `types` hold those of each.
    """
    require_ours(stored, "a forecast")
    config, H = _config_and_observer(stored)
    unknown = stored.config.get("estimate", ())
    estimated = [ESTIMATED + name for name in option_items(stored.config["model"], unknown)]
    stored.need("analysis", "observation", "truth", "window_end", "position", *estimated)
    first, cycles = scored_from(stored, burn_in), stored.header.completed
    lead = min(DEFAULT_LEAD, max(1, (cycles - first) // 2)) if lead is None else lead
    rows = np.arange(first, max(first, cycles - lead))
    if "window_end" in stored:  # Earlier in a window, an analysis has seen the future.
        rows = rows[stored["window_end"][rows] == 1]
    if not rows.size:
        raise InputError(
            f"{stored.path}: its {max(0, cycles - first)} cycles after the burn-in are too few for a lead of {lead}; "
            f"lower {named('lead')} or {named('burn_in')}"
        )
    rows = rows[np.linspace(0, rows.size - 1, min(starts, rows.size)).round().astype(int)]
    layout, types, timeline = H.layout, H.types, stored.timeline
    when = When(timeline, seed=stored.config["seed"], period=FORECAST)
    rng, has_members = stream(stored.config["seed"], "method", FORECAST), "analysis_ensemble" in stored
    bias, withheld = stored.assumed_bias, stored.config["observations"].get("withhold", [])
    of_fields, of_stations = np.zeros((2, len(layout), lead + 1)), np.zeros((2, lead + 1, bias.size))
    with stored.open() as file, computing():
        for row in rows:
            with reporting_damage(stored.path):
                members = file["analysis_ensemble"][row] if has_members else file["analysis"][row][None]
                y = file["observation"][row : row + lead + 1] - bias
                truth = file["truth"][row : row + lead + 1] if "truth" in stored else np.nan
                places = {"position": file["position"][row : row + lead + 1]} if stored.moves else {}
                model = model_at(config.model, unknown, {name: file[name][row] for name in estimated})
            y[withheld_values(withheld, stored.cycle_numbers[row : row + lead + 1], y.shape[1])] = np.nan
            means, variances = _forecast(Problem.at(model, when.later(int(row) + 1)), members, lead, rng)
            for sums, squares in zip(of_fields, ((means - truth) ** 2, variances), strict=True):
                sums += [np.sqrt(part.mean(axis=1)) for part in layout.split(squares)]
            of_stations += np.where(np.isnan(y), 0, (y - over_cycles(H, places)(means)) ** 2), ~np.isnan(y)
    fields = {
        name: {"rmse": finite_or_none(rmse), "spread": finite_or_none(spread)}
        for name, rmse, spread in zip(layout.names, *of_fields / rows.size, strict=True)
    }
    by_type = {
        name: {"rms_omf": finite_or_none(np.sqrt(ratio(*of_stations[..., part].sum(axis=-1))))}
        for name, part in zip(types.names, types.parts, strict=True)
    }
    times = [np.mean(timeline.at(rows + 1 + k) - timeline.at(rows + 1)) for k in range(lead + 1)]
    return {
        "file": stored.file_name,
        "starts": int(rows.size),
        "lead": list(range(lead + 1)),
        "time": [float(f"{time:.12g}") for time in times],
        **fields[layout.names[0]],
        **by_type[types.names[0]],
        "fields": fields,
        "types": by_type,
    }


def model_at(model: Model, estimated: Iterable[str], row: Mapping[str, Any]) -> Model:
    """The model with its estimated options at the values of one cycle."""
    items = {name.removeprefix(ESTIMATED): float(value) for name, value in row.items() if name.startswith(ESTIMATED)}
    return with_items(model, estimated, items) if items else model


def _config_and_observer(stored: StoredFile) -> tuple[Config, Observer]:
    """The model and H that the method used. No other part of the experiment has to be at hand."""
    theirs, own = stored.config["observations"], stored.header.plugins
    keys, blocks = ["model"], []
    for key, block in instruments_in(theirs).items():
        assumed = block.get("assumed", {}).get("operator")
        keys.append(f"{key}.assumed.operator" if assumed else f"{key}.operator")
        blocks.append({"assumed": {"operator": assumed}} if assumed else {"operator": block["operator"]})
    plugins.require_loaded(own, keys, stored.path)
    types = stored.types
    if types.is_declared:
        named = zip(types.names, types.fields, blocks, strict=True)
        blocks = [{"types": {name: block | {"field": field or stored.layout.names[0]} for name, field, block in named}}]
    observations = {"every": theirs["every"]} | blocks[0]
    settings = {"model": stored.config["model"], "observations": observations}
    if "inputs" in settings["model"]:  # Their dates count from the time 0 of these files.
        settings["nature"] = {"file": stored.config.get("nature", {}).get("file")}
        observations["file"] = theirs.get("file")
    try:
        config = validate(settings)
    except SettingError as error:
        raise InputError(f"{stored.path}: {error}; install the plug-in that made it") from None
    plugins.require_same(own, config, stored.path)
    files = InputFiles()
    files.given = stored.given
    settle_models(config, files)
    require_same_inputs(stored, files.digests)
    model, instruments = config.model, config.observations.instruments.values()
    operator = operator_by_type([one.assumed.operator or one.operator for one in instruments], types)
    matrix = stored.read("observation_matrix", ()) if "observation_matrix" in stored else None
    positions = model.grid.points(0 * types.numbers) if stored.positions is None else stored.positions
    return config, Observer(positions, model.grid, model.positions(), operator, None, matrix, (), stored.layout, types)


def _forecast(problem: Problem, members: Array, lead: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The mean and the variance [lead, variable]. A single state has the variance NaN."""
    means, variances = np.full((2, lead + 1, members.shape[1]), np.nan)
    for k in range(lead + 1):
        members = forecast_members(problem.later(k - 1), members, rng) if k else members
        means[k] = members.mean(axis=0)
        if len(members) > 1:
            variances[k] = members.var(axis=0, ddof=1)
    return means, variances


def finite_or_none(values: Array) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]
