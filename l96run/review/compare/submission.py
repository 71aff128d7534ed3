"""The file that is to be checked: which quantities it holds, and at which cycles."""

import itertools
import logging
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from l96run.config.data_file import DataFile
from l96run.inputs.formats.content import FILE_LIMIT
from l96run.inputs.formats.in_memory import table_of
from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.clock import cycles_by_time, times_in
from l96run.inputs.layouts.long_layout import long_roles, read_long
from l96run.inputs.layouts.matrix import Wanted, has_times
from l96run.inputs.layouts.matrix_layout import read_matrix
from l96run.inputs.layouts.names import WHEN, WHERE, plain, roles_among
from l96run.inputs.layouts.opening import open_table, start_reading
from l96run.inputs.layouts.reading import Reading
from l96run.review.compare.precision import Precision, precision_of
from l96run.review.compare.variants import Anchor, Assignment
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, as_called, excerpt, suggestion
from l96run.runtime.text_files import open_input, read_limited
from l96run.storage.reader import StoredFile

PERTURBATIONS = "perturbations"


def _names(*patterns: str, words: tuple[str, ...], letters: str) -> tuple[str, ...]:
    stems = (*words, *letters)
    found = (pattern.format(stem) for pattern in patterns for stem in stems)
    return tuple(name for name in found if len(name) > 1)


def _synonyms(stage: str, words: tuple[str, ...], letters: str) -> dict[str, tuple[str, ...]]:
    def spelt(*patterns: str) -> tuple[str, ...]:
        return _names(*patterns, words=(stage, *words), letters=letters)

    def beside(*nouns: str) -> tuple[str, ...]:
        forms = ("{{}}_{}", "{}_{{}}", "x{{}}_{}", "{}{{}}")
        return spelt(*(form.format(noun) for noun in nouns for form in forms))

    return {
        stage: (*spelt("{}", "x{}", "x_{}", "x{}s"), *beside("mean", "means")),
        f"{stage}_spread": beside("spread", "spreads", "std", "sd", "sprd"),
        f"{stage}_variance": beside("variance", "var"),
        f"{stage}_ensemble": (*beside("ensemble", "members", "ens"), *spelt("e{}")),
    }


SYNONYMS = _synonyms("background", ("backgrounds", "forecast", "forecasts", "prior"), "bf") | {
    "inflation": ("inflation", "inflations", "infl", "inflation_factor", "rho", "delta"),
    PERTURBATIONS: (
        *(f"{of}{noun}" for of in ("", "obs_", "observation_") for noun in (PERTURBATIONS, "perturbation", "pert")),
        *("perturbed_observations", "perturbed_observation", "perturbed_obs", "perts", "eps", "epsilon"),
    ),
}
SYNONYMS |= _synonyms("analysis", ("analyses", "posterior"), "a")
SYNONYMS["analysis"] += ("mean", "estimate", "state")
SYNONYMS["analysis_spread"] += ("spread", "spreads")
SYNONYMS["analysis_ensemble"] += ("members", "ensemble")
"""The names under which each quantity is recognised."""
QUANTITIES = (
    *("background", "inflation", "background_spread", "background_ensemble"),
    *("analysis", "analysis_spread", "analysis_ensemble"),
)
"""In the order in which a cycle computes them."""
_NUMBERED = re.compile(r"(.*?)[-_ .]?[\[(]?([0-9]+)[\])]?$")


@dataclass(frozen=True)
class SavedQuantity:
    """One quantity, with a row for each cycle from 1. NaN stands for a row that the file lacks, and inf for its NaN."""

    values: Array
    precision: Array


