"""Every kind of figure, and the report, for every model and for runs that are odd in some way."""

import numpy as np
import pytest
from support import BASE, names

import l96run
from l96run.pages.report import page_of
from l96run.plots import KINDS, figure_of

OF_A_RESULT = [name for name, kind in KINDS.items() if "assimilation" in kind.files]
SMALL_ERRORS = {"initial": {"variance": 1e-4}, "observations": {"error_variance": 1e-4}}


def refused(result):
    reasons = {}
    for kind in OF_A_RESULT:
        try:
            figure_of([result], kind).draw_without_rendering()
        except l96run.InputError as error:
            assert str(error).startswith(f"{result.path}: ")
            reasons[kind] = str(error)
    return reasons


@pytest.mark.parametrize("model", names("model"))
def test_every_kind_for_every_model(run, model):
    result = run(**BASE, **SMALL_ERRORS, model=model, cycles=30, nature={"spinup": 50}, output={"ensemble": True})
    assert set(refused(result)) <= {"parameters"} | (
        {"matrices", "influence"} if result["station"].size > 500 else set()
    )


@pytest.mark.parametrize(
    "config",
    [
        {"method": "none", "cycles": 1},
        {"method": "4dvar", "cycles": 30, "observations": {"missing_fraction": 1}},
        {"method": "ekf", "inflation": 1.2, "observations": {"network": {"name": "block", "count": 20}}},
        BASE | {"model": {"size": 4}, "observations": {"file": np.random.default_rng(1).normal(3, 1, (30, 4))}},
    ],
    ids=["one cycle", "no report", "overflow", "no truth"],
)
def test_an_odd_run_is_drawn_or_refused(run, config):
    result = run(**config)
    assert not set(refused(result)) & {"overview", "hovmoller", "series", "phase", "update", "matrices", "compare"}
    assert 'type="range"' in page_of([result])
