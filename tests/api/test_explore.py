"""The panel's sliders change what they say, and the config that it shows is the run that it draws."""

from pathlib import Path

import harbour  # noqa: F401
import numpy as np
import pytest
from support import assert_same_arrays, names

import l96run

SMALL = {"cycles": 12, "model": {"size": 8}}


@pytest.mark.parametrize("method", names("method"))
@pytest.mark.long
def test_every_slider_changes_the_experiment(method, monkeypatch):
    monkeypatch.setattr("l96run.plots.live.LiveFigure.png", lambda *_: b"")
    panel = l96run.explore(SMALL | {"cycles": 4, "nature": {"spinup": 5}, "method": method})
    for key, slider in panel.sliders.items():
        before = panel.result.config
        if hasattr(slider, "options"):
            slider.value = "gaussian" if "gaussian" in slider.options else "random"
        elif isinstance(slider.value, int):
            slider.value += -1 if slider.value > slider.min else 1
        else:
            slider.value += slider.step if not hasattr(slider, "base") else -0.1 * slider.value
        assert panel.result.config != before, key
    assert_same_arrays(panel.result, l96run.assimilate(panel.config, output=False))
    assert not list(Path().iterdir())


@pytest.mark.parametrize("model", [{"size": 8}, "lorenz63"])
def test_it_draws_and_says_what_cannot_run(model):
    panel = l96run.explore({"model": model, "method": {"name": "4dvar", "shift": 3}, "cycles": 60})
    picture, verdict = panel.children[1].children
    first = bytes(picture.value)
    panel.sliders["observations.error_variance"].value = 0.1
    assert first.startswith(b"\x89PNG") and bytes(picture.value) != first
    assert panel.result.config["observations"]["assumed"]["error_variance"] == 1
    panel.sliders["method.window"].value = 2
    assert "at most the window" in verdict.value
    panel.sliders["method.window"].value = 5
    assert "RMSE" in verdict.value


@pytest.mark.parametrize("method", ["letkf", "ensrf", "hybrid"])
@pytest.mark.long
def test_every_choice_runs_and_a_typed_value_is_kept(method, monkeypatch):
    monkeypatch.setattr("l96run.plots.live.LiveFigure.png", lambda *_: b"")
    network = {"network": {"name": "random", "count": 4, "moving": True}}
    panel = l96run.explore(SMALL | {"cycles": 3, "method": method, "observations": network, "sweep": {"seed": [4, 5]}})
    assert ("boxcar" in panel.sliders["method.localization.name"].options) == (method != "hybrid")
    for key in ("method.localization.name", "observations.network.name"):
        for choice in [*panel.sliders[key].options, panel.sliders[key].options[0]]:
            panel.sliders[key].value = choice
            assert panel.result.header.identity[key] == choice
    slider = panel.sliders["observations.error_variance"]
    for moved, used in ((0.12345, 0.12345), (10 ** (slider.min + 7 * slider.step), 0.0537)):
        slider.value = moved
        assert slider.value == panel.result.config["observations"]["error_variance"] == used


def test_an_overflow_leaves_the_panel_readable():
    panel = l96run.explore({"method": "ekf", "inflation": 1.2, "observations": {"network": {"name": "block"}}})
    assert np.abs(panel.result["analysis"]).max() > 1e10
    assert np.abs([axes.get_ylim() for axes in panel._figure.figure.axes]).max() < 1000


def test_each_field_has_its_panels_and_each_type_its_sliders():
    types = {"gauge": {"field": "level"}, "probe": {"field": "salt", "error_variance": 1e-16}}
    config = {"model": {"name": "harbour", "unit": 1e-8}, "observations": {"types": types}}
    panel = l96run.explore(config | {"method": "ekf", "cycles": 10})
    panel.sliders["observations.types.probe.network.count"].value = 2
    salt = next(axes for axes in panel._figure.figure.axes if axes.get_ylabel() == "salt (g/kg)")
    np.testing.assert_array_equal(salt.lines[1].get_ydata(), panel.result["analysis"][-1, 8:])
    np.testing.assert_array_equal(salt.lines[2].get_ydata(), panel.result["observation"][-1, 8:])