@dataclass(frozen=True)
class Submission:
    name: str
    series: dict[str, SavedQuantity]
    precision: Precision
    """Of the analyses."""
    perturbations: tuple[Array, ...] = ()
    """[cycle, member, station], in each way that the array can be read."""
    start: Array | None = None
    """The file's own row for time 0: a mean, or members."""
    notes: tuple[str, ...] = ()

    @property
    def cycles(self) -> int:
        return len(self.series["analysis"].values)

    @property
    def has_members(self) -> bool:
        return any(name.endswith("_ensemble") for name in self.series)

    @cached_property
    def anchor(self) -> Anchor:
        held = self.series.get("analysis_ensemble") or self.series["analysis"]
        return Anchor(held.values, held.precision)


def open_submission(source: Any, assignment: Assignment) -> Reading:
    """Start reading the user's file, or the arrays that a Python caller gave."""
    config = assignment.plan.config
    if isinstance(source, StoredFile) and source.image is not None:
        options = DataFile(path=str(source.path))
        table = open_table(source.image, options, config.model.state_size, False)
    elif isinstance(source, str | os.PathLike | StoredFile):
        source = source.path if isinstance(source, StoredFile) else source
        options = DataFile(path=str(Path(source)))
        with open_input(Path(source)) as stream:
            content = read_limited(stream, options.path, FILE_LIMIT, "save fewer cycles")
        table = open_table(content, options, config.model.state_size, True, config.model.grid.ndim)
    else:
        options, table = DataFile(path="the arrays"), table_of(source, "the arrays")
    frame, timeline = assignment.plan.files.frame(config), assignment.plan.timeline
    if not timeline.is_even:
        frame = replace(frame, times=tuple(timeline.at(np.arange(1, assignment.plan.cycles + 1)).tolist()))
    return start_reading(table, options, frame)


def read_submission(reading: Reading, assignment: Assignment, ours: Block, named: Mapping[str, str]) -> Submission:
    """The file's quantities by cycle.

    `ours`, our first cycles, decides between axes of equal length. `named` gives the file's own names.
    """
    for quantity in named.keys() - SYNONYMS.keys():
        raise InputError(f"{_variable()}: {excerpt(quantity)} is no quantity; {suggestion(quantity, SYNONYMS)}")
    table, plan = reading.table, assignment.plan
    arrays, cycles = (_from_columns if table.has_columns else _from_arrays)(reading, assignment, ours, named)
    for level, text in reading.remarks:
        logging.getLogger("l96run").log(level, text)
    for stage in ("background", "analysis"):
        if f"{stage}_ensemble" in arrays and plan.method.ensemble_size is None:
            raise table.fault(f"holds members, but '{plan.method.name}' has none; give the config that it was run with")
    main = arrays.get("analysis", arrays.get("analysis_ensemble"))
    if main is None:
        raise table.fault(
            f"has no analyses by that name; it has {table.listing()}. Call them 'analysis', or give "
            + as_called("--variable analysis=NAME", "variables={'analysis': NAME}")
        )
    precision = precision_of(main[1:] if len(main) > 1 else main)
    cycles, notes = _cycles_of(main, cycles, precision, assignment, ours)
    last = min(int(np.nanmax(cycles)), plan.cycles)
    if np.nanmax(cycles) > last:
        notes.append(f"The config ends at cycle {last}, so the file's later rows were not compared.")
    elif last < plan.cycles:
        notes.append(f"The file ends at cycle {last}, of the config's {plan.cycles}.")
        last -= last % plan.method.stride  # Our last window would reach further.
    if not ((cycles >= 1) & (cycles <= last)).any():
        raise table.fault("holds no whole analysis after time 0; save one row for each cycle")

    def placed(name: str, rows: Array) -> Array:
        at = cycles
        if len(rows) != len(cycles):  # As when only the analyses have a row for time 0.
            at = cycles[cycles != 0] if 0 in cycles else np.append(0, cycles)
        if len(rows) != len(at):
            raise table.fault(f"has {len(rows)} rows of {name} for {len(cycles)} analyses; save one for each cycle")
        kept, whole = (at >= 1) & (at <= last), np.full((last, *rows.shape[1:]), np.nan)
        whole[at[kept].astype(int) - 1] = np.where(np.isfinite(rows[kept]), rows[kept], np.inf)
        return whole

    draws = arrays.pop(PERTURBATIONS, None)
    series = _series({name: placed(name, rows) for name, rows in arrays.items() if np.isfinite(rows).any()})
    if "analysis" not in series:
        raise table.fault("holds no analysis that is a number")
    first = arrays.get("analysis_ensemble", main)
    start = first[np.argmax(cycles == 0)] if 0 in cycles and len(first) == len(cycles) else None
    perturbations = [] if draws is None else [placed(PERTURBATIONS, draws)]
    if draws is not None and draws.shape[1] == draws.shape[2]:
        perturbations.append(perturbations[0].swapaxes(1, 2))
    return Submission(table.name, series, precision, tuple(perturbations), start, tuple(notes))


