"""Code written for one state gives each member of an ensemble what it would give that member alone."""

import functools
import logging
import math
import random

import numpy as np
import pytest
from numpy import zeros

import l96run
from l96run import Field, Model, ODEModel, Operator, register

A = np.random.default_rng(0).standard_normal((6, 6))
NEXT = np.roll(np.arange(6), -1)


def filled(x):
    out = np.zeros(len(x))
    for j in range(len(x)):
        out[j] = x[j - 1] * x[j - 2]
    return out


def filled_by_shape(x):
    out = np.empty(x.shape)
    out[..., :3], out[..., 3:] = x[..., 3:], zeros(3) + x[..., :1]
    return out


def unpacked(state):
    a, b, c, *rest = np.asarray(state, float)
    first = a
    a += 1
    return np.array([first * b, a - c, 7.0, *rest])


def through_views(x):
    grid, corner = x.reshape(2, 3), x[..., 0]
    grid[1] *= 2
    corner += 1
    x[x < 0] = 0
    return grid.T.ravel()


def drained(x):
    return np.maximum(x, 0) * x.sum() / np.maximum(x, 0).sum() if x.min() < -20 else x


def caught(x):
    try:
        return x * (2.0 if x[0] > -20 else 3.0)
    except BaseException:
        return x


def into_an_array_of_its_own(x):
    np.add(x, 1, out=(out := A[0].copy()))
    return out


STACKABLE = [
    *(filled, filled_by_shape, unpacked, through_views),
    lambda x: np.roll(x, 1) - np.roll(x, -2, axis=-1) * x[NEXT] + np.roll(x.reshape(2, 3), 1).flatten(),
    lambda x: A @ x + x @ A + x.dot(x) + np.dot(A[0], x) + (x.reshape(3, 2) @ x.reshape(2, 3)).sum(),
    lambda x: (x.reshape(3, 2) @ A[:2, :2] + A[:3, :3] @ x.reshape(3, 2)).reshape(x.shape),
    lambda x: x - x.mean() + x.max(axis=-1, keepdims=True) / np.linalg.norm(x) + np.std(x) + np.cumsum(x),
    lambda x: np.where(x.min() < -20, x.sum(), np.clip(x, -1, None)) + abs(x) ** 1.5 + 2 ** np.tanh(x),
    lambda x: np.diff(x, prepend=0) + np.diff(x, 2, prepend=x[:1], append=x[-1]) + np.pad(x, 1, mode="wrap")[2:],
    lambda x: np.concatenate([x[3:], [0.0, x[0]], A[0, :1]]) + np.hstack([x[1:], x[0]]) + np.append(x[1:], 1),
    lambda x: np.stack(np.split(x, 2), axis=-1).ravel() + np.vstack([x[:3], x[3:]]).swapaxes(0, 1).ravel(),
    lambda x: np.fft.irfft(np.fft.rfft(x) * [1, 0.5, 0.1j, 0]) + np.flip(x) + np.repeat(x[:3], 2) + x.take(NEXT),
    lambda x: np.sort(x) + np.linalg.solve(A, x) + np.convolve(x, [1, 2, 1], "same") + np.outer(x, x)[0],
    lambda x: x.reshape(1, 2, 3)[[0, 0, 0], :, [2, 1, 0]].ravel() + np.atleast_2d(x)[0] + x[None][0],
    lambda x: [x[j - 1] for j in range(6)] if isinstance(x, np.ndarray) and x.ndim == 1 else None,
    lambda x: np.ones(6),
]
OTHERS = [
    *(drained, caught, into_an_array_of_its_own),
    lambda x: x / max(1.0, np.abs(x).max() / 20),
    lambda x: [math.sin(one) for one in x],
    lambda x: x[np.argsort(x)],
    lambda x: x - x[x > -20].mean(),
    lambda x: x * np.count_nonzero(x < -20),
]


