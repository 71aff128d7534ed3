"""Students call a model's functions themselves, with whatever they have at hand."""

import copy
import pickle

import numpy as np
import pytest
from support import names

import l96run
from l96run import InputError, Model, ODEModel, register

SMALL = {"qg": {"points": 5}, "linear": {"matrix": [[0.9, 0.5], [-0.1, 1.1]]}}


class Careless(Model):
    """Written for one array of doubles, into which it writes."""

    name = "careless"
    size = 5

    def step(self, x):
        x += 0.1 * np.roll(x, 1) ** 2
        return x

    def tangent(self, x, dx):
        dx += 0.2 * np.roll(x * dx, 1)
        return dx


class Inherited(Careless):
    name = "inherited"

    def step(self, x):
        return super().step(x)


class Equation(ODEModel):
    name = "equation"
    size = 3

    def tendency(self, state):
        x, y, z = state
        return np.array([y, z, -x * y])


OWN = {kind.name: kind for kind in (Careless, Inherited, Equation)}


@pytest.fixture(params=[*names("model"), *OWN])
def model(request):
    if request.param in OWN:
        register(OWN[request.param])
    return l96run.model(request.param, **SMALL.get(request.param, {}))


def whole_numbers(model, *shape):
    return np.random.default_rng(len(shape)).integers(-1, 2, (*shape, model.state_size))


@pytest.mark.parametrize("form", [np.ndarray.tolist, np.int8, np.float32, np.float64, np.asfortranarray])
def test_any_form_of_the_numbers_gives_the_same_and_is_left_alone(model, form):
    x, stack = whole_numbers(model).astype(float), whole_numbers(model, 2, 3).astype(float)
    given_x, given_stack = form(x.copy()), form(stack.copy())
    for function, first in (model.step, ()), (model.tangent, (given_x,)), (model.adjoint, (given_x,)):
        found = function(*first, given_stack)
        expected = [[function(*[x] * len(first), one) for one in row] for row in stack]
        assert found.dtype == float
        np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-14)
        assert not np.shares_memory(function(*first, given_x), given_x)
    np.testing.assert_array_equal(model.advance(given_x, 2), model.step(model.step(x=given_x)))
    np.testing.assert_array_equal(given_x, x)
    np.testing.assert_array_equal(given_stack, stack)


def test_each_member_may_have_its_own_state(model):
    x, dx = whole_numbers(model, 2, 3)
    for function in model.tangent, model.adjoint:
        np.testing.assert_array_equal(function(x, dx), [function(*pair) for pair in zip(x, dx, strict=True)])
    assert model.step(x[:0]).shape == (0, model.state_size)


def test_what_is_no_state_is_refused(model):
    n, x = model.state_size, np.ones(model.state_size)
    wrong = [
        (np.ones(n + 1), f"has {n} variables"),
        (np.ones(2 * n), f"has {n} variables"),
        (1.0, r"has the shape \(\)"),
        (np.ones((n, n + 1)), "transpose it"),
        ([[1] * n, [1]], "different lengths"),
        (["a"] * n, "real numbers"),
        ([None] * n, "real numbers"),
    ]
    for value, message in wrong:
        for function, arguments in [
            *((model.step, [value]), (model.advance, [value, 1])),
            *((one, pair) for one in (model.tangent, model.adjoint) for pair in ([value, x], [x, value])),
        ]:
            with pytest.raises(InputError, match=message):
                function(*arguments)
    with pytest.raises(InputError, match="as many as there are vectors"):
        model.tangent(np.ones((2, n)), np.ones((3, n)))
    with pytest.raises(InputError, match="steps must be"):
        model.advance(x, -1)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_model_that_has_been_used_can_be_copied(model, duplicate):
    x = whole_numbers(model, 2)
    expected = model.step(x), model.adjoint(x[0], x)
    other = duplicate(model)
    np.testing.assert_array_equal((other.step(x), other.adjoint(x[0], x)), expected)
    assert (other, hash(other)) == (model, hash(model))


def test_a_copy_with_other_options_forgets_the_old_ones():
    model, x = l96run.model("lorenz96"), np.zeros(40)
    model.step(x)
    np.testing.assert_array_equal(model.model_copy(update={"forcing": 0}).step(x), 0)