def _variable() -> str:
    return as_called("--variable", "variables")


def _series(arrays: dict[str, Array]) -> dict[str, SavedQuantity]:
    series = {name: SavedQuantity(values, precision_of(values).of(values)) for name, values in arrays.items()}
    for stage in ("background", "analysis"):
        if members := series.get(f"{stage}_ensemble"):
            series.setdefault(stage, SavedQuantity(members.values.mean(axis=1), members.precision.mean(axis=1)))
        if variance := series.get(f"{stage}_variance"):
            spread, lowest = np.sqrt(np.abs(variance.values)), np.sqrt((variance.values - variance.precision).clip(0))
            highest = np.sqrt(np.abs(variance.values) + variance.precision)
            series.setdefault(
                f"{stage}_spread", SavedQuantity(spread, np.nan_to_num(np.fmax(spread - lowest, highest - spread)))
            )
    return {name: series[name] for name in QUANTITIES if name in series}


def _cycles_of(
    rows: Array, labels: Array | None, precision: Precision, assignment: Assignment, ours: Block
) -> tuple[Array, list[str]]:
    """The cycle of each row. The first is time 0 if it holds the start, or else if only that makes the count right."""
    plan, count = assignment.plan, len(rows)
    first = np.atleast_2d(rows[0]).mean(axis=0)
    to_start, to_analysis = (np.abs(first - state).max() for state in (assignment.start.mean, ours["analysis"][0]))
    rounding = precision.of(rows[0]).max() + 1e-6 * np.abs(assignment.start.mean).max()
    is_start = not np.nan_to_num(first).any() or to_start <= rounding < to_analysis
    if labels is not None and (np.nanmin(labels) != 0 or is_start or np.nanmax(labels) == plan.cycles):
        return labels, []
    if labels is not None:
        if to_start < to_analysis and np.nanmax(labels) != plan.cycles - 1:
            return labels, []
        return labels + 1, ["The file counts its first analysis as 0; here it is cycle 1."]
    stride, windows = plan.method.stride, math.ceil(plan.cycles / plan.method.stride)
    if stride > 1 and count - is_start == windows:
        ends = np.minimum(stride * (np.arange(count) + (not is_start)), plan.cycles)
        return ends.astype(float), ["The file has a row for each window, which is taken for the window's end."]
    if not is_start and count not in (plan.cycles, plan.cycles + 1) and assignment.initial_truth is not None:
        is_start = np.abs(first - assignment.initial_truth).max() <= rounding < to_analysis
    is_start = is_start or (count == plan.cycles + 1 and to_analysis > rounding)
    return np.arange(count) + (not is_start) + 0.0, []


def _labels(reading: Reading, count: int) -> Array | None:
    """The cycles that the file's times give its rows."""
    fitting = [name for name, one in reading.table.fields.items() if math.prod(one.shape) == count]
    roles = roles_among(fitting, WHEN)
    return cycles_by_time(reading, times_in(reading, roles), np.zeros(count, bool)) if roles else None


