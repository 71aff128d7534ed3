"""What the observations are worth, against the Kalman gain written out."""

import numpy as np
import pytest
from support import BASE, names

import l96run
from l96run.review.impact import impact_of
from l96run.review.influence import influence_of

A = np.array([[0.9, 0.3, 0], [-0.3, 0.9, 0.1], [0, 0.2, 0.7]])
LINEAR = {"name": "linear", "size": 3, "matrix": A.tolist(), "noise_variance": 0.5}
H, R, B = np.array([[1.0, 1, 0], [0, 1, -2]]), np.array([[1, 0.4], [0.4, 2]]), 0.7 * np.eye(3)
OBSERVATIONS = {"matrix": H.tolist(), "error_covariance": R.tolist()}
K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R)


def static(run, name, **options):
    method = {"name": name, "background": {"variance": 0.7}, **options}
    return run(model=LINEAR, method=method, observations=OBSERVATIONS, cycles=30, burn_in=0)


@pytest.mark.parametrize("name", ["oi", "3dvar"])
def test_influence_and_impact_in_closed_form(run, name):
    result = static(run, name)
    found = influence_of(result)
    gamma = np.linalg.svd(np.linalg.solve(np.linalg.cholesky(R), H @ B**0.5))[1] ** 2
    np.testing.assert_allclose(found["matrix"], H @ K, atol=1e-8)
    np.testing.assert_allclose(found["eigenvalues"], gamma / (1 + gamma), atol=1e-8)

    both = (result.analysis + result.background)[:-2] @ (A @ A).T - 2 * result.truth[2:]
    expected = (both @ A @ A @ K * result.omb[:-2]).mean(axis=0) / 3
    np.testing.assert_allclose(impact_of(result, lead=2)["impact"], expected, atol=1e-9)


def test_the_spectrum_of_a_window_includes_the_model(run):
    G = np.vstack(
        [np.linalg.solve(np.linalg.cholesky(R), H @ np.linalg.matrix_power(A, k) @ B**0.5) for k in (1, 2, 3)]
    )
    gamma = np.append(np.linalg.svd(G)[1] ** 2, [0, 0, 0])
    found = influence_of(static(run, "4dvar", window=3))
    np.testing.assert_allclose(found["eigenvalues"], gamma / (1 + gamma), atol=1e-6)


@pytest.mark.parametrize("name", ["ekf", "enkf", "ensrf", "etkf", "letkf", "oi", "4dvar"])
def test_on_the_linear_model_the_impacts_sum_to_the_actual_change(run, name):
    result = run(model=LINEAR, method=name, observations={"missing_fraction": 0.2}, cycles=24, burn_in=0)
    ends = np.arange(3, 22, 4) if name == "4dvar" else np.arange(22)
    for use_truth, later in ((True, result.truth), (False, result.observation)):
        errors = [(x[ends] @ (A @ A).T - later[ends + 2]) ** 2 for x in (result.analysis, result.background)]
        change = np.ma.masked_invalid(errors[0] - errors[1]).mean(axis=1).mean()
        found = impact_of(result, lead=2, use_truth=use_truth)
        assert (found["total"], found["actual"]) == pytest.approx((change, change), rel=1e-7)


# The resampling of lpf makes its analysis jump with the observations, so it has no derivative to measure.
@pytest.mark.parametrize("name", [name for name in names("method") if name not in ("none", "lpf")])
def test_the_trace_is_the_dfs_that_the_method_stored(run, name):
    model = LINEAR | {"noise_variance": 0 if name == "ienks" else 0.5}
    result = run(model=model, method=name, observations={"missing_fraction": 0.1}, cycles=24, burn_in=0)
    is_sampled = name in ("enkf", "denkf", "enkf_n", "particle", "lnetf", "rhf", "ensf")
    assert influence_of(result)["matrix"].trace() == pytest.approx(
        result.summary["dfs"], rel=0.3 if is_sampled else 0.01
    )


def test_a_biased_station_is_the_most_harmful_with_or_without_a_truth(run, cli):
    config = BASE | {"model": {"size": 12}, "cycles": 300}
    result = run(**config, observations={"bias": [0] * 7 + [2] + [0] * 4})
    assert cli("impact", result.path, "--lead", 2).out.splitlines()[3].split()[::3] == ["7", "harmful"]
    np.save("y.npy", result.observation)
    blind = run(**config, observations={"file": "y.npy"}, output={"datasets": ["omb"]})
    (found,) = cli("impact", blind.path, "--json").records
    assert (found["verified_by"], np.argmax(found["impact"]), found["distrusted"]) == ("observations", 7, [7])
    np.save("y.npy", result.observation + 1)
    assert "y.npy has changed" in cli("impact", blind.path, expect=2).err


def test_what_has_no_impact_says_why(run, cli):
    assert "free run" in cli("impact", run(method="none", cycles=20).path, expect=2).err
    assert "too few for a lead of 30" in cli("impact", run(method="oi", cycles=20).path, "--lead", 30, expect=2).err
    assert "nature run" in cli("impact", l96run.nature({"cycles": 5}, output="n.h5").path, expect=2).err


@pytest.mark.parametrize("method", ["ekf", "letkf", "3dvar", {"name": "4dvar", "window": 2}], ids=str)
def test_a_station_that_is_always_rejected_or_withheld_has_no_impact(run, method):
    config = {"model": LINEAR, "method": method, "cycles": 24, "burn_in": 0}
    rejecting = run(**config, observations={"bias": [0, 100, 0]}, robust={"name": "reject", "clip_absolute": 30})
    assert (rejecting.qc_flag[:, 1] == 2).all()
    withholding = run(**config, observations={"bias": [0, 100, 0], "withhold": [1]})
    for use_truth in (True, False):
        found, same = (impact_of(result, lead=2, use_truth=use_truth) for result in (rejecting, withholding))
        assert found["impact"][1] == 0
        assert found["impact"] == pytest.approx(same["impact"], rel=1e-6)
        assert found["total"] == pytest.approx(found["actual"], rel=1e-6)


def test_an_assumed_bias_is_taken_from_the_observations_that_verify(run):
    config = {"model": LINEAR, "method": "ekf", "cycles": 24, "burn_in": 0}
    plain, corrected = run(**config), run(**config, observations={"bias": [3, 0, 1], "assumed": {"bias": [3, 0, 1]}})
    assert impact_of(corrected, use_truth=False)["impact"] == pytest.approx(impact_of(plain, use_truth=False)["impact"])
    assert l96run.forecast(corrected)["rms_omf"] == pytest.approx(l96run.forecast(plain)["rms_omf"])


def test_an_overflowed_run_has_no_impact(run, cli):
    result = run(**BASE | {"inflation": 1.5}, observations={"network": "block"}, cycles=400, burn_in=0)
    answer = cli("impact", result.path, expect=2)
    assert f"overflowed after {result.summary['cycles']} cycles" in answer.err
    assert "Warning" not in answer.err
