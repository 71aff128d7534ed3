"""A model that has only `step` gets its derivatives, by the quickest way that is right for its code."""

import logging

import numpy as np
import pytest
import textbook

import l96run
from l96run import Grid, InputError, Model, ODEModel, register
from l96run.models.lorenz96 import Lorenz96
from l96run.models.recording import RecordedRun


def tendency(x):
    return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + 8


def rk4(x):
    return textbook.rk4(tendency, x, 0.05)


def for_one_state(x):
    return rk4(x.ravel())


def in_place(x):
    x[...] = rk4(x)
    return x


def with_a_branch(x):
    return np.where(x.real > 1e6, 0, rk4(x))


def as_floats(x):
    return rk4(np.asarray(x, float))


def single(x):
    return rk4(x.astype(np.float32))


def model_of(f, **attributes):
    namespace = {"name": "own", "dt": 0.05, "step": lambda self, x: f(x), "__module__": __name__}
    return type("Own", (Model,), namespace | attributes)


def differences(model, x, dx):
    return np.array([(model.step(x + 1e-5 * row) - model.step(x - 1e-5 * row)) / 2e-5 for row in dx])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize(
    ("f", "tolerance", "is_recorded"),
    [
        (rk4, 1e-12, True),
        (for_one_state, 1e-12, True),
        (in_place, 1e-12, True),
        (with_a_branch, 1e-12, False),
        (as_floats, 1e-7, False),
        (single, 1e-3, False),
    ],
)
def test_it_has_the_built_in_models_derivatives(f, tolerance, is_recorded, rows):
    model, built_in, rng = model_of(f)(), Lorenz96(), np.random.default_rng(0)
    inputs = np.vstack([built_in.advance(built_in.initial_state(rng), 50), rng.standard_normal((rows - 1, 40))])
    ours, theirs = model.linearise(inputs, 3, 2), built_in.linearise(inputs, 3, 2)
    changes, forcing = rng.standard_normal((11, rows, 40)), rng.standard_normal((3, 40))
    assert isinstance(ours, RecordedRun) == is_recorded
    np.testing.assert_allclose(ours.states, theirs.states, rtol=0, atol=tolerance)
    np.testing.assert_allclose(ours.tangent(changes), theirs.tangent(changes), rtol=0, atol=tolerance)
    np.testing.assert_allclose(ours.adjoint(forcing), theirs.adjoint(forcing), rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "f",
    [
        *(np.sqrt, np.exp, np.log, np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh, np.arctan, np.square),
        lambda x: -(x**3) + x**-0.5 + x**0 + 2 / x - x / x[..., ::-1] + (1 - x) * np.float32(0.5),
        lambda x: x @ np.arange(9.0).reshape(3, 3) + x.mean(axis=-1, keepdims=True),
        lambda x: np.array([x[1], 7, x[1]]),
    ],
)
def test_each_recorded_operation(f):
    model = model_of(f, size=3, sample_states=lambda self: np.linspace(0.3, 1.2, 12).reshape(4, 3))()
    x = np.array([0.4, 1.1, 0.7])
    run = model.linearise(x[None], 1, 1)
    assert isinstance(run, RecordedRun)
    np.testing.assert_allclose(run.states[0], model.step(x), rtol=1e-14)
    M = run.tangent(np.eye(3)[:, None])[:, 0]
    np.testing.assert_allclose(M, differences(model, x, np.eye(3)), rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(run.adjoint(x[None])[0], M @ x, rtol=1e-13)


@pytest.mark.parametrize("base", [Model, ODEModel])
def test_a_recording_is_not_used_once_the_code_has_changed_its_mind(base):
    rate = [0.5]
    function = {"step" if base is Model else "tendency": lambda self, x: rate[0] * x**2, "__module__": __name__}
    model, x = type("Own", (base,), {"name": "own", "size": 2} | function)(), np.array([0.1, 0.2])
    assert isinstance(model.linearise(x[None], 1, 1), RecordedRun)
    rate[0] = 0.6
    run = model.linearise(x[None], 1, 1)
    np.testing.assert_array_equal(run.states[0], model.step(x))
    np.testing.assert_allclose(run.tangent(np.eye(2)[:, None])[:, 0], differences(model, x, np.eye(2)), atol=1e-9)


def test_a_local_step_on_a_large_grid_takes_few_runs():
    states = []

    def smooth(x):
        states.append(x.size // 7200)
        field = np.sin(x).reshape(-1, 80, 90)
        return (field + np.roll(field, 1, 1) * np.roll(field, -2, 2)).reshape(x.shape)

    model, rng = model_of(smooth, grid=Grid((80, 90), True))(), np.random.default_rng(0)
    x, dx = rng.standard_normal(7200), rng.standard_normal((2, 7200))
    np.testing.assert_allclose(model.tangent(x, dx), differences(model, x, dx), atol=1e-8)
    assert sum(states) < 200


@pytest.mark.parametrize(("method", "inflation"), [("ekf", 1.1), ("4dvar", None)])
@pytest.mark.parametrize(("f", "tolerance"), [(rk4, 1e-9), (single, 0.01)])
def test_the_methods_that_need_derivatives(run, caplog, method, inflation, f, tolerance):
    register(model_of(f))
    config = {"method": method, "inflation": inflation, "cycles": 24, "nature": {"model": "lorenz96"}}
    own, built_in = run(model="own", **config), run(**config)
    np.testing.assert_allclose(own.analysis, built_in.analysis, rtol=0, atol=tolerance)
    assert caplog.text.count("as in single precision") == (f is single)
    if method == "4dvar":
        assert own.summary["iterations"] <= 1.2 * built_in.summary["iterations"]


def test_a_tendency_in_single_precision_is_named_and_costs_few_calls(run, caplog):
    calls = []

    @register
    class Single(ODEModel):
        name = "single"

        def tendency(self, x):
            calls.append(1)
            return tendency(x.astype(np.float32)).astype(float)

    summary = run(model="single", nature={"model": "lorenz96"}, method="4dvar", cycles=40).summary
    assert "the tendency of 'single' is rounded to about" in caplog.text
    assert summary["unconverged"] == 0
    assert len(calls) < 100 * 40


def test_a_kink_is_not_taken_for_single_precision(caplog):
    with caplog.at_level(logging.INFO, "l96run"):
        model_of(lambda x: 1 - 1.9 * np.abs(x))().tangent(np.ones(40), np.ones(40))
    assert [record.levelname for record in caplog.records] == ["INFO"]


def test_the_lyapunov_exponent_of_the_logistic_map():
    register(model_of(lambda x: 4 * x * (1 - x), size=1, dt=1.0, initial_state=lambda self, rng: rng.random(1)))
    assert l96run.lyapunov({"model": "own", "cycles": 2000})["largest"] == pytest.approx(np.log(2), rel=0.01)


def test_a_random_step_has_no_derivative(run, cli):
    rng = np.random.default_rng(0)
    register(model_of(lambda x: 0.5 * x + rng.standard_normal(x.shape)))
    with pytest.raises(InputError, match="gives another result each time"):
        run(model="own", method="ekf", cycles=2)
    cli("check", {"model": "own", "method": "etkf"})


@pytest.mark.parametrize(
    ("f", "dt", "changes", "message"),
    [
        (rk4, 1.0, {}, "model.dt: is 1 by default, but a step of 'own' matches about 0.05 time units of 'lorenz96'"),
        (single, 1.0, {"nature": {"model": "lorenz96_two_scale"}}, "matches about 0.05"),
        (rk4, 0.2, {"nature": {"model": {"name": "lorenz96", "dt": 0.1}}}, "model.dt: is 0.2, but"),
        (lambda x: textbook.rk4(tendency, x, 0.01), 0.05, {}, "about 0.01"),
        (np.tanh, 1.0, {}, "is taken as 1, which is 20 steps of 'lorenz96'"),
        (rk4, 1.0, {"model": "lorenz96", "nature": {"model": "own"}, "observations": {"every": 20}}, "nature.model.dt"),
        (rk4, 0.05, {}, None),
        (rk4, 1.0, {"model": {"name": "own", "dt": 0.05}}, None),
        (rk4, 1.0, {"nature": {}}, None),
        (lambda x: rk4(x) - 0.1, 0.05, {}, None),
        (lambda x: Lorenz96().advance(x, 20), 1.0, {}, None),
    ],
)
def test_a_step_on_another_clock_than_the_truths_is_named(cli, f, dt, changes, message):
    register(model_of(f, dt=dt))
    config = {"model": "own", "nature": {"model": "lorenz96"}, "method": "etkf", "inflation": 1.1}
    printed = cli("check", config | changes).err
    assert message in printed if message else "model.dt" not in printed