def _from_columns(
    reading: Reading, assignment: Assignment, ours: Block, named: Mapping[str, str]
) -> tuple[dict[str, Array], Array | None]:
    """A row for each cycle, with columns such as analysis_0, analysis_1; or a row for each cycle and site."""
    table, n = reading.table, ours["analysis"].shape[1]
    synonyms = {**SYNONYMS, **{quantity: (plain(name),) for quantity, name in named.items()}}
    if roles_among(table.fields, WHERE) and (columns := roles_among(table.fields, synonyms) or {"analysis": ""}):
        return _from_long_table(reading, columns, n)
    groups: dict[str, list[str]] = {}
    for name in table.fields:
        numbered = _NUMBERED.fullmatch(name)
        groups.setdefault(numbered[1] if numbered else name, []).append(name)
    found = {quantity: groups[stem] for quantity, stem in roles_among(groups, synonyms).items()}
    _require_named(table, named, found)
    taken = {name for names in found.values() for name in names}
    if "analysis" not in found and "analysis_ensemble" not in found:
        whole = [names for names in groups.values() if len(names) == n and not taken & set(names)]
        if not found or len(whole) != 1:
            matrix = read_matrix(reading, Wanted(n, "variables", _wrong_width(), "analysis"))
            needed = np.zeros(len(matrix.values), bool)
            return {"analysis": matrix.values}, cycles_by_time(reading, matrix.times, needed) if matrix.times else None
        found["analysis"] = whole[0]
    arrays = {}
    for quantity, names in found.items():
        values = np.column_stack([table.fields[name].values for name in names])
        shapes = [shape for shape in _shapes(quantity, assignment, n) if math.prod(shape) == len(names)]
        if not shapes:
            raise table.fault(f"has {len(names)} columns of {quantity}, for {n} variables; {_wrong_width()}")
        arrays[quantity] = values.reshape(len(values), *shapes[0])
    return arrays, _labels(reading, len(values))


def _from_long_table(reading: Reading, columns: dict[str, str], n: int) -> tuple[dict[str, Array], Array]:
    arrays, cycles = {}, np.empty(0)
    for quantity, name in columns.items():
        one = replace(reading, options=reading.options.model_copy(update={"variable": name or None}), remarks=[])
        if not (roles := long_roles(one, {"value": ("value", "x")})):
            raise reading.table.fault("has a column of sites; name its other columns 'cycle' and 'analysis'")
        entries = read_long(one, roles, None if n == reading.frame.grid.size else n)
        if not np.array_equal(np.sort(entries.stations), np.arange(n)):
            raise reading.table.fault(f"does not give each of the {n} variables; save a row for each cycle instead")
        at, row = np.unique(entries.cycle, return_inverse=True)
        arrays[quantity] = np.full((at.size, n), np.nan)
        arrays[quantity][row, entries.stations.astype(int)[entries.station]] = entries.columns["value"]
        cycles = at.astype(float) if quantity == "analysis" else cycles
    return arrays, cycles


