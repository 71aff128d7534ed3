"""Every kind of figure fits a column, and is drawn or refused for every model and method and for odd runs."""

import drift  # noqa: F401
import numpy as np
import pytest
from legibility import blank_pictures, faults, unfitted  # noqa: F401
from support import BASE, names

import l96run
from l96run.pages.report import page_of
from l96run.plots import KINDS, systems

OF_A_RESULT = [name for name, kind in KINDS.items() if "assimilation" in kind.files and name not in systems.KINDS]
SMALL = {"model": {"size": 8}, "cycles": 12, "nature": {"spinup": 50}}
SMALL_ERRORS = {"initial": {"variance": 1e-4}, "observations": {"error_variance": 1e-4}}
SMALL_MODELS = {"qg": {"points": 9}, "lorenz96_two_scale": {"size": 8}}
MAY_BE_REFUSED = {"map", "cost", "parameters", "added", "withheld", "ranks"}
PAGE_HEIGHT = 9.6


def grid(*shape):
    return {"model": {"name": "drift", "shape": list(shape), "periodic": [True] * len(shape)}}


def in_memory(config):
    return l96run.assimilate(SMALL | config, output=False)


def refused(result, kinds=OF_A_RESULT):
    found = set()
    for kind in kinds:
        try:
            l96run.plot(result, kind)
        except l96run.InputError as error:
            assert str(error).startswith(f"{result.path}: ")
            found.add(kind)
    return found


def assert_fit_a_column(results, kinds):
    figures = {kind: l96run.plot(results, kind, width=3.4) for kind in kinds}
    assert {kind: found for kind, figure in figures.items() if (found := faults(figure))} == {}
    assert {kind for kind, figure in figures.items() if figure.get_figheight() > PAGE_HEIGHT} == set()


def test_every_kind_of_a_run_fits_a_column():
    result = in_memory(BASE | {"cycles": 40, "observations": {"withhold": [2]}, "output": {"ensemble": True}})
    assert_fit_a_column(result, set(OF_A_RESULT) - {"map", "cost", "parameters", "added", "withheld", "compare"})
    others = [in_memory(config) for config in ({"method": "4dvar"}, BASE | {"estimate": {"forcing": {"variance": 1}}})]
    assert_fit_a_column(others[0], ["cost"])
    assert_fit_a_column(others[1], ["parameters"])
    assert_fit_a_column([result, *others], ["compare"])
    assert_fit_a_column(in_memory(BASE | grid(6, 7)), ["overview", "map", "increment"])


def test_a_sweeps_kinds_fit_a_column():
    axes = {"inflation": [1.02, 1.1, 1e100], "method.members": [4, 8], "method": ["letkf", "ensrf"], "seed": [1, 2]}
    assert_fit_a_column(l96run.sweep(SMALL | {"sweep": axes}, output=False, jobs=1), ["heatmap", "lines"])


@pytest.mark.usefixtures("unfitted")
@pytest.mark.parametrize("name", sorted(set(names("model")) - {"lorenz96", "drift"}))
def test_the_states_of_every_model(name):
    model = {"name": name} | SMALL_MODELS.get(name, {})
    assert not refused(in_memory(BASE | SMALL_ERRORS | {"model": model}), ["hovmoller", "series", "increment"])


@pytest.mark.usefixtures("unfitted")
@pytest.mark.parametrize("method", sorted(set(names("method")) - {"none"}))
def test_the_analysis_of_every_method(method):
    assert not refused(in_memory({"method": method}), ["update", "window", "increment"])


@pytest.mark.usefixtures("blank_pictures")
@pytest.mark.parametrize(
    ("config", "reasons"),
    [
        ({"method": "none", "cycles": 1}, {"increment", "forecast", "influence", "impact", "consistency"}),
        ({"method": "4dvar", "observations": {"missing_fraction": 1}}, {"increment", "triangle", "consistency"}),
        (
            {"model": "lorenz96", "method": "ekf", "inflation": 1.2, "cycles": 1460}
            | {"observations": {"network": {"name": "block", "count": 20}}},
            {"impact"},
        ),
        (
            BASE | {"nature": {}, "observations": {"file": np.random.default_rng(1).normal(3, 1, (12, 8))}},
            {"covariance"},
        ),
        (BASE | grid(3, 4, 5) | {"observations": {"network": {"name": "tracks", "count": 9}}}, {"matrices", "impact"}),
        (BASE | grid(9, 1) | {"observations": {"withhold": [0]}}, set()),
    ],
    ids=["one cycle", "no report", "overflow", "no truth", "moving in three axes", "a column"],
)
def test_an_odd_run_is_drawn_or_refused(config, reasons):
    result = in_memory(config)
    assert refused(result) - MAY_BE_REFUSED == reasons
    assert 'type="range"' in page_of([result, result])
