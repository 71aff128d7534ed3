"""Figures from stored files."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from matplotlib.figure import Figure

from l96run.inputs.layouts.innovations.choices import Choices
from l96run.inputs.layouts.innovations.reading import is_path
from l96run.plots import (
    covariance,
    errors,
    fields,
    increment,
    maps,
    overview,
    parameters,
    phase,
    quantities,
    statistics,
    sweeps,
    systems,
    tuning,
    update,
    variational,
    withheld,
    worth,
)
from l96run.plots.canvas import Canvas, check_figure_name, save
from l96run.plots.labels import is_in_memory
from l96run.plots.run import FEWEST_SITES, Run
from l96run.plots.station_view import StationView
from l96run.review.outside import OtherSystem, open_any, require_ours
from l96run.runtime.errors import InputError, excerpt, named, suggestion
from l96run.storage.reader import StoredFile
from l96run.storage.tuning_file import record_path


class Kind(NamedTuple):
    draw: Callable[..., None]
    caption: str
    files: tuple[str, ...] = ("assimilation",)
    options: tuple[str, ...] = ("burn_in",)
    takes_several: bool = False
    each: Literal["field", "type"] | None = None
    """Whether `draw` shows one field or one type of observation, and so is called for each."""
    takes_outside: bool = True
    """Whether another system's output holds enough for it."""


_WITH_STATES = ("assimilation", "nature")
_OF_A_SPAN = ("burn_in", "cycles")
_AGAINST_TIME = (*_OF_A_SPAN, "time")
_AT_A_POINT = ("site", "cycle", "field")
_OF_ERRORS = (*_AGAINST_TIME, "field", "type")
KINDS = {
    "overview": Kind(
        overview.overview,
        "In a well set filter the spread follows the error, and the estimated variances meet the assumed ones.",
        options=_OF_ERRORS,
    ),
    "rmse": Kind(errors.rmse, "The error at each cycle.", options=_OF_ERRORS, takes_several=True),
    "consistency": Kind(
        errors.consistency,
        "The assumed over the observed size of the innovations. Below 1 the method is overconfident.",
        options=(*_AGAINST_TIME, "type"),
        takes_several=True,
    ),
    "hovmoller": Kind(
        fields.hovmoller,
        "The state at every site, over the last cycles.",
        _WITH_STATES,
        ("cycles", "time", "field"),
        each="field",
    ),
    "map": Kind(maps.maps, "The state and the stations at one cycle.", _WITH_STATES, _AT_A_POINT, takes_outside=False),
    "series": Kind(
        fields.series,
        "Single variables over the last cycles.",
        _WITH_STATES,
        ("site", "cycles", "time", "field"),
        each="field",
    ),
    "phase": Kind(phase.phase, "One variable against another.", _WITH_STATES, ("site", "cycles", "field")),
    "update": Kind(update.update, "One analysis at one site.", options=_AT_A_POINT, each="field"),
    "window": Kind(
        variational.window,
        "In each window the analysis is drawn from the background towards the observations.",
        options=(*_AT_A_POINT, "time"),
        each="field",
        takes_outside=False,
    ),
    "cost": Kind(
        variational.cost,
        "If B and R are right, the cost at the minimum is half the number of observations.",
        options=("cycle", *_AGAINST_TIME),
        takes_outside=False,
    ),
    "increment": Kind(
        increment.increment,
        "What one observation does to every site.",
        options=(*_AT_A_POINT, "type"),
        takes_outside=False,
    ),
    "parameters": Kind(
        parameters.parameters,
        "The model's options that were estimated with the state.",
        options=("cycles", "time"),
        takes_outside=False,
    ),
    "added": Kind(
        quantities.added, "The datasets that the method adds.", options=("cycles", "time"), takes_outside=False
    ),
    "withheld": Kind(
        withheld.withheld,
        "A faulty station stands out in its box, while its neighbours stay pale.",
        options=("cycles",),
        takes_outside=False,
    ),
    "matrices": Kind(
        statistics.matrices,
        "Covariances between stations, from the innovations alone. Independent observation errors give a diagonal R.",
        options=(*_OF_A_SPAN, "type"),
        each="type",
    ),
    "triangle": Kind(
        statistics.triangle,
        "Truth, background, observation and analysis at their rms distances.",
        options=(*_OF_A_SPAN, "type"),
        each="type",
    ),
    "covariance": Kind(
        covariance.covariance,
        "The covariance of the background errors.",
        options=(*_OF_A_SPAN, *_AT_A_POINT),
        each="field",
        takes_outside=False,
    ),
    "ranks": Kind(
        statistics.ranks,
        "Flat is reliable. A U means too little spread, and a dome too much.",
        options=(*_OF_A_SPAN, "field"),
        each="field",
        takes_outside=False,
    ),
    "forecast": Kind(
        errors.forecast,
        "How a forecast's error grows.",
        options=("lead", "burn_in", "time", "field", "type"),
        takes_several=True,
        takes_outside=False,
    ),
    "influence": Kind(worth.influence, "How far each observation moves the analysis.", options=("burn_in", "type")),
    "impact": Kind(
        worth.impact,
        "Each station's effect on a forecast's error.",
        options=("lead", "burn_in", "field", "type"),
        takes_outside=False,
    ),
    "types": Kind(systems.types, "In a well set system the mean OMB is near 0, and each ratio is near 1."),
    "evolution": Kind(systems.evolution, "The rms OMB should follow the expected one."),
    "profile": Kind(systems.profile, "The rms OMB should follow the expected one at every level."),
    "omb_map": Kind(systems.omb_map, "A patch of one colour is a regional bias."),
    "compare": Kind(errors.compare, "The runs over time, and their means.", options=_OF_ERRORS, takes_several=True),
    "heatmap": Kind(
        sweeps.heatmap, "The score over two settings, averaged over the seeds.", ("sweep",), ("x", "rank_by")
    ),
    "lines": Kind(sweeps.lines, "The score along one setting, averaged over the seeds.", ("sweep",), ("x", "rank_by")),
    "search": Kind(tuning.search, "The score of each trial, in order and against each setting.", ("tuning",), ()),
}