def _from_arrays(
    reading: Reading, assignment: Assignment, ours: Block, named: Mapping[str, str]
) -> tuple[dict[str, Array], Array | None]:
    table, n = reading.table, ours["analysis"].shape[1]
    numeric = [name for name, one in table.fields.items() if not one.is_text and one.extent]
    numeric = [name for name in numeric if "/" not in name] or numeric
    found = roles_among(numeric, SYNONYMS) | {key: table.find(name, key) for key, name in named.items()}
    found = {key: name for key, name in found.items() if key in named or name not in map(found.get, named)}
    if not found.keys() & {"analysis", "analysis_ensemble"}:
        wide = [name for name in numeric if len(table.fields[name].extent) > 1 and name not in found.values()]
        if len(wide := wide or numeric) == 1:
            found["analysis"] = wide[0]
    arrays, labels = {}, None
    if "analysis" in found and has_times(values := np.atleast_2d(table.fields[found["analysis"]].values), n):
        only = replace(reading, options=reading.options.model_copy(update={"variable": found.pop("analysis")}))
        matrix = read_matrix(only, Wanted(n, "variables", _wrong_width(), "analysis"))
        arrays["analysis"], labels = matrix.values, cycles_by_time(only, matrix.times, np.zeros(len(values), bool))
    for quantity, name in sorted(found.items(), key=lambda item: not item[0].startswith("analysis")):
        values = table.fields[name].values
        members = f"{quantity}_ensemble"
        if members in SYNONYMS and members not in found and values.squeeze().ndim > 1 + _axes(assignment, values):
            quantity = members
        rows = len(next(iter(arrays.values()))) if arrays else None
        if (oriented := _oriented(values, _shapes(quantity, assignment, n), _like(quantity, ours), rows)) is not None:
            arrays[quantity] = oriented
        elif quantity in named or quantity.endswith(("analysis", "_ensemble", PERTURBATIONS)):
            shape = " x ".join(map(str, _shapes(quantity, assignment, n)[0]))
            raise table.fault(f"{table.listing([name])} is not cycles x {shape}; {_wrong_width()}")
        else:
            reading.warn(f"{table.listing([name])} is not compared, since it has no row for each cycle")
    main = arrays.get("analysis", arrays.get("analysis_ensemble"))
    return arrays, _labels(reading, len(main)) if labels is None and main is not None else labels


def _axes(assignment: Assignment, values: Array) -> int:
    """The number of axes that one state has in this array."""
    shape = assignment.plan.config.model.grid.shape
    return len(shape) if values.shape[-len(shape) :] == shape else 1


def _require_named(table: Table, named: Mapping[str, str], found: Mapping[str, Any]) -> None:
    for quantity in named.keys() - found.keys():
        raise table.fault(f"has no columns {excerpt(named[quantity])} for {quantity}; it has {table.listing()}")


def _wrong_width() -> str:
    return "check that the config is the one that it was run with, and that it holds the whole state"


def _shapes(quantity: str, assignment: Assignment, n: int) -> list[tuple[int, ...]]:
    """The shapes that one cycle of this quantity may have."""
    members = assignment.plan.method.ensemble_size or 0
    if quantity == PERTURBATIONS:
        return [(members, assignment.plan.observing.H.count)]
    if quantity.endswith("_ensemble"):
        return [(members, n)]
    return [(n,)] if quantity in ("background", "analysis") else [(n,), (1,)]


def _like(quantity: str, ours: Block) -> Array | None:
    return ours.get(quantity.replace("_variance", "_spread"))


def _oriented(values: Array, shapes: list[tuple[int, ...]], ours: Array | None, rows: int | None) -> Array | None:
    """The values with the axes [cycle, *shape]. Of several orders that fit, the one nearest to ours is taken."""
    values, fitting = values.squeeze(), []
    for shape in shapes:
        wanted = tuple(length for length in shape if length != 1)
        for order in itertools.permutations(range(values.ndim)):
            turned = values.transpose(order)
            is_flat = order == tuple(sorted(order)) and values.ndim > len(wanted) + 1  # It has the grid's axes.
            if turned.shape[1:] == wanted or (is_flat and math.prod(turned.shape[1:]) == math.prod(shape)):
                fitting.append(turned.reshape(len(turned), *shape))
        if values.shape == wanted:
            fitting.append(values.reshape(1, *shape))
    fitting = [one for one in fitting if rows is None or abs(len(one) - rows) <= 1]

    def distance(one: Array) -> float:
        if ours is None or one.shape[1:] != ours.shape[1:]:
            return 0.0
        count = min(len(one), len(ours))
        return float(np.nan_to_num(np.median(np.abs(one[:count] - ours[:count])), nan=np.inf))

    return min(fitting, key=distance, default=None)
