"""Each model against a plain statement of its equations."""

import numpy as np
import pytest
import textbook
from hypothesis import given, settings
from hypothesis import strategies as st

from l96run import InputError
from l96run.extension.registry import lookup
from l96run.models.linear import Linear
from l96run.models.lorenz05 import Lorenz05
from l96run.models.lorenz63 import Lorenz63
from l96run.models.lorenz96 import Lorenz96, TwoScaleLorenz96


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


@pytest.mark.parametrize("closure", [[], [0.7], [0.1, 0.5, -0.01, 0.004]])
def test_the_closure_is_subtracted(closure):
    def tendency(x):
        return textbook.lorenz96(x, 8) - sum(c * x**power for power, c in enumerate(closure))

    x = 3 * np.random.default_rng(0).standard_normal(40)
    np.testing.assert_allclose(Lorenz96(closure=closure).step(x), textbook.rk4(tendency, x, 0.05), atol=1e-13)


def test_lorenz63_keeps_the_bits_of_rk4_in_numpy():
    def f(state):
        x, y, z = state.T
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]).T

    x = start = 5 * np.random.default_rng(0).standard_normal((19, 3))
    for _ in range(200):
        k1 = f(x)
        k2 = f(x + 0.005 * k1)
        k3 = f(x + 0.005 * k2)
        x = x + 0.01 / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + 0.01 * k3))
    np.testing.assert_array_equal(Lorenz63().advance(start, 200), x)


def modified_sum(term, reach, halve_ends):
    return sum(term(i) * (0.5 if halve_ends and abs(i) == reach else 1) for i in range(-reach, reach + 1))


def bracket(X, Y, K):
    def term(i, j):
        return -np.roll(X, 2 * K + i) * np.roll(Y, K + j) + np.roll(X, K - j + i) * np.roll(Y, -K - j)

    span = K // 2, K % 2 == 0
    return modified_sum(lambda j: modified_sum(lambda i: term(i, j), *span), *span) / K**2


@settings(max_examples=25)
@given(st.integers(1, 6), st.integers(2, 7), st.integers(0, 9))
def test_model_three_is_rk4_of_its_double_sums(K, reach, spare):
    alpha, beta = (3 * reach**2 + 3) / (2 * reach**3 + 4 * reach), (2 * reach**2 + 1) / (reach**4 + 2 * reach**2)

    def tendency(Z):
        X = modified_sum(lambda i: (alpha - beta * abs(i)) * np.roll(Z, -i), reach, True)
        Y = Z - X
        return bracket(X, X, K) + 9 * bracket(Y, Y, 1) + 2.5 * bracket(Y, X, 1) - X - 3 * Y + 15

    model = Lorenz05(size=max(4 * K, 2 * reach) + spare, smoothing=K, filter_width=reach, amplitude_ratio=3)
    z = np.random.default_rng(spare).standard_normal(model.size)
    np.testing.assert_allclose(model.step(z), textbook.rk4(tendency, z, model.dt), atol=1e-13)


def test_model_two_without_smoothing_is_lorenz96():
    x = 3 * np.random.default_rng(0).standard_normal((3, 40))
    model = Lorenz05(size=40, smoothing=1, filter_width=1, forcing=8, dt=0.05)
    np.testing.assert_allclose(model.advance(x, 10), Lorenz96().advance(x, 10), atol=1e-11)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"name": "lorenz05", "size": 40}, "model.smoothing: 32 is too wide for 40 sites; use at most 10"),
        ({"name": "lorenz05", "filter_width": 1, "coupling": 2}, "model.coupling: would be ignored"),
        ({"name": "henon", "noise_variance": 1, "noise_covariance": [[1, 0], [0, 1]]}, "remove one of them"),
    ],
)
def test_options_that_do_not_fit(run, model, message):
    with pytest.raises(InputError, match=message):
        run(model=model, method="etkf")


def test_a_large_ensemble_is_the_same_in_threads(monkeypatch):
    model, rng = Lorenz96(size=9000), np.random.default_rng(0)
    members, forcing = rng.standard_normal((14, 9000)), rng.uniform(7, 9, 14)
    monkeypatch.setattr("l96run.runtime.threads._limit", 2)
    expected = [Lorenz96(size=9000, forcing=F).step(x) for F, x in zip(forcing, members, strict=True)]
    np.testing.assert_array_equal(model.advance_each(members, 1, {"forcing": forcing}), expected)


def test_noise_has_the_covariance_given_however_it_is_split():
    root = np.random.default_rng(0).standard_normal((7, 3))  # Singular.
    model, white = Linear(size=7, noise_covariance=(root @ root.T).tolist()), np.random.default_rng(1).random((50, 7))
    np.testing.assert_allclose(model.noise(np.eye(7)).T @ model.noise(np.eye(7)), root @ root.T, atol=1e-13)
    np.testing.assert_array_equal(model.noise(white), [model.noise(row) for row in white])
    np.testing.assert_array_equal(Linear(size=2, noise_variance=3).Q, 3 * np.eye(2))
