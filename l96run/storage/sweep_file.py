"""A sweep's file: the swept keys are its axes, and each number of the summary is a dataset over them."""

from typing import Any

import h5py
import numpy as np

from l96run.config.schema import Config
from l96run.config.yaml_writer import one_line
from l96run.diagnostics.summary import Summary, as_summary, flattened
from l96run.extension.quantities import QUANTITIES, Quantity, quantity_of
from l96run.runtime.arrays import Array
from l96run.storage.header import read_header
from l96run.storage.layout import Variable, add_axis, add_variable
from l96run.storage.reader import StoredFile, reporting_damage

CASES = "cases"
PENDING, FAILED = "pending", "failed"
STATUSES = (PENDING, "complete", "blew_up", FAILED)
DEFAULT_SEED = Config.model_fields["seed"].default


def flat_value(value: Any) -> Any:
    """A swept value as one cell: a block or a list becomes its YAML text."""
    return one_line(value) if isinstance(value, dict | list) else value


def _dataset_name(key: str, axes: dict[str, list[Any]]) -> str:
    return f"summary_{key}" if key in axes else key


def _add_number(file: h5py.File, quantity: Quantity, axes: dict[str, list[Any]]) -> None:
    empty = np.full(tuple(map(len, axes.values())), np.nan)
    add_variable(
        file, _dataset_name(quantity.name, axes), Variable(tuple(axes), quantity.meaning or quantity.label), empty
    )


def axes_of(block: dict[str, Any]) -> dict[str, list[Any]]:
    """The values of each swept key, from a `sweep` block whose ranges are written out. `cases` has their names."""
    return {key: list(values) for key, values in block.items()}


def create_sweep_layout(file: h5py.File, axes: dict[str, list[Any]], methods: list[str], files: list[str]) -> None:
    """Create the axes and the text datasets. `methods` and `files` have an entry for each run, '' if not kept."""
    for key, values in axes.items():
        is_numeric = all(type(value) in (int, float) and abs(value) <= 2**53 for value in values)
        labels = values if is_numeric else [value if isinstance(value, str) else one_line(value) for value in values]
        add_axis(file, key, np.array(labels), f"swept value of {key}")
    names, shape = tuple(axes), tuple(map(len, axes.values()))
    for quantity in QUANTITIES.values():
        _add_number(file, quantity, axes)
    meaning = ", ".join(f"{code} {status}" for code, status in enumerate(STATUSES))
    add_variable(file, "run_status", Variable(names, meaning), np.zeros(shape))
    for name, texts, meaning in (
        ("run_method", methods, "name of the method"),
        ("run_file", files, "kept result"),
    ):
        data = np.array([text.encode(errors="replace").decode() for text in texts], object).reshape(shape)
        add_variable(file, name, Variable(names, meaning), data)


class SweepWriter:
    def __init__(self, file: h5py.File, axes: dict[str, list[Any]]) -> None:
        self._file, self._axes = file, axes
        declared = read_header(file, file.filename).declared
        self._added = declared.quantities if declared else ()
        self._datasets = {"run_status": file["run_status"]}

    def write(self, summaries: dict[int, Summary]) -> None:
        """Store these runs' summaries, which are keyed by their place in the flattened grid."""
        if not summaries:
            return
        first = self._datasets["run_status"]
        places, values = first.id.get_space(), h5py.h5s.create_simple((len(summaries),))
        places.select_elements(np.transpose(np.unravel_index(list(summaries), first.shape)))
        rows = [
            flattened(summary) | {"run_status": STATUSES.index(summary["status"])} for summary in summaries.values()
        ]
        for key in {key: None for row in rows for key in row if quantity_of(key, self._added) or key == "run_status"}:
            self._dataset(key).id.write(values, places, np.array([row.get(key) for row in rows], float))

    def _dataset(self, key: str) -> h5py.Dataset:
        if key not in self._datasets:
            if _dataset_name(key, self._axes) not in self._file and (quantity := quantity_of(key, self._added)):
                _add_number(self._file, quantity, self._axes)  # Not every sweep has it, or an older file lacks it.
                self._file[_dataset_name(key, self._axes)].attrs["order"] = len(self._file)
            self._datasets[key] = self._file[_dataset_name(key, self._axes)]
        return self._datasets[key]


class StoredSweep:
    def __init__(self, stored: StoredFile) -> None:
        stored.require("sweep")
        self.file = stored
        self.axes = axes_of(stored.config["sweep"])
        self.cases: dict[str, dict[str, Any]] = stored.config["sweep"].get(CASES, {})
        with stored.open() as file, reporting_damage(stored.path):
            self.status: Array = np.array(STATUSES)[file["run_status"][()].astype(int)]
            others = (key for key in stored if quantity_of(key, stored.added_quantities) and key not in QUANTITIES)
            keys = (
                *QUANTITIES,
                *sorted(others, key=lambda key: key.startswith("fields.") and file[key].attrs["order"]),
            )
            names = {key: _dataset_name(key, self.axes) for key in keys}
            self.numbers: dict[str, Array] = {
                key: file[name][()] if name in stored else np.full(self.status.shape, np.nan)
                for key, name in names.items()
            }

    def quantity(self, key: str) -> Quantity:
        """The declaration of one of its numbers."""
        found = quantity_of(key, self.file.added_quantities)
        assert found is not None, key
        return found

    def rows(self) -> list[Summary]:
        """Each run's summary, swept values, seed and --set values.

        A swept key that is also a summary's gets the prefix 'sweep.'.
        """
        methods, files, rows = self.file["run_method"], self.file["run_file"], []
        for place in np.ndindex(self.status.shape):
            status = str(self.status[place])
            kept = str(files[place]) if status not in (PENDING, FAILED) else ""
            numbers = {key: values[place] for key, values in self.numbers.items()}
            row = as_summary(
                numbers, kept or str(self.file.path), status, str(methods[place]), self.file.added_quantities
            )
            for (key, values), index in zip(self.axes.items(), place, strict=True):
                row[f"sweep.{key}" if key in row else key] = flat_value(values[index])
            seed = row.get("seed", self.cases.get(row.get(CASES, ""), {}).get("seed", self.file.config.get("seed")))
            rows.append(self.file.header.labelled(row) | {"seed": DEFAULT_SEED if seed is None else seed})
        return rows
