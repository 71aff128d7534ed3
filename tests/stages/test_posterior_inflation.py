import numpy as np
import pytest
from support import assert_same_arrays

import l96run

POSTERIOR = {"factor": 1.3, "when": "posterior"}
SHORT = {"cycles": 12, "model": {"size": 10}, "nature": {"spinup": 50}, "output": {"ensemble": True}}


@pytest.mark.parametrize("name", ["enkf", "denkf", "etkf", "letkf", "ensrf", "rhf", "enks", "lnetf", "lpf", "ensf"])
def test_it_widens_the_analysis_and_leaves_its_mean_and_background(run, name):
    plain, inflated = (run(**SHORT | {"cycles": 1}, method=name, inflation=one) for one in ("none", POSTERIOR))
    for key in "background_ensemble", "analysis", "influence", "inflation":
        np.testing.assert_allclose(inflated[key], plain[key], atol=1e-12, err_msg=key)
    np.testing.assert_allclose(inflated.analysis_ensemble.var(axis=1), 1.3 * plain.analysis_ensemble.var(axis=1))


@pytest.mark.parametrize("method", ["etkf", "letkf", {"name": "letkf", "window": 3}, {"name": "ienks", "shift": 1}])
def test_on_a_linear_model_it_is_prior_inflation_from_a_narrower_start(run, method):
    M = np.linalg.qr(np.random.default_rng(1).standard_normal((10, 10)))[0]
    members = np.random.default_rng(2).standard_normal((25, 10))
    members -= members.mean(axis=0)
    method = {"members": 25} | (method if isinstance(method, dict) else {"name": method})
    config = SHORT | {"model": {"name": "linear", "matrix": M}, "method": method}
    prior = run(**config, inflation=1.3, initial={"file": members})
    posterior = run(**config, inflation=POSTERIOR, initial={"file": 1.3**0.5 * members})
    np.testing.assert_allclose(posterior.analysis, prior.analysis, atol=1e-9)
    np.testing.assert_allclose(posterior.analysis_spread**2, 1.3 * prior.analysis_spread**2, atol=1e-9)


def test_a_cycle_without_observations_is_not_inflated(run):
    config = SHORT | {"method": "etkf", "observations": {"missing_fraction": 0.9}}
    result = run(**config, inflation=POSTERIOR)
    empty = np.isnan(result.observation).all(axis=1)
    assert empty.any()
    np.testing.assert_array_equal(result.analysis_spread[empty], result.background_spread[empty])


def test_prior_is_the_default(run):
    unset, prior = (run(**SHORT, method="etkf", inflation=one) for one in (1.3, POSTERIOR | {"when": "prior"}))
    assert_same_arrays(unset, prior)
    assert "when" not in str(unset.config["inflation"])


def test_the_ekf_refuses_it(run):
    with pytest.raises(l96run.InputError, match="when: posterior needs an ensemble"):
        run(method="ekf", inflation=POSTERIOR)
