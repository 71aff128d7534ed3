"""Every kind of figure fits a column, and is drawn or refused for every model and method and for odd runs."""

import drift  # noqa: F401
import harbour  # noqa: F401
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


def test_fields_of_any_size_are_legible_and_no_figure_outgrows_a_page():
    types = {"gauge": {"field": "level"}, "probe": {"field": "salt", "error_variance": 1e-16}}
    result = in_memory(BASE | {"model": {"name": "harbour", "unit": 1e-8}, "observations": {"types": types}})
    assert_fit_a_column(result, ["rmse", "hovmoller", "update", "triangle", "covariance"])
    overview = l96run.plot(result)
    assert not faults(overview) and overview.get_figheight() < 12


def test_another_systems_kinds_have_counts_one_longitude_and_room_for_the_date():
    rng, count = np.random.default_rng(0), 900
    kind = np.arange(count) % 9
    table = {"type": [f"t{k}" for k in kind], "omb": rng.normal(size=count), "pressure": rng.uniform(100, 900, count)}
    table |= {"longitude": np.where(kind % 2, rng.uniform(150, 230, count), rng.uniform(-130, -60, count))}
    table |= {"latitude": rng.uniform(0, 50, count), "date": np.datetime64("2024-03-18T11:00") + np.arange(count)}
    figures = {name: l96run.plot(table, name, width=3.4) for name in ("evolution", "profile", "omb_map")}
    assert not any(faults(figure) or figure.get_figheight() > PAGE_HEIGHT for figure in figures.values())
    assert "2024-03-18" in figures["evolution"].axes[0].get_xlabel()
    counts = next(axes for axes in figures["profile"].axes if axes.get_xlabel() == "count")
    assert sum(end[0] for _, end in counts.collections[0].get_segments()) == 100
    west, across = (axes.xaxis.get_major_formatter() for axes in figures["omb_map"].axes[:2])
    assert west(-130, 0) == across(230, 0) == "130°W"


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
