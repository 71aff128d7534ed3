"""Try out the models and operators that come from plug-ins, for the slips that raise no error of their own."""

from collections.abc import Iterator

import numpy as np

from l96run.config.schema import Config
from l96run.extension.derivatives import REAL_STEP, central_difference, mismatch, rounding_error, typical_sizes
from l96run.extension.registry import is_built_in
from l96run.models import Model
from l96run.models.arguments import as_written
from l96run.observations.operators import SAMPLE_VALUES, Operator
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, SettingError

_DERIVATIVE_TOLERANCE = 1e-5
_IDENTITY_TOLERANCE = 1e-9


def try_out(config: Config) -> None:
    """The quick tests, for every run."""
    has_members = config.method is not None and config.method.ensemble_size is not None
    with np.errstate(all="ignore"):
        for key, model in _models(config):
            _try_model(key, model, many_at_once=has_members and key == "model")
        for key, operator in _operators(config):
            _try_operator(key, operator)


def check_derivatives(config: Config) -> list[str]:
    """Test each tangent, adjoint and slope. A line on each that is right, or SettingError for one that is wrong."""
    with np.errstate(all="ignore"):
        lines = [line for key, model in _models(config) for line in _check_model(key, model)]
        lines += [line for key, operator in _operators(config) for line in _check_slope(key, operator)]
    return list(dict.fromkeys(lines))


def _models(config: Config) -> list[tuple[str, Model]]:
    found = ("model", config.model), ("nature.model", config.nature.model)
    return [(key, model) for key, model in found if model is not None and not is_built_in(type(model))]


def _operators(config: Config) -> list[tuple[str, Operator]]:
    options = config.observations
    found = ("observations.operator", options.operator), ("observations.assumed.operator", options.assumed.operator)
    return [(key, one) for key, one in found if one is not None and not is_built_in(type(one))]


def _shaped(key: str, what: str, result: object, shape: tuple[int, ...]) -> Array:
    if not isinstance(result, np.ndarray) or result.shape != shape:
        found = f"the shape {result.shape}" if isinstance(result, np.ndarray) else f"a {type(result).__name__}"
        raise SettingError(key, f"{what} returned {found}; it must return a NumPy array of shape {shape}")
    return result


def _try_model(key: str, model: Model, many_at_once: bool) -> None:
    name, shape = f"'{model.name}'", (model.state_size,)
    if type(model).step is Model.step:
        raise SettingError(key, f"{name} has no step(self, x); write one, or derive from ODEModel and write a tendency")
    x = _shaped(key, f"initial_state of {name}", np.asarray(model.initial_state(np.random.default_rng(0))), shape)
    step = as_written(model, "step")
    once = _shaped(key, f"step of {name}", step(x.astype(float)), shape).copy()
    if not many_at_once or not model.writes("step"):
        return
    states = model.sample_states()
    together = _shaped(key, f"step of {name}, given {len(states)} states,", step(states.copy()), states.shape).copy()
    is_random = not np.array_equal(once, step(x.astype(float)), equal_nan=True)
    error = mismatch(together, np.array([model.step(state) for state in states]))
    if not is_random and error > 1e-6 and error > 30 * rounding_error(model.unchecked.step, states):
        raise SettingError(
            key,
            f"step of {name} mixes the members of an ensemble; the state is the last axis of x, "
            "so write np.roll(x, 1, axis=-1) and x[..., 0]",
        )


def _try_operator(key: str, operator: Operator) -> None:
    what, x = f"value of '{operator.name}'", np.array([SAMPLE_VALUES, 1.3 * SAMPLE_VALUES])
    if type(operator).value is Operator.value:
        raise SettingError(key, f"'{operator.name}' has no value(self, x); write one")
    together = _shaped(key, what, operator.value(x.copy()), x.shape)
    alone = [_shaped(key, what, operator.value(np.array([one])), (1,)) for one in x.flat]
    if not np.allclose(together.ravel(), np.ravel(alone), rtol=1e-6, atol=0, equal_nan=True):
        raise SettingError(
            key, f"{what} must act on each element by itself; to combine several sites, use observations.matrix"
        )


def _check_model(key: str, model: Model) -> Iterator[str]:
    name, tangent, adjoint = f"'{model.name}'", as_written(model, "tangent"), as_written(model, "adjoint")
    if not (model.writes("tangent") or model.writes("adjoint")):
        yield from _automatic_derivatives(model)
        return
    states, rng = model.sample_states(), np.random.default_rng(1)
    sizes, tangent_errors, adjoint_errors = typical_sizes(states), [], []
    rounding = rounding_error(model.unchecked.step_many, states)  # In single precision, no test can be as strict.
    rough, exact = max(_DERIVATIVE_TOLERANCE, 100 * rounding ** (2 / 3)), max(_IDENTITY_TOLERANCE, 300 * rounding)
    for x in states:
        dx, dy = sizes * rng.standard_normal((5, x.size)), rng.standard_normal(x.size) / sizes
        change = central_difference(model.unchecked.step_many, x, dx, max(REAL_STEP, rounding ** (1 / 3)))
        if model.writes("tangent"):
            # The EKF gives it many changes at once, and 4D-Var one.
            many = _shaped(key, f"tangent of {name}, given 5 changes,", tangent(x.copy(), dx.copy()), dx.shape).copy()
            one = _shaped(key, f"tangent of {name}", tangent(x.copy(), dx[0].copy()), x.shape)
            if mismatch(many[0], one) > exact:
                raise SettingError(key, f"tangent of {name} mixes the rows of dx; work along its last axis (axis=-1)")
            tangent_errors.append(mismatch(many / sizes, change / sizes))
            change = many
        if model.writes("adjoint"):
            gradient = _shaped(key, f"adjoint of {name}", adjoint(x.copy(), dy.copy()), x.shape)
            adjoint_errors.append(mismatch(dx @ gradient, change @ dy))
    if model.writes("tangent"):
        yield _judged(key, f"the tangent of {name}", "finite differences of its step", tangent_errors, rough)
    if model.writes("adjoint"):
        tolerance = exact if model.writes("tangent") else rough
        yield _judged(key, f"the adjoint of {name}", "the identity <M dx, dy> = <dx, Mᵀ dy>", adjoint_errors, tolerance)


def _automatic_derivatives(model: Model) -> Iterator[str]:
    try:
        if not model.lineariser.has_tangent and model.lineariser.jacobian.is_exact:  # If not, it has said so itself.
            source = "step" if model.writes("step") else "tendency"
            yield f"the tangent and adjoint of '{model.name}' follow from its {source}, exact to rounding"
    except InputError as error:  # An ensemble method needs none.
        yield str(error)


def _check_slope(key: str, operator: Operator) -> Iterator[str]:
    if type(operator).slope is not Operator.slope:
        what, x = f"the slope of '{operator.name}'", SAMPLE_VALUES
        expected = central_difference(operator.value, x, x) / x
        found, defined = _shaped(key, what, operator.slope(x.copy()), x.shape), np.isfinite(expected)
        errors = [mismatch(found[defined], expected[defined])] if defined.any() else []
        yield _judged(key, what, "finite differences of its value", errors)


def _judged(key: str, what: str, test: str, errors: list[float], tolerance: float = _DERIVATIVE_TOLERANCE) -> str:
    error = np.max(errors, initial=0)
    if not error <= tolerance:
        raise SettingError(
            key,
            f"{what} is wrong: it differs from {test} by {error:.1e} of its size, where a right one gives under "
            f"{tolerance:.0e}; correct it, or remove it and it will be worked out for you",
        )
    return f"{what} agrees with {test} to {error:.0e}"
