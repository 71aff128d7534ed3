"""A full H, an H that the method has wrong, and errors that are not Gaussian."""

import numpy as np
import pytest
import scipy.stats
from support import names

import l96run
from l96run.extension.registry import lookup
from l96run.observations.error_laws import ErrorLaw

H = np.array([[0.5, 0.5, 0, 0, 0, 0], [0, 0, 1, -1, 0, 0], [1, 0, 0, 0, 0, 3], [0, 0, 0, 0, 2, 0]])
LINEAR = {"model": {"name": "linear", "size": 6, "a": 0.9}, "nature": {"spinup": 0}, "cycles": 8}


def tuned(name):
    settings = lookup("method", name).tuned
    return settings | {"method": {"name": name, **settings.get("method", {})}}


@pytest.mark.parametrize(
    "method",
    [
        "ekf",
        *({"name": name, "members": 9} for name in ("etkf", "ensrf")),
        {"name": "letkf", "members": 9, "localization": "none"},
        *({"name": name, "background": {"name": "file", "file": "B.npy"}} for name in ("oi", "3dvar")),
    ],
)
def test_a_full_h_gives_the_kalman_analysis(run, method):
    members = np.random.default_rng(1).standard_normal((9, 6))
    np.save("B.npy", B := np.cov(0.9 * members.T))
    np.savetxt("H.txt", H)
    result = run(**LINEAR, method=method, initial={"file": members}, observations={"matrix": "H.txt"})
    xb = 0.9 * members.mean(axis=0)
    expected = xb + B @ H.T @ np.linalg.solve(H @ B @ H.T + np.eye(4), result.observation[0] - H @ xb)
    np.testing.assert_allclose(result.analysis[0], expected, atol=1e-9)
    np.testing.assert_allclose(result.hbh[0], np.diag(H @ B @ H.T), atol=1e-9)
    np.testing.assert_array_equal(result.station, [0.5, 2.5, 5.25, 4])
    np.testing.assert_array_equal(result.observation_matrix, H)


@pytest.mark.parametrize("name", names("method"))
def test_a_matrix_that_interpolates_equals_the_network(run, name):
    shared = tuned(name) | {"model": {"size": 6}, "cycles": 4}
    rows = [[0.5, 0.5, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0], [0.25, 0, 0, 0, 0, 0.75]]
    by_matrix, by_sites = (
        run(**shared, observations=stations | {"missing_fraction": 0.2})
        for stations in ({"matrix": rows}, {"network": {"name": "sites", "sites": [0.5, 3, 5.25]}})
    )
    np.testing.assert_allclose(by_matrix.analysis, by_sites.analysis, atol=1e-6)


@pytest.mark.parametrize(
    ("observations", "message"),
    [
        ({"matrix": H.T}, "transpose it"),
        ({"matrix": [[0] * 6]}, "observes nothing"),
        ({"matrix": H, "network": "all"}, "would be ignored"),
        ({"assumed": {"error_distribution": "laplace"}}, "can assume only Gaussian errors"),
    ],
)
def test_refusals(run, observations, message):
    with pytest.raises(l96run.InputError, match=message):
        run(**LINEAR, method="oi", observations=observations)


def test_the_method_can_have_the_wrong_operator(run):
    observations = {
        "operator": "square",
        "error_variance": 0,
        "assumed": {"operator": "identity", "error_variance": 0.25},
    }
    result = run(**LINEAR, method="oi", observations=observations)
    np.testing.assert_array_equal(result.observation, result.truth**2)
    np.testing.assert_allclose(result.analysis, (result.background + result.observation) / 2)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        ({"name": "gaussian"}, scipy.stats.norm()),
        ({"name": "laplace"}, scipy.stats.laplace(scale=0.5**0.5)),
        ({"name": "student", "degrees": 5}, scipy.stats.t(5, scale=0.6**0.5)),
    ],
)
def test_error_laws_have_their_shape_and_the_variance_of_r(law, reference):
    assert reference.var() == pytest.approx(1)
    for seed in (1, 2, 3):
        nature = l96run.nature(
            {"seed": seed, "cycles": 200, "observations": {"error_variance": 4, "error_distribution": law}}
        )
        assert scipy.stats.kstest((nature.observation - nature.truth).ravel() / 2, reference.cdf).pvalue > 1e-3
    z = np.linspace(-5, 5, 11)
    built = lookup(ErrorLaw.family, law["name"])(**{key: law[key] for key in law.keys() - {"name"}})
    assert np.ptp(built.log_density(z) - reference.logpdf(z)) < 1e-12


@pytest.mark.parametrize("method", [{"name": "letkf", "members": 10}, "3dvar"])
def test_the_two_scale_model_starts_without_overflowing(run, method):
    assert run(model={"name": "lorenz96_two_scale", "size": 8}, method=method, cycles=5).status == "complete"
