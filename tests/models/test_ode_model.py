"""A tendency alone, written in the ways that people write one, gives the built-in model's results."""

import logging
import math

import numpy as np
import pytest

from l96run import InputError
from l96run.models.lorenz63 import Lorenz63
from l96run.models.lorenz96 import Lorenz96
from l96run.models.ode import ODEModel
from l96run.observations.operators import Operator


def along_last_axis(x):
    return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + 8


def without_axis(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def as_list(x):
    return [(x[(j + 1) % len(x)] - x[j - 2]) * x[j - 1] - x[j] + 8 for j in range(len(x))]


def in_place(x):
    x[...] = along_last_axis(x)
    return x


def into_real_array(x):
    out = np.zeros(x.shape)
    out[...] = along_last_axis(x)
    return out


def through_abs(x):
    return along_last_axis(x) + np.abs(x + 100) - (x + 100)


def model_of(f, **options):
    class Own(ODEModel):
        name = "own"

        def tendency(self, x):
            return f(x)

    return Own(**options)


def assert_same_derivatives(model, built_in, tolerance):
    rng = np.random.default_rng(0)
    x = built_in.advance(built_in.initial_state(rng), 50)
    members, forcing = x + rng.standard_normal((4, x.size)), rng.standard_normal((3, x.size))
    np.testing.assert_allclose(model.advance(members, 2), built_in.advance(members, 2), atol=1e-12)
    ours, theirs = model.linearise(members, 3, 2), built_in.linearise(members, 3, 2)
    changes = rng.standard_normal((2, 4, x.size))
    np.testing.assert_allclose(ours.tangent(changes), theirs.tangent(changes), rtol=0, atol=tolerance)
    np.testing.assert_allclose(ours.adjoint(forcing), theirs.adjoint(forcing), rtol=0, atol=tolerance)
    np.testing.assert_allclose(model.adjoint(x, forcing), built_in.adjoint(x, forcing), rtol=0, atol=tolerance)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [4, 40, 301])
@pytest.mark.parametrize("f", [along_last_axis, without_axis, as_list, in_place, into_real_array, through_abs])
def test_lorenz96_in_any_style(f, size, caplog):
    is_exact = f not in (into_real_array, through_abs)
    with caplog.at_level(logging.INFO, "l96run"):
        assert_same_derivatives(model_of(f, size=size), Lorenz96(size=size), 1e-12 if is_exact else 1e-7)
    assert caplog.text.count("by finite differences") == (not is_exact)


def test_the_same_tendency_gives_the_same_bits():
    x = np.random.default_rng(0).standard_normal(40)
    np.testing.assert_array_equal(model_of(without_axis).advance(x, 300), Lorenz96().advance(x, 300))


def test_unpacked_variables_are_advanced_all_at_once():
    calls = []

    def lorenz63(state):
        calls.append(state.shape)
        x, y, z = state
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    model = model_of(lorenz63, size=3, dt=0.01)
    assert_same_derivatives(model, Lorenz63(), 1e-12)
    calls.clear()
    model.step(np.ones((50, 3)))
    assert calls == [(3,)] * 4


@pytest.mark.parametrize(
    "f",
    [
        lambda x: -x + np.where(x.real > 50, np.abs(x), 0) / 2,  # The complex step fails, where no trial went.
        lambda x: -x + np.where(x.real > 50, np.roll(x, 17, -1), 0),  # So does the band.
        lambda x: -x + x.mean(),
        lambda x: [-math.sin(one) for one in x],
    ],
)
@pytest.mark.filterwarnings("error")
def test_no_short_cut_gives_a_wrong_derivative(f):
    model, rng = model_of(f), np.random.default_rng(0)
    x, dx = 60 + rng.standard_normal(40), rng.standard_normal((3, 40))
    expected = [(model.step(x + 1e-5 * row) - model.step(x - 1e-5 * row)) / 2e-5 for row in dx]
    np.testing.assert_allclose(model.tangent(x, dx), expected, atol=1e-7)


def test_a_written_tangent_is_used():
    class Marked(type(model_of(along_last_axis))):
        def tangent(self, x, dx):
            return 2 * dx

    np.testing.assert_array_equal(Marked().linearise(np.ones((1, 40)), 1, 3).tangent(np.ones((1, 40))), 8)


def test_a_wrong_size_is_named():
    with pytest.raises(InputError, match=r"returned the shape \(3,\) for a state of 40 variables"):
        model_of(lambda x: x[:3]).step(np.ones(40))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("value", "slope", "tolerance"),
    [
        (np.sin, np.cos, 1e-15),
        (lambda x: 300 + x**3, lambda x: 3 * x**2, 1e-15),
        (lambda x: x * np.abs(x), lambda x: 2 * np.abs(x), 1e-8),
        (lambda x: np.where(x.real > 20, np.abs(x), x), np.ones_like, 1e-8),
        (np.cbrt, lambda x: np.abs(x) ** (-2 / 3) / 3, 1e-8),
    ],
)
def test_an_operator_works_out_its_slope(value, slope, tolerance):
    class Own(Operator):
        name = "own"

        def value(self, x):
            return value(x)

    x = np.array([[-6.0, -0.3, 0.01], [1.0, 7.0, 30.0]])
    np.testing.assert_allclose(Own().slope(x), slope(x), rtol=tolerance)


def test_attributes_need_no_annotation():
    class Plain(ODEModel):
        name = "plain"
        size = 2
        dt = 0.01
        A = np.array([[0, 1], [-1, 0]])
        rate: float = 2.0

        def tendency(self, x):
            return self.rate * self.A @ x

    assert Plain(rate=1).settings() == {"name": "plain", "size": 2, "dt": 0.01, "noise_variance": 0, "rate": 1}
    assert Plain(dt=0.5).dt == 0.5
    np.testing.assert_allclose(Plain().advance(np.eye(2), 50)[0], [np.cos(1), -np.sin(1)], atol=1e-8)
