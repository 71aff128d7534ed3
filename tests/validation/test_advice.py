"""The verdict and the tuning on several seeds. Studies 9 and 10 do the same on many more set-ups."""

import itertools

import pytest
from advice import OPTIONS, check_suggestions, write_inputs
from support import BASE, names, wrong_model

import l96run

R, SEEDS = "observations.assumed.error_variance", range(71, 75)
SETUPS = {
    "letkf": BASE,
    "ekf": {"method": "ekf", "inflation": 1.1},
    "3dvar": {"method": "3dvar"},
    "4dvar": {"method": "4dvar"},
}
FAULTS = {
    "consistent": {},
    "r_too_small": {R: 0.6},
    "r_too_large": {R: 1.6},
    "noisy_station": {"observations.error_variance": [1] * 39 + [4], R: 1},
    "heavy_tails": {"observations.outliers": {"fraction": 0.02, "variance": 50}},
    "correlated": {"observations.error_correlation_length": 1.5, "observations.assumed.error_correlation_length": 0},
    "biased": {"observations.bias": 0.5},
}


@pytest.mark.parametrize(("setup", "code"), list(itertools.product(SETUPS, FAULTS)))
def test_the_verdict_names_the_fault(setup, code):
    config, options = SETUPS[setup] | {"cycles": 800}, {"overrides": FAULTS[code], "output": False}
    verdicts = [l96run.diagnose(l96run.assimilate(config | {"seed": seed}, **options))["verdict"] for seed in SEEDS]
    assert sum(code in verdict.split(",") for verdict in verdicts) >= len(SEEDS) - 1, verdicts


@pytest.mark.parametrize(("turn", "method"), [one for one in enumerate(names("method")) if one[1] != "none"])
def test_every_suggestion_runs_as_printed(turn, method):
    """The methods take turns at the options, since all of each would take a minute."""
    write_inputs()
    counts = [check_suggestions(method, options) for options in OPTIONS[turn % 4 :: 4]]
    assert any(counts)


@pytest.mark.parametrize("seed", SEEDS[:2])
@pytest.mark.parametrize("change", [{}, {"observations": {"network": "regular"}}, wrong_model(7)], ids=str)
def test_tuning_a_lost_filter_nearly_matches_a_grid_searched_with_the_truth(change, seed):
    config = {"method": "letkf", "seed": seed} | change
    grid = {"inflation": [1.03, 1.06, 1.12, 1.3, 1.5], "method.localization.length": [2, 3.2, 5]}
    runs = l96run.sweep(config | {"sweep": grid}, jobs=1).runs()
    tuning = l96run.tune(config, overrides={"method.localization.length": 12, R: 0.25}, jobs=1)
    best = min(run["rmse_analysis"] for run in runs if run["status"] == "complete")
    assert l96run.assimilate(tuning).summary["rmse_analysis"] < 1.1 * best  # It keeps away from divergence.
    assert tuning.settings[R] == pytest.approx(1, abs=0.1)


def test_tune_gives_a_list_of_variances_back_as_one_with_its_stations_still_off():
    observations = {"assumed": {"error_variance": [3, 1e10] * 5}}
    config = {"model": {"name": "linear", "size": 10, "a": 0.9, "noise_variance": 0.3}, "method": "ekf", "cycles": 300}
    tuning = l96run.tune(config | {"observations": observations}, output="tuned.yaml", jobs=1)
    first, second, *_ = tuning.settings["observations.assumed.error_variance"]
    assert (first, second > 1e9) == (pytest.approx(1, rel=0.25), True)
    assert l96run.assimilate("tuned.yaml", output=False).summary["r_assumed"] == pytest.approx(first)
