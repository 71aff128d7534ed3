"""The panel's sliders change what they say, and the config that it shows is the run that it draws."""

from pathlib import Path

import pytest
from support import assert_same_arrays, names

import l96run

SMALL = {"cycles": 12, "model": {"size": 8}}


@pytest.mark.parametrize("method", names("method"))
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
