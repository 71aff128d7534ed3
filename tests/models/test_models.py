import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from support import names

from l96run.models.lorenz96 import Lorenz96, TwoScaleLorenz96
from l96run.observations import Observer
from l96run.registry import lookup

MODELS = [(name, {}) for name in names("model")] + [
    ("lorenz96", {"size": 4}),
    ("lorenz96", {"size": 5, "forcing": -3}),
    ("lorenz96_two_scale", {"size": 4, "fast_per_site": 1}),
    ("linear", {"matrix": [[0.9, 0.5], [-0.1, 1.1]]}),
]
every_model = pytest.mark.parametrize(("name", "options"), MODELS)


def settled(name, options):
    model, rng = lookup("model", name)(**options), np.random.default_rng(1)
    return model, model.advance(model.initial_state(rng), 30), rng


@given(st.integers(4, 70), st.floats(-10, 20), st.integers(0, 100))
def test_lorenz96_is_rk4_of_its_equation(size, forcing, seed):
    x = 3 * np.random.default_rng(seed).standard_normal((3, size))
    expected = [textbook.rk4(lambda x: textbook.lorenz96(x, forcing), row, 0.05) for row in x]
    np.testing.assert_allclose(Lorenz96(size=size, forcing=forcing).step(x), expected, atol=1e-12)


def test_two_scale_is_rk4_of_its_equations():
    model = TwoScaleLorenz96(size=6, fast_per_site=5, dt=0.01, coupling=0.7, time_ratio=8, amplitude_ratio=12)
    expected = x = model.initial_state(np.random.default_rng(0))
    for _ in range(2):
        expected = textbook.rk4(lambda state: textbook.two_scale(state, 6, h=0.7, c=8, b=12), expected, 0.005)
    np.testing.assert_allclose(model.step(x), expected, atol=1e-13)


def test_known_fixed_points():
    x = (-0.7 + np.sqrt(0.49 + 5.6)) / 2.8
    for name, point in ("henon", [x, 0.3 * x]), ("lorenz63", [72**0.5, 72**0.5, 27]), ("lorenz96", [8.0] * 40):
        np.testing.assert_allclose(lookup("model", name)().step(np.array(point)), point, atol=1e-13)


@every_model
def test_tangent_is_the_derivative_of_the_step(name, options):
    model, x, rng = settled(name, options)
    dx = rng.standard_normal((3, x.size))
    difference = (model.step(x + 1e-6 * dx) - model.step(x - 1e-6 * dx)) / 2e-6
    np.testing.assert_allclose(model.tangent(x, dx), difference, atol=1e-7)


@every_model
def test_adjoint_identity(name, options):
    model, x, rng = settled(name, options)
    dx, dy = rng.standard_normal((2, 3, x.size))
    assert np.vdot(model.tangent(x, dx), dy) == pytest.approx(np.vdot(dx, model.adjoint(x, dy)), rel=1e-12)


@every_model
@pytest.mark.parametrize("rows", [1, 4])
def test_sweeps_over_a_window(name, options, rows):
    model, x, rng = settled(name, options)
    inputs = np.vstack([x, 0.01 * rng.standard_normal((rows - 1, x.size))])
    change, forcing = rng.standard_normal(inputs.shape), rng.standard_normal((3, x.size))
    run = model.linearise(inputs, 3, 2)
    np.testing.assert_array_equal(run.states, model.trajectory(inputs, 3, 2))
    difference = (
        model.trajectory(inputs + 1e-7 * change, 3, 2) - model.trajectory(inputs - 1e-7 * change, 3, 2)
    ) / 2e-7
    np.testing.assert_allclose(run.tangent(change), difference, atol=1e-6 * np.abs(difference).max())
    assert np.vdot(run.tangent(change), forcing) == pytest.approx(np.vdot(change, run.adjoint(forcing)), rel=1e-12)


@pytest.mark.parametrize("name", names("operator"))
@pytest.mark.parametrize("stations", [range(8), [5, 1], [0, 0.25, 0.5, 7.5]])
def test_operators_have_their_tangent_and_adjoint(name, stations):
    operator, rng = lookup("operator", name)(), np.random.default_rng(2)
    H = Observer(np.array(stations), 8, np.arange(8.0), operator, None)
    x, dx, dy = *rng.standard_normal((2, 8)), rng.standard_normal(len(stations))
    np.testing.assert_allclose(H(x), operator.value(textbook.interpolation(stations, 8) @ x), atol=1e-14)
    tangent = H.slope(x) * H.sample(dx)
    np.testing.assert_allclose(tangent, (H(x + 1e-6 * dx) - H(x - 1e-6 * dx)) / 2e-6, atol=1e-8)
    np.testing.assert_allclose(tangent, H.jacobian(x) @ dx, atol=1e-13)
    assert tangent @ dy == pytest.approx(dx @ H.scatter(H.slope(x) * dy), rel=1e-12)