def model_of(f, base=Model, **attributes):
    def function(self, x):
        calls.append(None)
        return f(x)

    calls = type("Unwatched", (list,), {})()
    namespace = {"name": "own", "size": 6, "step" if base is Model else "tendency": function, "__module__": __name__}
    return type("Own", (base,), namespace | {"initial_state": lambda self, rng: rng.random(6)} | attributes), calls


@pytest.mark.parametrize("f", STACKABLE + OTHERS)
@pytest.mark.parametrize("count", [1, 6, 9])
def test_each_member_gets_what_it_would_alone(f, count):
    samples = {"sample_states": lambda self: np.random.default_rng(1).standard_normal((4, 6))}
    kind, calls = model_of(f, **samples)
    model, members = kind(), np.random.default_rng(count).standard_normal((count, 6))
    members[-1, 0] = -30  # Far from any trial state.
    expected = [np.array(f(x.copy())) for x in members]
    np.testing.assert_allclose(model.advance(members, 1), expected, rtol=1e-12, atol=1e-12)
    calls.clear()
    model.step(members)
    assert len(calls) == 1 or f in OTHERS
    assert np.__name__ == "numpy" and type(np) is type(math) and zeros is np.zeros


def test_a_branch_that_all_members_take_costs_one_call():
    kind, calls = model_of(drained, ODEModel)
    model, members = kind(), np.random.default_rng(0).standard_normal((30, 6))
    model.step(members)
    calls.clear()
    model.step(members)
    assert len(calls) == 4


def test_an_array_that_the_code_caches_stays_plain():
    @functools.cache
    def kick(number):
        return np.full(6, number / 2)

    def step(self, x, t):
        return filled(x) + kick(t)

    model = model_of(None, step=step, sample_states=lambda self: A[:4])[0]()
    np.testing.assert_allclose(model.step(A, t=7.0), [filled(x) + 3.5 for x in A])
    np.testing.assert_allclose(model.step(A[0], t=7.0), filled(A[0]) + 3.5)


def test_a_filter_keeps_its_members_apart():
    register(model_of(drained)[0])
    members = 10 + np.random.default_rng(0).random((4, 6))
    members[1, 0] = -21
    f = l96run.Filter({"model": "own", "method": "etkf", "inflation": "none"}, start=members)
    f.forecast()
    np.testing.assert_allclose(f.members, [drained(x) for x in members], atol=1e-12)


def test_fields_are_split_and_joined_for_all_members_at_once():
    def step(self, x):
        shapes.append(x.shape)
        a, b = self.split(x)
        return self.join(a=a * b.sum(), b=1.0)

    shapes, namespace = [], {"size": 3, "fields": {"a": Field(), "b": Field()}}
    model, members = model_of(None, step=step, **namespace)[0](), np.arange(30.0).reshape(5, 6)
    np.testing.assert_array_equal(model.step(members), [model.step(x) for x in members])
    shapes.clear()
    model.step(members)
    assert shapes == [(6,)]


def test_a_tangent_and_a_projection_may_be_written_for_one_vector():
    own = {"tangent": lambda self, x, dx: np.roll(x * dx, 1), "admissible": lambda self, dx: dx - dx.mean()}
    model = model_of(lambda x: np.roll(x**2 / 2, 1), **own)[0](noise_variance=1)
    M = model.linearise(A[:1], 1, 1).tangent(np.eye(6)[:, None])[:, 0]
    np.testing.assert_allclose(M, np.roll(np.diag(A[0]), 1, axis=1))
    np.testing.assert_allclose(model.Q, np.eye(6) - 1 / 6)


@pytest.mark.parametrize(("axis", "calls_made"), [(-1, 1), (None, 5)])
def test_a_model_may_declare_that_it_takes_a_whole_ensemble(caplog, axis, calls_made):
    kind, calls = model_of(lambda x: np.roll(np.ascontiguousarray(x), 1, axis), is_vectorized=True)
    model = kind()
    np.testing.assert_array_equal(model.step(A[:5]), np.roll(A[:5], 1, axis=1))
    calls.clear()
    model.step(A[:5])
    assert (len(calls), "says is_vectorized" in caplog.text) == (calls_made, axis is None)


