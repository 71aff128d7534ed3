"""Several fields and types among other options. `make validate` draws mixtures for every method."""

import numpy as np
import pytest
from field_mixtures import check_bounds, check_units_and_splitting
from harbour_cases import config, run, without_the_plug_in_afterwards  # noqa: F401

from l96run import Method, register


@pytest.mark.parametrize("method", ["letkf", "4dvar"])
def test_neither_units_nor_splitting_a_type_change_an_analysis(method):
    check_units_and_splitting(method, 0)


@pytest.mark.parametrize("method", ["oi", "4dvar", "enks", "ienks", "particle"])
def test_no_analysis_leaves_the_bounds_and_what_is_stored_is_forecast(method):
    check_bounds(method, 0)


def test_persistent_errors_go_with_gaps_scales_and_an_estimated_option():
    gauge, method = {"error_autocorrelation": 0.6, "missing_fraction": 0.3}, {"name": "etkf", "members": 20}
    result = run(config(gauge, method=method, initial={}, estimate={"damping": {"variance": 1e-4}}))
    assert np.nanmax(np.abs(result.carried_background[:, :4])) > 0 and not result.carried_background[:, 4:].any()


def test_noise_keeps_the_truth_within_bounds_and_a_model_that_does_not_is_named(caplog):
    noisy = run(config(model={"name": "harbour", "floor": -0.3, "noise_variance": 1}))
    assert (noisy.truth[:, 8:].min(), noisy.truth[:, 8:].max()) == (-0.3, 0.7) and "bounds" not in caplog.text
    run(config(model={"name": "harbour", "floor": 1}))
    assert "the truth's field 'salt' leaves its bounds, 1 to 2" in caplog.text


@pytest.mark.parametrize("name", ["oi", "etkf"])
def test_clipping_moves_only_what_is_beyond_a_bound_and_counts_it(name):
    start = np.random.default_rng(0).uniform(-0.3, 0.7, (20, 16))
    method, is_ensemble = {"name": name} | ({"members": 20} if name == "etkf" else {}), name == "etkf"
    settings = config(
        method=method, cycles=1, inflation="none", initial={"file": start}, output={"ensemble": is_ensemble}
    )
    settings["observations"]["file"] = {"path": [[0, 1, 2, 3, -1, 1, -2.0]], "time_axis": 0}
    free, bounded = (run(settings | {"model": {"name": "harbour", "floor": floor}}) for floor in (None, -0.3))
    key = "analysis_ensemble" if is_ensemble else "analysis"
    expected = free[key].clip(np.repeat([-np.inf, -0.3], 8), np.repeat([np.inf, 0.7], 8))
    np.testing.assert_allclose(bounded[key], expected, atol=1e-14)
    assert bounded.summary["values_clipped"] == np.count_nonzero(expected != free[key]) > 0
    assert free.summary["values_clipped"] is None
    if is_ensemble:
        np.testing.assert_allclose(bounded.analysis_spread, expected.std(axis=1, ddof=1), atol=1e-14)


def test_a_plug_in_method_is_kept_within_the_bounds():
    class Sinking(Method):
        name = "sinking"

        def step(self, problem, state, window, rng):
            return {"mean": state["mean"] - 1}, [{"background": state["mean"], "analysis": state["mean"] - 1}]

    register(Sinking)
    result = run(config(method="sinking", model={"name": "harbour", "floor": 0}, initial={}))
    assert not result.analysis[:, 8:].any() and not result.background[1:, 8:].any()
    assert result.values_clipped[-1] == 8
