"""Adaptive inflation, a learnt R and the robust updates do their job in whole runs."""

import pytest
from support import names, wrong_model

import l96run
from l96run.extension.registry import choices

# The mixtures screen lpf and ensf, which take milliseconds a cycle.
ASSIMILATING = [name for name in names("method") if name not in ("none", "lpf", "ensf")]
OUTLIERS = {"outliers": {"fraction": 0.05, "variance": 100}}


def tuned(name):
    settings = next(choice.tuned for choice in choices("method") if choice.name == name)
    return settings | {"method": {"name": name, **settings.get("method", {})}}


@pytest.mark.parametrize("estimator", ["gaussian", "omb_omb", "amb_omb"])
def test_each_estimator_finds_the_factor_that_stands_in_for_model_noise(run, estimator):
    """On a random walk with Q = R = 1 the right B is 1.618 and A is 0.618, so the factor is their ratio."""
    inflation = {"name": "adaptive", "estimator": estimator, "maximum": 10, "prior_sd": 0.1}
    result = run(method="ekf", model="linear", nature={"model": {"noise_variance": 1}}, inflation=inflation)
    assert result.inflation.shape == (1460,)
    assert result.inflation[500:].mean() == pytest.approx(1.618 / 0.618, rel=0.05)


@pytest.mark.parametrize("estimator", ["gaussian", "omb_omb", "amb_omb"])
@pytest.mark.parametrize("name", ["ekf", "enkf", "ensrf", "etkf", "letkf"])
def test_adaptive_inflation_copes_with_a_wrong_model(run, name, estimator):
    result = run(**(tuned(name) | {"inflation": {"name": "adaptive", "estimator": estimator}}), **wrong_model(7))
    assert result.summary["inflation"] > 1.15
    assert l96run.diagnose(result, burn_in=800)["rmse_analysis"] < 0.55


@pytest.mark.parametrize("name", ASSIMILATING)
def test_r_is_estimated_while_cycling(run, name):
    result = run(**tuned(name), observations={"assumed": {"error_variance": 3, "adaptive": True}}, cycles=600)
    assert result.r[0, 0] == 3
    assert result.r[-200:].mean() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("method", [{"name": "4dvar", "window": 8}, {"name": "letkf", "members": 20, "window": 3}])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_r_does_not_compound_within_a_window(run, method, seed):
    observations = {"assumed": {"error_variance": 0.1, "adaptive": True}}
    inflation = 1.3 if "members" in method else None
    result = run(method=method, inflation=inflation, observations=observations, seed=seed, cycles=800)
    assert result.r[-200:].mean() == pytest.approx(0.93, abs=0.1)
    assert not result.summary["diverged"]


@pytest.mark.parametrize("name", ASSIMILATING)
def test_every_method_is_protected_from_outliers(run, name):
    clean = run(**tuned(name), cycles=350).summary["rmse_analysis"]
    for robust in ("huber", [{"name": "reject", "clip": 5}, "huber"]):
        summary = run(**tuned(name), cycles=350, observations=OUTLIERS, robust=robust).summary
        assert summary["rmse_analysis"] < 1.5 * clean
        assert summary["clipped"] > 0


@pytest.mark.parametrize("name", [name for name in ASSIMILATING if name != "particle"])  # Which refuses it.
def test_bias_compensation_helps_every_method_with_a_biased_model(run, name):
    config = tuned(name) | wrong_model(4) | {"cycles": 400}
    if name == "lnetf":  # Its mean cannot leave the members' range, so the model's error needs spread first.
        config["inflation"] = {"name": "additive", "variance": 0.02}
    plain, helped = (run(**config, robust=robust) for robust in (None, {"name": "bias_compensation", "bias": 0.6}))
    assert helped.summary["rmse_analysis"] < 0.9 * plain.summary["rmse_analysis"]
