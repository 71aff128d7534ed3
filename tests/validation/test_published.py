"""The quick part of the study of published set-ups: rows that take a second or less, with more seeds."""

import importlib
import sys

import numpy as np
import pytest
from support import ROOT

import l96run
from l96run.config.source import read_source

sys.path.insert(0, str(ROOT))
expected = importlib.import_module("experiments.13_published.expected")

EVERY_CASE = None
# The cases, the seeds, and how far their median may lie from the expected value. A listed value is good to 5%, and
# two standard errors of our median add 3%.
QUICK = {
    "numpy_filters": (EVERY_CASE, 7, 0.05),
    "numpy_short_runs": (EVERY_CASE, 3, 0.1),
    "dapper_smoothers": (EVERY_CASE, 5, 0.08),
    "l96_sakov2008": ("enkf_40 denkf_40 enkf_28 etkf_24 ensrf_28 enkf_n_24 enkf_n_24_certain letkf_7", 5, 0.08),
    "l96_bocquet2016": ("local_10", 3, 0.1),
    "l96_todter2015_gaussian": ("lnetf_80", 5, 0.08),
    "l96_bao2024": ("ensf", 3, 0.1),
    "l63_sakov2012": ("etkf_10 ienks_10 particle_100 particle_800", 5, 0.08),
    "ks_bach2025": ("letkf_10", 3, 0.08),
    "l05_lorenz2005": ("letkf_10", 3, 0.08),
    "two_scale_wilks2005": ("3dvar", 3, 0.08),
    "linear_kalman1960": ("ekf", 5, 0.05),
    "henon_henon1976": ("ekf", 3, 0.05),
}
ROWS = [
    pytest.param(name, row, id=f"{name}-{row.case}")
    for name, (cases, _, _) in QUICK.items()
    for row in expected.rows(name)
    if cases is EVERY_CASE or row.case in cases.split()
]


@pytest.mark.parametrize(("name", "row"), ROWS)
def test_a_row_has_its_expected_error(name, row):
    config, (_, seeds, tolerance) = read_source(expected.SET_UPS[name]).data, QUICK[name]
    sweep = {"cases": {row.case: config["sweep"]["cases"][row.case]}, "seed": {"from": 1, "to": seeds}}
    runs = l96run.sweep(config | {"sweep": sweep}, output=False, jobs=1).runs()
    assert np.median([row.scores(run) for run in runs]) == pytest.approx(row.value, rel=tolerance)


@pytest.mark.parametrize("name", expected.SET_UPS)
def test_every_case_expects_a_value_and_is_in_the_table_with_the_same_seeds(name):
    sweep, rows = read_source(expected.SET_UPS[name]).data["sweep"], expected.rows(name)
    assert sweep == {"cases": sweep["cases"], "seed": [1, 2, 3]}
    assert [row.case for row in rows] == list(sweep["cases"])
    assert set((QUICK.get(name, [None])[0] or "").split()) <= set(sweep["cases"])
    table = (ROOT / "experiments/13_published/table.md").read_text("utf-8")
    assert all(f"| `{name}` | {row.case} | {row.value:g} " in table for row in rows)
