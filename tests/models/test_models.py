"""What every model and operator must satisfy. Registering one puts it through these tests."""

import numpy as np
import pytest
import textbook
from support import names

from l96run.config.estimate import estimable
from l96run.extension.registry import lookup
from l96run.geometry import Grid
from l96run.observations import Observer

# The ocean is small, to be quick, and has much advection, to be nonlinear within a few steps of rest.
IN_PLACE_OF_DEFAULTS = {"qg": {"points": 12, "advection": 3e-3, "viscosity": 1e-4, "bottom_friction": 0.1, "dt": 5}}
IN_PLACE_OF_DEFAULTS["lorenz96_tracer"] = {"mean_wind": 1.5, "diffusion": 2}  # So that every term counts.
MODELS = [(name, IN_PLACE_OF_DEFAULTS.get(name, {})) for name in names("model")] + [
    ("ks", {"size": 45, "length": 30, "dt": 0.1}),
    ("lorenz96", {"size": 4}),
    ("lorenz96", {"size": 5, "forcing": -3}),
    ("lorenz96", {"closure": [0.1, 0.5, -0.01, 0.004]}),
    ("lorenz96_two_scale", {"size": 4, "fast_per_site": 1}),
    ("lorenz05", {"size": 20, "smoothing": 5, "filter_width": 10}),
    ("lorenz05", {"size": 4, "smoothing": 1, "filter_width": 2}),
    ("lorenz05", {"size": 32, "smoothing": 2, "filter_width": 1}),
    ("linear", {"matrix": [[0.9, 0.5], [-0.1, 1.1]]}),
]
every_model = pytest.mark.parametrize(("name", "options"), MODELS)


def settled(name, options):
    model, rng = lookup("model", name)(**options), np.random.default_rng(1)
    return model, model.advance(model.initial_state(rng), 30), rng


@every_model
def test_members_are_independent_and_the_input_is_left_alone(name, options):
    model, x, rng = settled(name, options)
    members = x + 0.01 * model.scales() * rng.standard_normal((2, 5, x.size))
    given = members.copy()
    one_by_one = [[model.step(model.step(member)) for member in row] for row in members]
    np.testing.assert_allclose(model.advance(members, 2), one_by_one, rtol=1e-14, atol=1e-15)
    np.testing.assert_array_equal(model.advance(members, 0), given)
    assert model.positions().shape[:1] == model.scales().shape == x.shape == (model.state_size,)
    assert model.grid.size == model.size


@every_model
def test_the_tangent_leaves_an_error_of_second_order(name, options):
    model, x, rng = settled(name, options)
    dx = model.scales() * rng.standard_normal((3, x.size))
    change = model.tangent(x, dx)
    np.testing.assert_allclose(change, (model.step(x + 1e-6 * dx) - model.step(x - 1e-6 * dx)) / 2e-6, atol=1e-7)
    coarse, fine = (np.linalg.norm(model.step(x + h * dx) - model.step(x) - h * change) for h in (1e-3, 1e-4))
    assert coarse < 1e-14 if model.is_linear else coarse / fine == pytest.approx(100, rel=0.02)


@every_model
def test_the_tangent_is_linear_and_the_adjoint_its_transpose(name, options):
    model, x, rng = settled(name, options)
    dx, dy = rng.standard_normal((2, 3, x.size))
    np.testing.assert_allclose(
        model.tangent(x, 2 * dx - dy), 2 * model.tangent(x, dx) - model.tangent(x, dy), atol=1e-12
    )
    assert np.vdot(model.tangent(x, dx), dy) == pytest.approx(np.vdot(dx, model.adjoint(x, dy)), rel=1e-12)


@pytest.mark.parametrize(("name", "options"), [case for case in MODELS if lookup("model", case[0]).is_flow])
def test_a_flow_converges_at_fourth_order(name, options):
    model, x, _ = settled(name, options)
    dt = 0.02 if name == "ks" else model.dt / model.substeps  # ETDRK4 has a lower order while its step is stiff.
    coarse, finer, finest = (model.with_options({"dt": dt / parts}).advance(x, parts) for parts in (2, 4, 8))
    assert np.linalg.norm(coarse - finer) / np.linalg.norm(finer - finest) == pytest.approx(16, rel=0.2)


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


@every_model
def test_no_steps_change_nothing(name, options):
    model, x, rng = settled(name, options)
    run, dx = model.linearise(x[None], 1, 0), rng.standard_normal((1, x.size))
    np.testing.assert_array_equal([run.states, model.trajectory(x[None], 1, 0)], [[x], [x]])
    np.testing.assert_array_equal([run.tangent(dx), run.adjoint(dx)], [dx, dx])


@every_model
def test_each_member_can_have_its_own_options(name, options):
    model, x, _ = settled(name, options)
    for key in estimable(model):
        values = np.multiply.outer([0.9, 1.0, 1.05], getattr(model, key))
        expected = [type(model)(**options | {key: value}).advance(x, 2) for value in values.tolist()]
        np.testing.assert_array_equal(model.advance_each(np.tile(x, (3, 1)), 2, {key: values}), expected)
        assert not np.array_equal(expected[0], expected[1])


@pytest.mark.parametrize("name", names("operator"))
@pytest.mark.parametrize("stations", [range(8), [5, 1], [0, 0.25, 0.5, 7.5]])
def test_operators_have_their_tangent_and_adjoint(name, stations):
    operator, rng = lookup("operator", name)(), np.random.default_rng(2)
    H = Observer(np.array(stations), Grid.ring(8), np.arange(8.0), operator, None)
    x, dx, dy = *rng.standard_normal((2, 8)), rng.standard_normal(len(stations))
    np.testing.assert_allclose(H(x), operator.value(textbook.interpolation(stations, 8) @ x), atol=1e-14)
    tangent = H.slope(x) * H.sample(dx)
    np.testing.assert_allclose(tangent, (H(x + 1e-6 * dx) - H(x - 1e-6 * dx)) / 2e-6, atol=1e-8)
    np.testing.assert_allclose(tangent, H.jacobian(x) @ dx, atol=1e-13)
    assert tangent @ dy == pytest.approx(dx @ H.scatter(H.slope(x) * dy), rel=1e-12)