def test_an_operator_keeps_the_members_apart():
    class Saturating(Operator):
        name = "own"

        def value(self, x):
            return 12 * np.tanh(x / 12) if x.max() > 12 else x

    members = np.array([[1.0, 2.0], [3.0, 40.0]])
    np.testing.assert_allclose(Saturating().value_by_state(members), [[1, 2], 12 * np.tanh(members[1] / 12)])


COUNT, GENERATOR = [0], np.random.default_rng()


def counting(x):
    COUNT[0] += 1
    return 0.5 * x + (COUNT[0] > 10**6)


@pytest.mark.parametrize(
    ("f", "reason"),
    [
        (lambda x: 0.5 * x + np.random.standard_normal(x.shape), "gives another result each time"),  # noqa: NPY002
        (lambda x: 0.5 * x + (random.random() < 1e-9), "changes the state of the module random"),
        (lambda x: 0.5 * x + (GENERATOR.random() < 1e-9), "changes 'GENERATOR'"),
        (counting, "changes 'COUNT'"),
        (lambda x: 0.5 * x, None),
    ],
)
@pytest.mark.parametrize("base", [Model, ODEModel])
def test_a_model_that_does_not_repeat_is_named_before_the_run(cli, f, reason, base):
    register(model_of(f, base)[0])
    printed = cli("check", {"model": "own", "method": "etkf", "inflation": "none"}).err
    assert reason in printed if reason else "may not repeat" not in printed


def test_members_do_not_share_the_noise_that_a_model_draws_itself():
    model = model_of(lambda x: x + np.where(x > 50, GENERATOR.standard_normal(x.shape), 0))[0]()
    assert np.ptp(model.step(np.full((3, 6), 60.0)), axis=0).min() > 0


def eddies(place, origin, unit, sine):
    x, y = (place - origin) / unit / 200
    return 400 * unit * np.array([sine(x) * np.cos(y), -np.cos(x) * sine(y)])


@pytest.mark.parametrize("sine", [np.sin, lambda x: np.sin(np.real(x))], ids=["complex", "differences"])
@pytest.mark.parametrize("scatter", [0, 100, 1e6])
@pytest.mark.parametrize(
    ("origin", "unit"),
    [((5.8e5, 5.8e6), (1, 1)), ((0, 0), (1e-8, 1e8)), ((0.03, -1e14), (1e-8, 1e8)), ((0, 1e9), (1, 1))],
)
def test_derivatives_do_not_depend_on_units_or_origin(caplog, origin, unit, scatter, sine):
    def drifter(origin, unit, sine):
        def start(self, rng):
            return origin + unit * (30 + scatter * rng.standard_normal(2))

        return model_of(lambda x: eddies(x, origin, unit, sine), ODEModel, size=2, initial_state=start)[0]()

    origin, unit, place = np.array(origin), np.array(unit), np.array([60.0, 90.0])
    expected = drifter(0, 1, np.sin).tangent(place, np.eye(2))
    with caplog.at_level(logging.WARNING):
        found = drifter(origin, unit, sine).tangent(origin + unit * place, np.diag(unit)) / unit
    np.testing.assert_allclose(expected, [[1.090, 0.013], [-0.013, 0.917]], atol=1e-3)
    np.testing.assert_allclose(found, expected, atol=1e-8 if sine is np.sin else 1e-5)
    assert not caplog.text


@pytest.mark.parametrize("real", [lambda x: x, np.real], ids=["complex", "differences"])
@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-8), (0, 1e8), (5.8e6, 200), (1e-2, 1e-8), (0, 1)])
def test_an_operators_slope_does_not_depend_on_units_or_origin(origin, unit, real):
    class Own(Operator):
        name = "own"

        def value(self, x):
            return np.tanh((real(x) - origin) / unit)

    z = np.array([-2.0, 0.0, 1e-3, 0.7])
    np.testing.assert_allclose(Own().slope(origin + unit * z) * unit, 1 / np.cosh(z) ** 2, rtol=1e-5)
