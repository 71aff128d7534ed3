import numpy as np
import pytest
import textbook
from symmetries import METHODS, check_symmetries

import l96run


@pytest.mark.parametrize("name", METHODS)
def test_no_analysis_depends_on_how_the_problem_is_written(name):
    check_symmetries(name, seed=1)


def one_analysis(method, H, r, members):
    observations = {"matrix": np.asarray(H).tolist(), "error_variance": r}
    config = {"model": {"size": members.shape[1]}, "method": method, "inflation": "none", "observations": observations}
    return l96run.Filter(config, members).analyse(np.ones(len(H)))["analysis"]


@pytest.mark.parametrize("estimator", ["gaussian", "omb_omb", "amb_omb"])
def test_adaptive_inflation_is_the_same_for_minus_h(estimator):
    rng = np.random.default_rng(0)
    members, y, found = 2 + rng.standard_normal((10, 40)), 2 + 2 * rng.standard_normal((6, 40)), []
    for factor in (None, -np.ones(40), rng.uniform(-30, 30, 40)):
        given = {} if factor is None else {"matrix": np.diag(factor).tolist(), "error_variance": (factor**2).tolist()}
        inflation = {"name": "adaptive", "estimator": estimator}
        letkf = l96run.Filter({"method": "letkf", "inflation": inflation, "observations": given}, members)
        for row in y:
            letkf.forecast()
            letkf.analyse(row if factor is None else factor * row)
        found.append(letkf.members)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-9)


@pytest.mark.parametrize("name", ["letkf", "ensrf", "enks", "denkf", "enkf", "rhf", "lnetf", "lpf"])
@pytest.mark.parametrize(
    "row",
    [np.full(40, 1 / 40), np.eye(40)[5] - np.eye(40)[25], np.cos(np.arange(40) * np.pi / 10), np.linspace(1, 2, 40)],
)
def test_a_row_with_no_centre_has_the_gain_of_the_tapered_b(name, row, caplog):
    members, sites = np.random.default_rng(0).standard_normal((12, 40)), np.arange(40)
    found = one_analysis({"name": name, "members": 12, "localization": {"length": 2}}, [row], 1e-6, members)
    B, mean = textbook.gaspari_cohn(textbook.ring_distance(sites, sites, 40), 2) * np.cov(members.T), members.mean(0)
    np.testing.assert_allclose(found, mean + B @ row * (1 - row @ mean) / (row @ B @ row + 1e-6), atol=1e-9)
    assert "no centre in row 0" in caplog.text


@pytest.mark.parametrize(
    "method", [{"name": "letkf", "window": 2}, {"name": "enks"}, {"name": "ensrf"}, {"name": "enkf"}]
)
def test_a_precise_observation_of_the_mean_is_fitted_and_does_no_harm(method):
    H = np.vstack([np.eye(40)[::2], np.full(40, 1 / 40)])
    observations = {"matrix": H.tolist(), "error_variance": [1] * 20 + [1e-6]}
    config = {"method": method | {"members": 12, "localization": {"length": 3}}, "observations": observations}
    result = l96run.assimilate(config | {"inflation": 1.15, "cycles": 200, "initial": {"variance": 0.2}}, output=False)
    assert result.summary["rmse_analysis"] < 0.65
    assert np.abs(result.oma[:, -1]).mean() < 1e-3


def test_the_local_ienks_refuses_a_row_with_no_centre():
    with pytest.raises(l96run.InputError, match="row 0 .* has no centre"):
        one_analysis({"name": "ienks", "members": 3, "localization": {"length": 2}}, np.ones((1, 8)), 1.0, np.eye(3, 8))


def test_a_row_wider_than_the_taper_gets_a_warning(caplog):
    members, row = np.random.default_rng(0).standard_normal((10, 40)), np.arange(40) < 15
    one_analysis({"name": "letkf", "localization": {"length": 2}}, [1.0 * row], 1.0, members)
    assert not caplog.text
    one_analysis({"name": "letkf", "localization": {"length": 1}}, [1.0 * row], 1.0, members)
    assert "beyond the taper's reach" in caplog.text
