"""Forecasts from stored analyses."""

import numpy as np
import pytest


def test_forecasts_on_a_linear_model(run, cli):
    model = {"name": "linear", "a": 0.5, "size": 4}
    result = run(method="etkf", model=model, cycles=12, burn_in=0, output={"ensemble": True})
    (found,) = cli("forecast", result.path, "--lead", 3, "--json").records
    error = np.sqrt(((result.analysis - result.truth)[:9] ** 2).mean(axis=1)).mean()
    spread = np.sqrt((result.analysis_spread[:9] ** 2).mean(axis=1)).mean()
    assert found["rmse"] == pytest.approx(error * 0.5 ** np.arange(4))
    assert found["spread"] == pytest.approx(spread * 0.5 ** np.arange(4))
    assert "too few for a lead of 12" in cli("forecast", result.path, "--lead", 12, expect=2).err


def test_a_forecast_of_one_cycle_is_the_next_background(run, cli):
    result = run(method="oi", cycles=100, burn_in=0)
    (found,) = cli("forecast", result.path, "--lead", 1, "--json").records
    assert found["rmse"][1] == pytest.approx(np.sqrt(((result.background - result.truth)[1:] ** 2).mean(axis=1)).mean())
    assert found["spread"] == [None, None]


def test_forecasts_use_the_h_that_the_method_assumed(run, cli):
    observations = {"matrix": [[1, 1, 0, 0], [0, 0, 2, -1]], "assumed": {"operator": "tanh"}}
    result = run(method="ekf", model={"name": "linear", "size": 4}, observations=observations, cycles=30, burn_in=0)
    (found,) = cli("forecast", result.path, "--lead", 1, "--json").records
    assert found["rms_omf"] == pytest.approx([np.sqrt((part**2).mean()) for part in (result.oma[:-1], result.omb[1:])])


def test_forecasts_add_the_models_noise(run, cli):
    model = {"name": "linear", "a": 0, "size": 2, "noise_covariance": [[1, 0.5], [0.5, 7]]}
    result = run(method={"name": "etkf", "members": 50}, model=model, cycles=60, output={"ensemble": True})
    assert cli("forecast", result.path, "--lead", 1, "--json").records[0]["spread"][1] == pytest.approx(2, rel=0.05)
