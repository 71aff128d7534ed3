"""The set-ups, and the values that their comments expect. `make validate` reads them from here too."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from l96run.config.examples import FOLDERS

SET_UPS = {
    path.stem: path for folder in (FOLDERS["paper"], Path(__file__).parent) for path in sorted(folder.glob("*.yaml"))
}
_CASE = re.compile(r"^    (\w+): +# expected ([\d.]+)(?: for (\w+))?\n((?: +#.*\n)*)", re.MULTILINE)


class Row(NamedTuple):
    case: str
    value: float
    score: str
    note: str

    @property
    def is_outdated(self):
        return "no longer gives this" in self.note

    def scores(self, numbers):
        """From one run's summary, or a sweep's arrays of them."""
        if self.score == "rmse_pooled":  # Wilks's set-up has 32 hidden variables for each site.
            return np.sqrt((numbers["rmse_analysis"] ** 2 + 32 * numbers["rmse_hidden"] ** 2) / 33)
        return numbers[self.score]


def rows(name):
    text = SET_UPS[name].read_text("utf-8")
    usual = re.search(r"^# Expected: (\w+)", text, re.MULTILINE)[1]
    return [
        Row(case, float(value), score or usual, " ".join(note.replace("#", "").split()))
        for case, value, score, note in _CASE.findall(text)
    ]
