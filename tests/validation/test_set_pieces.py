"""The examples for the lectures show what they are named for."""

import numpy as np
import pytest
from support import ROOT

import l96run


def example(name, **overrides):
    return l96run.assimilate(ROOT / f"configs/{name}.yaml", overrides=overrides, output=False)


def test_the_kalman_filter_does_with_20_stations_what_3dvar_needs_40_for():
    rmse = {}
    for run in l96run.sweep(ROOT / "configs/networks.yaml", overrides={"sweep.seed": [1]}, output=False, jobs=1).runs():
        rmse[run["cases"], run["observations.network.count"]] = run["rmse_analysis"]
    assert all(rmse["kalman", count] < 0.6 * rmse["3dvar", count] for count in (20, 25, 30, 40))
    assert rmse["kalman", 20] == pytest.approx(rmse["3dvar", 40], rel=0.15)
    assert rmse["3dvar", 20] > 2 * rmse["3dvar", 40]


def test_inflation_all_but_ends_the_bursts_on_the_henon_map():
    """Over three seeds, since another CPU gives each another truth."""

    def errors(inflation):
        runs = (example("henon_bursts", seed=seed, inflation=inflation) for seed in (4, 5, 6))
        return np.concatenate([np.sqrt(((run.analysis - run.truth) ** 2).mean(axis=1)) for run in runs])

    plain, inflated = errors("none"), errors(1.5)
    assert plain.max() > 0.1  # The observations' errors have the deviation 0.01.
    assert (inflated > 0.05).sum() < 0.1 * (plain > 0.05).sum()
    assert (plain.mean(), inflated.mean()) == pytest.approx((0.004, 0.004), rel=0.15)


@pytest.mark.parametrize("overrides, deviation, rms", [({}, 4.92, 4.96), ({"robust": "none"}, 3.12, 24.59)])
def test_a_biased_background_gives_the_errors_of_holt_and_others(overrides, deviation, rms):
    run = example("biased_background", **overrides)
    errors = run.analysis - run.truth
    assert run.summary["spread_analysis"] == pytest.approx(deviation, abs=0.005)
    assert (errors.std(), np.sqrt(np.mean(errors**2))) == pytest.approx((deviation, rms), rel=0.025)
