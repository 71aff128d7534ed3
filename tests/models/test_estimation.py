"""Options of the model, estimated with the state."""

import numpy as np
import pytest
from support import assert_same_arrays, wrong_model

import l96run
from l96run import InputError, Model, option, register
from l96run.config.estimate import option_items, with_items
from l96run.extension.registry import choices
from l96run.methods.base import StaticMethod

FORCING = {"estimate": {"forcing": {"variance": 1}}, **wrong_model(7)}
FILTERS = [
    method.name
    for method in choices("method")
    if "members" in method.model_fields
    and method.uses_observations
    and not issubclass(method, StaticMethod)
    and method.name != "ensf"
]
MIXTURE = {
    "model": {"size": 8, "forcing": 7.5, "noise_variance": 0.01},
    "nature": {"model": {"forcing": 8}, "spinup": 50},
    "estimate": {"forcing": {"variance": 0.25}},
    "observations": {"network": {"name": "regular", "count": 6}, "missing_fraction": 0.2, "operator": "tanh"},
    "output": {"ensemble": True},
    "burn_in": 0,
}


@pytest.mark.parametrize("method", ["etkf", {"name": "letkf", "members": 20}])
def test_the_forcing_is_found(run, method):
    config = {"method": method, "inflation": 1.05, "cycles": 500}
    result = run(**config, **FORCING)
    assert result.summary["estimated_forcing"] == pytest.approx(8, abs=0.1)
    assert result.summary["rmse_analysis"] < 1.1 * run(**config).summary["rmse_analysis"]


@pytest.mark.parametrize("method", ["etkf", "ensrf", {"name": "letkf", "localization": "none"}])
def test_a_linear_drift_gets_the_kalman_filters_answer(run, method):
    @register
    class Drift(Model):
        name = "drift"
        speed: float = 1

        def step(self, x):
            return 0.9 * x + self.speed

    method = {"name": method, "localization": "none"} if method == "ensrf" else method
    result = run(
        model={"name": "drift", "size": 2},
        nature={"model": {"speed": 2}},
        estimate={"speed": {"variance": 1.5, "min_spread": 0}},
        method=method,
        inflation="none",
        output={"ensemble": True},
        cycles=12,
    )
    # The second forecast shows each member's speed after the first analysis.
    members = result.analysis_ensemble[0]
    joint = np.column_stack([members, (result.background_ensemble[1] - 0.9 * members)[:, 0]])
    x, P = joint.mean(axis=0), np.cov(joint.T)
    M, H = np.array([[0.9, 0, 1], [0, 0.9, 1], [0, 0, 1]]), np.eye(2, 3)
    for cycle, y in enumerate(result.observation[1:], 1):
        x, P = M @ x, M @ P @ M.T
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(2))
        x, P = x + K @ (y - H @ x), P - K @ H @ P
        found = [*result.analysis[cycle], result.estimated_speed[cycle], result.estimated_speed_spread[cycle]]
        np.testing.assert_allclose(found, [*x, np.sqrt(P[2, 2])], rtol=1e-9)


@pytest.mark.parametrize("method", FILTERS)
def test_every_filter_keeps_its_datasets_and_resumes(run, method):
    config = MIXTURE | {"method": {"name": method, "members": 12}}
    if method == "ienks":  # It refuses model noise.
        config["model"] = config["model"] | {"noise_variance": 0}
    whole, plain = run(**config, cycles=12), run(**config | {"estimate": None}, cycles=12)
    assert whole.shapes == plain.shapes | dict.fromkeys(["estimated_forcing", "estimated_forcing_spread"], (12,))
    assert whole.status == "complete"
    assert np.ptp(whole.estimated_forcing) > 0
    l96run.assimilate(config | {"cycles": 7}, output="part.h5")
    assert_same_arrays(whole, l96run.assimilate(config | {"cycles": 12}, output="part.h5", resume=True))