_OF_EVERY_KIND = ("width", "dpi", "title", "style", "ax")
_WHOLE_NUMBERS = {"cycle": 1, "lead": 1, "burn_in": 0}
"""The options that take a whole number, each with its least value."""


def opened(source: Any, choices: Choices | None = None, burn_in: int | None = None) -> StoredFile:
    """A file of ours or another system's output. A config that `tune` wrote stands for the record of its search."""
    if burn_in is not None:
        _check_value("burn_in", burn_in)
    is_config = not isinstance(source, StoredFile) and is_path(source) and Path(source).suffix in (".yaml", ".yml")
    if is_config and record_path(Path(source)).is_file():
        source = record_path(Path(source))
    found = open_any(source, choices)
    return StationView(found) if isinstance(found, OtherSystem) else found


def drawn(files: Sequence[StoredFile], kind: str | None = None, **options: Any) -> Canvas:
    """One figure of the files. Options that are None are unset."""
    if not files:
        raise InputError("there is nothing to draw; give a result")
    name = str(kind or _usual_kind(files)).lower()
    if name not in KINDS:
        raise InputError(f"{named('kind')}: unknown kind {excerpt(name)}; {suggestion(name, KINDS)}")
    chosen, given = KINDS[name], {key: value for key, value in options.items() if value is not None}
    canvas = Canvas(**{key: given.pop(key) for key in _OF_EVERY_KIND if key in given})
    _check_options(name, given)
    if len(files) > 1 and not chosen.takes_several:
        raise InputError(f"the kind '{name}' shows one file; give one, or use {named('kind', 'compare')}")
    for stored in files:
        stored.require(*chosen.files)
        if stored.kind == "assimilation" and not chosen.takes_outside:
            require_ours(stored, f"the kind '{name}'")
        if not stored.header.completed:
            raise InputError(f"{stored.path}: holds nothing to draw yet (status: {stored.status})")
        name = systems.kind_for(name, stored, canvas)
    _check_options(name, given)
    chosen = KINDS[name]
    canvas.caption = chosen.caption
    subjects: Sequence[Any] = files
    if "assimilation" in chosen.files and name not in systems.KINDS:
        view = {key: given.pop(key) for key in ("cycles", "time", "field", "type") if key in given}
        subjects = [Run(stored, **view) for stored in files]
    with canvas.drawing():
        subject = subjects if chosen.takes_several else subjects[0]
        parts: Iterable[Any] = [subject]
        if chosen.each:
            first = subjects[0]
            parts = canvas.each(
                first.fields(given.get("site")) if chosen.each == "field" else first.types(), chosen.each
            )
        for part in parts:
            chosen.draw(canvas, part, **given)
    return canvas


def _check_options(kind: str, given: dict[str, Any]) -> None:
    known = sorted({*_OF_EVERY_KIND, *(key for one in KINDS.values() for key in one.options)})
    for key, value in given.items():
        if key not in known:
            raise InputError(f"{excerpt(key)} is no option of a figure; {suggestion(key, known)}")
        if key not in KINDS[kind].options:
            raise InputError(f"{named(key)} does not apply to the kind '{kind}'; remove it")
        _check_value(key, value)


def _check_value(option: str, value: Any) -> None:
    least = _WHOLE_NUMBERS.get(option)
    if least is not None and not (hasattr(value, "__index__") and value >= least):
        raise InputError(f"{named(option)}: must be a whole number from {least} (got {excerpt(value)})")
    if option in ("x", "rank_by", "time", "field", "type") and not isinstance(value, str):
        raise InputError(f"{named(option)}: must be a name (got {excerpt(value)})")


def figure_of(files: Sequence[StoredFile], kind: str | None = None, **options: Any) -> Figure:
    return drawn(files, kind, **options).figure


def draw(files: Sequence[StoredFile], kind: str | None, output: Path | None, **options: Any) -> Path:
    """Save one figure, and return its path."""
    path = output or usual_output(files[0], f"{(kind or _usual_kind(files)).lower()}.png")
    if output:
        check_figure_name(output)
    save(figure_of(files, kind, **options), path)
    return path


def usual_output(stored: StoredFile, ending: str) -> Path:
    if is_in_memory(stored):
        raise InputError(f"{stored.path}: is only in memory, so there is no name to go by; give {named('output')}")
    return stored.path.with_name(f"{stored.path.stem}_{ending}")


def _usual_kind(files: Sequence[StoredFile]) -> str:
    if len(files) > 1:
        return "compare"
    if files[0].kind == "tuning":
        return "search"
    if files[0].kind == "sweep":
        return "heatmap" if len(files[0].config["sweep"].keys() - {"seed"}) > 1 else "lines"
    if files[0].kind == "nature":
        shape = files[0].grid.shape
        if sum(length > 1 for length in shape) > 1:
            return "map"
        return "phase" if 1 < math.prod(shape) < FEWEST_SITES else "hovmoller"
    return "overview"
