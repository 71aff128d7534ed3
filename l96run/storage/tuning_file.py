"""The record of a tuning: the config that it wrote, what it found, and every trial."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from l96run.config.yaml_reader import parse_yaml
from l96run.runtime.arrays import Array
from l96run.storage.layout import Variable, add_axis, add_variable
from l96run.storage.reader import StoredFile, reporting_damage

Scores = dict[str, Any]
SCORES = {
    "omf_square": "mean OMF²",
    "omb_square": "mean OMB²",
    "consistency_ratio": "consistency ratio",
    "r_ratio": "estimated / assumed R",
    "joint_log_likelihood": "joint log-likelihood",
    "lost": "diverged",
}
_OF_A_TRIAL = {
    "omb_square": "mean square innovation; NaN after an overflow",
    "omf_square": "the score: mean square of observation minus forecast; NaN after an overflow",
    "joint_log_likelihood": "the sum over the scored cycles",
    "margin": "half-width of the 95% interval of its score's difference from the chosen trial's",
    "lost": "1 if the innovations show a divergence",
    "long": "1 if it was scored on the same cycles as the chosen trial",
    "chosen": "1 for the tuned settings",
}


@dataclass(frozen=True)
class Findings:
    settings: dict[str, Any]
    given: dict[str, Any]
    """The tuned and the earlier values, by dotted key."""
    before: Scores
    after: Scores
    undecided: list[str]
    scored_cycles: list[int]
    notes: list[str]
    lead: int | None = None
    """The cycles of the forecast that is scored. None in the files of releases that scored OMB²."""
    verdict: str | None = None
    advice: str | None = None
    """The plain verdict on a run with the tuned settings, in codes and in words."""
    standard_errors: dict[str, float | None] | None = None
    """By dotted key, if the likelihood was maximised."""


def record_path(config: Path) -> Path:
    return config.with_name(f"{config.stem}_search.h5")


def figure_path(config: Path) -> Path:
    return config.with_name(f"{config.stem}_search.png")


def write_tuning(file: h5py.File, name: str, text: str, findings: Findings, trials: dict[str, Array]) -> None:
    file.attrs["tuning"] = json.dumps({"name": name, "text": text, "findings": asdict(findings)})
    add_axis(file, "trial", np.arange(1, len(trials["lost"]) + 1), "trials, in the order in which they ran")
    for key, values in trials.items():
        add_variable(file, key, Variable(("trial",), _OF_A_TRIAL.get(key, "value tried")), values)


class StoredTuning(Findings):
    """As a path it is the tuned config, so `l96run.assimilate` takes it."""

    def __init__(self, stored: StoredFile) -> None:
        stored.require("tuning")
        self.file = stored
        with stored.open() as file, reporting_damage(stored.path):
            record = json.loads(file.attrs["tuning"])
            super().__init__(**record["findings"])
            self.text: str = record["text"]
            self.path = stored.path.with_name(Path(record["name"]).name)
            self.trials: dict[str, Array] = {name: file[name][()] for name in stored if name != "trial"}

    @property
    def config(self) -> dict[str, Any]:
        """The tuned config, whose paths are relative to the tuned file's folder."""
        return parse_yaml(self.text, str(self.path))[0]

    @property
    def score(self) -> str:
        """The column of `trials` that the search went by."""
        if self.standard_errors is not None:
            return "joint_log_likelihood"
        return "omb_square" if self.lead is None else "omf_square"

    @property
    def searched(self) -> list[str]:
        """The keys of `settings` that are columns of `trials`."""
        return [key for key in self.settings if key in self.trials]

    @property
    def figure_path(self) -> Path:
        return figure_path(self.path)

    @property
    def summary(self) -> dict[str, Any]:
        """The keys of `--json`."""
        files = {"file": self.path, "record": self.file.path, "figure": self.figure_path}
        return {name: str(path) for name, path in files.items()} | asdict(self) | {"trials": self.file.header.completed}

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"<Tuning {self.path}: {', '.join(f'{key}={value}' for key, value in self.settings.items())}>"