def test_two_options_at_once(run):
    result = run(
        model={"name": "lorenz63", "sigma": 12, "rho": 25},
        nature={"model": {"sigma": 10, "rho": 28}, "spinup": 100},
        observations={"every": 10},
        estimate={"rho": {"variance": 9}, "sigma": {"variance": 4}},
        method="etkf",
        inflation=1.03,
        cycles=500,
    )
    assert (result.summary["estimated_sigma"], result.summary["estimated_rho"]) == pytest.approx((10, 28), rel=0.02)


@pytest.mark.parametrize("method", ["etkf", {"name": "letkf", "members": 20}])
def test_each_coefficient_of_a_closure_is_found(run, method):
    result = run(
        model={"closure": [0, 0, 0]},
        nature={"model": {"closure": [0.5, 0.3, -0.02]}},
        estimate={"closure": {"variance": [0.5, 0.1, 1e-3]}},
        method=method,
        inflation=1.06,
        cycles=600,
        burn_in=400,
    )
    errors = np.array([result.summary[f"estimated_closure_{power}"] for power in range(3)]) - [0.5, 0.3, -0.02]
    assert (np.abs(errors) < [0.15, 0.05, 0.01]).all()
    assert result.estimated_closure_2_spread.max() <= 1e-3**0.5


def test_a_matrix_and_a_number_of_a_plug_in(run):
    @register
    class Turn(Model):
        name = "turn"
        size = 2
        push: float = 0.0
        rows: list = option([[0.5, 0.5], [-0.5, 0.5]], "the matrix")

        def step(self, x):
            return np.sin(3 * x) @ np.transpose(self.rows) + self.push

    true = {"rows": [[0.6, 0.7], [-0.8, 0.4]], "push": 0.1}
    result = run(
        model="turn",
        nature={"model": true},
        estimate={"rows": {"variance": 0.1}, "push": {"variance": 0.1}},
        observations={"error_variance": 1e-4},
        initial={"variance": 1e-4},
        method="etkf",
        inflation=1.2,
        cycles=100,
        burn_in=70,
    )
    expected = option_items(true, true)
    assert list(expected) == ["rows_0_0", "rows_0_1", "rows_1_0", "rows_1_1", "push"]
    assert {name: result.summary[f"estimated_{name}"] for name in expected} == pytest.approx(expected, abs=0.02)
    assert with_items(Turn(), true, expected) == Turn(**true)


def test_an_option_stays_within_its_limits_and_its_first_spread(run):
    seen = []

    @register
    class Idle(Model):
        name = "idle"
        unused: float | None = option(0.1, "has no effect", gt=0, le=3)

        def step(self, x):
            seen.append(self.unused)
            return 0.5 * x

    result = run(model="idle", estimate={"unused": {"variance": 4}}, method="etkf", inflation=1.5, cycles=40)
    assert 0 < min(seen) < max(seen) <= 3
    assert result.estimated_unused_spread.max() <= 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "ekf"}, "estimate: 'ekf' cannot do this: it has no ensemble"),
        ({"method": "hybrid"}, "its static B"),
        ({"estimate": {"forcng": {"variance": 1}}}, "did you mean 'forcing'"),
        ({"estimate": {"size": {"variance": 1}}}, "one real number"),
        ({"estimate": {"noise_variance": {"variance": 1}}}, "does not depend on it"),
        ({"estimate": {"closure": {"variance": 1}}}, "model.closure is unset"),
        ({"estimate": {"forcing": {"variance": [1, 2]}}}, "forcing.variance: has 2 numbers for an option of 1"),
        ({"estimate": {"forcing": {}}}, "estimate.forcing.variance: is required"),
        ({"estimate": {"forcing": {"variance": 1, "min_spread": 2}}}, "above the first spread"),
    ],
)
def test_what_cannot_be_estimated(run, changes, message):
    with pytest.raises(InputError, match=message):
        run(**{"method": "etkf", **FORCING, **changes})
