"""Each model against a plain statement of its equations."""

import numpy as np
import pytest
import textbook
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.fft import dstn, idstn
from scipy.linalg import expm

from l96run import InputError
from l96run.extension.registry import lookup
from l96run.models.ks import KuramotoSivashinsky
from l96run.models.linear import Linear
from l96run.models.lorenz05 import Lorenz05
from l96run.models.lorenz63 import Lorenz63
from l96run.models.lorenz96 import Lorenz96, TwoScaleLorenz96
from l96run.models.qg import QuasiGeostrophic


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


def etdrk4(u, h, length, advection, antidiffusion, hyperdiffusion):
    k = 2 * np.pi / length * np.arange(u.size // 2 + 1)
    k[-1] *= u.size % 2
    rate = h * (antidiffusion * k**2 - hyperdiffusion * k**4)
    # The functions (e^z - 1)/z, (e^z - 1 - z)/z², ... are in the first row of a matrix exponential.
    E, p1, p2, p3 = expm(np.eye(4, k=1) + rate[:, None, None] * np.diag([1, 0, 0, 0]))[:, 0].T
    half, Q = expm(np.eye(2, k=1) + rate[:, None, None] * np.diag([0.5, 0]))[:, 0].T * [[1], [h / 2]]

    def N(v):
        return -0.5j * advection * k * np.fft.rfft(np.fft.irfft(v, u.size) ** 2)

    v = np.fft.rfft(u)
    a = half * v + Q * N(v)
    b = half * v + Q * N(a)
    c = half * a + Q * (2 * N(b) - N(v))
    v = E * v + h * ((p1 - 3 * p2 + 4 * p3) * N(v) + 2 * (p2 - 2 * p3) * (N(a) + N(b)) + (4 * p3 - p2) * N(c))
    return np.fft.irfft(v, u.size)


@settings(max_examples=30)
@given(st.integers(4, 140), st.floats(0.01, 0.5), st.tuples(*[st.floats(0.5, 1.5)] * 3))
@example(2 * 257, 0.25, (1, 1, 1))  # A large prime factor takes another way.
def test_ks_is_etdrk4_of_its_equation_at_any_size(size, dt, factors):
    options = dict(zip(("advection", "antidiffusion", "hyperdiffusion"), factors, strict=True), length=0.8 * size)
    members = np.random.default_rng(size).standard_normal((9, size))
    found = KuramotoSivashinsky(size=size, dt=dt, **options).step(members)
    np.testing.assert_allclose(found[[0, 8]], [etdrk4(u, dt, **options) for u in members[[0, 8]]], atol=1e-10)


@pytest.mark.parametrize(
    ("steps", "expected"), [(1, [1.01911051, -0.97088074, 0.79305421]), (20, [0.62142346, -0.58794829, 0.84628160])]
)
def test_ks_from_the_start_of_kassam_and_trefethen(steps, expected):
    x = 32 * np.pi * np.arange(1, 129) / 128
    u = KuramotoSivashinsky().advance(np.cos(x / 16) * (1 + np.sin(x / 16)), steps)
    np.testing.assert_allclose([u[0], u[63], np.sqrt(np.mean(u**2))], expected, atol=1e-8)


@pytest.mark.parametrize("size", [32, 33])
def test_ks_keeps_a_mean_of_zero_from_its_start_and_under_noise(size):
    model, rng = KuramotoSivashinsky(size=size, length=25, noise_variance=0.01), np.random.default_rng(0)
    inputs = np.vstack([model.initial_state(rng), model.noise(rng.standard_normal((50, size)))])
    modes = np.abs(np.fft.rfft(model.trajectory(inputs, 50, 1)))
    assert modes[:, 0].max() < 1e-10
    assert (modes[:, -1].max() < 1e-10) == (size == 32)
    np.testing.assert_allclose(model.noise(np.eye(size)).T @ model.noise(np.eye(size)), model.Q, atol=1e-15)


def ocean_step(psi, dt, froude, advection, hyperviscosity, bottom_friction, viscosity, wind):
    """RK4 on q, as Sakov and Oke state it."""
    n, h = len(psi), 1 / (len(psi) - 1)

    def at(a, north, east):
        return a[1 + north : n - 1 + north, 1 + east : n - 1 + east]

    def laplacian(a):
        return np.pad(at(a, 0, 1) + at(a, 0, -1) + at(a, 1, 0) + at(a, -1, 0) - 4 * at(a, 0, 0), 1) / h**2

    def flux_form(a, b):
        east, west = (at(a, 0, i) * (at(b, 1, i) - at(b, -1, i)) for i in (1, -1))
        north, south = (at(a, j, 0) * (at(b, j, 1) - at(b, j, -1)) for j in (1, -1))
        return east - west - north + south

    def jacobian(a, b):
        (a_x, a_y), (b_x, b_y) = ((at(f, 0, 1) - at(f, 0, -1), at(f, 1, 0) - at(f, -1, 0)) for f in (a, b))
        return (a_x * b_y - a_y * b_x + flux_form(a, b) - flux_form(b, a)) / (12 * h**2)

    def stream_function(q):
        mu = (2 * np.cos(np.pi * h * np.arange(1, n - 1)) - 2) / h**2
        return np.pad(idstn(dstn(at(q, 0, 0), 1) / (mu + mu[:, None] - froude), 1), 1)

    def tendency(q):
        psi = stream_function(q)
        zeta = laplacian(psi)
        friction = -bottom_friction * zeta + viscosity * laplacian(zeta) - hyperviscosity * laplacian(laplacian(zeta))
        curl = wind * 2 * np.pi * np.sin(2 * np.pi * h * np.arange(1, n - 1))[:, None]
        beta = (at(psi, 0, 1) - at(psi, 0, -1)) / (2 * h)
        return np.pad(at(friction, 0, 0) - beta - advection * jacobian(psi, q) - curl, 1)

    return stream_function(textbook.rk4(tendency, laplacian(psi) - froude * psi, dt))


@settings(max_examples=25)
@given(st.integers(4, 40), st.sampled_from([0, 100, 1600]))
def test_qg_is_rk4_of_its_equation_at_any_size(points, froude):
    options = {"dt": 0.7, "froude": froude, "advection": 1e-4, "hyperviscosity": 1e-9, "bottom_friction": 0.1}
    options |= {"viscosity": 1e-5, "wind": 1.3}
    psi = np.random.default_rng(points).standard_normal((points, points))  # Its walls must count as 0.
    found = QuasiGeostrophic(points=points, **options).step(psi.ravel())
    np.testing.assert_allclose(found, ocean_step(np.pad(psi[1:-1, 1:-1], 1), **options).ravel(), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("cycles", "expected"),
    [
        (1, [0.01293475, 0.01916224, 0.01773937]),
        (10, [0.12921579, 0.19162238, 0.18634348]),
        (100, [1.19329698, 1.91138861, 1.90975916]),
    ],
)
def test_qg_from_rest(cycles, expected):
    psi = QuasiGeostrophic().advance(np.zeros(129**2), 4 * cycles).reshape(129, 129)
    np.testing.assert_allclose([np.sqrt(np.mean(psi**2)), psi[32, 64], psi[32, 8]], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"name": "lorenz05", "size": 40}, "model.smoothing: 32 is too wide for 40 sites; use at most 10"),
        ({"name": "lorenz05", "filter_width": 1, "coupling": 2}, "model.coupling: would be ignored"),
        ({"name": "qg", "size": 65}, "model.size: is 65, but 'qg' has a grid of 129 x 129 sites"),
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
