"""Try out the models and operators that come from plug-ins, for the slips that raise no error of their own."""

import logging
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from l96run.config.schema import Config
from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import FARTHEST, Localization
from l96run.extension.derivatives import (
    balanced_step,
    mismatch,
    on_rows,
    rounding_error,
    settled_difference,
    variations,
)
from l96run.extension.registry import is_built_in
from l96run.models import Model
from l96run.models.moment import during, trial_moment
from l96run.observations.operators import SAMPLE_VALUES, Operator
from l96run.planning.model_files import models_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, SettingError
from l96run.stages.inflate import Inflation

_DERIVATIVE_TOLERANCE = 1e-5
_IDENTITY_TOLERANCE = 1e-9


def try_out(config: Config) -> None:
    """Run the quick checks of a plug-in's code that precede every run."""
    with np.errstate(all="ignore"), during(trial_moment()):
        for key, model in _models(config):
            _try_model(key, model)
        for key, operator in _operators(config):
            _try_operator(key, operator)
        if config.method is not None and not is_built_in(type(config.method.taper)):
            _try_taper("method.localization", config.method.taper)
        for index, inflation in enumerate(config.inflation):
            if not is_built_in(type(inflation)):
                _try_inflation(f"inflation.{index}", inflation, config.model.state_size)


def check_derivatives(config: Config) -> list[str]:
    """Test each tangent, adjoint and slope. A line on each that is right, or SettingError for one that is wrong."""
    with np.errstate(all="ignore"), during(trial_moment()):
        lines = [line for key, model in _models(config) for line in _check_model(key, model)]
        lines += [line for key, operator in _operators(config) for line in _check_slope(key, operator)]
    return list(dict.fromkeys(lines))


def _models(config: Config) -> list[tuple[str, Model]]:
    return [(key, model) for key, model in models_of(config) if not is_built_in(type(model))]


def _operators(config: Config) -> list[tuple[str, Operator]]:
    found: list[tuple[str, Operator | None]] = []
    for key, options in config.observations.instruments.items():
        found += (f"{key}.operator", options.operator), (f"{key}.assumed.operator", options.assumed.operator)
    return [(key, one) for key, one in found if one is not None and not is_built_in(type(one))]


def _shaped(key: str, what: str, result: object, shape: tuple[int, ...]) -> Array:
    if not isinstance(result, np.ndarray) or result.shape != shape:
        found = f"the shape {result.shape}" if isinstance(result, np.ndarray) else f"a {type(result).__name__}"
        raise SettingError(key, f"{what} returned {found}; it must return a NumPy array of shape {shape}")
    return result


def _try_model(key: str, model: Model) -> None:
    name, shape = f"'{model.name}'", (model.state_size,)
    if type(model).step is Model.step:
        raise SettingError(key, f"{name} has no step(self, x); write one, or derive from ODEModel and write a tendency")
    x = _shaped(key, f"initial_state of {name}", np.asarray(model.initial_state(np.random.default_rng(0))), shape)
    _shaped(key, f"step of {name}", model.unchecked.step(x.astype(float)), shape)
    _warn_unless_it_repeats(
        lambda: model.initial_state(np.random.default_rng(0)), model.initial_state, "draw from the rng that it is given"
    )
    cure = "add the argument rng and draw from that, and add the argument t in place of counting calls"
    if model.writes(model.defining_name):
        _warn_unless_it_repeats(
            lambda: model.step(x.astype(float), rng=np.random.default_rng(0)), getattr(model, model.defining_name), cure
        )


def _warn_unless_it_repeats(call: Callable[[], Any], source: Any, cure: str) -> None:
    from l96run.extension.repeating import why_it_varies

    if reason := why_it_varies(call, source):
        logging.getLogger("l96run").warning(
            f"{source.__name__} of '{source.__self__.name}' {reason}, so a run may not repeat with its seed, and "
            f"--resume, forecast and impact may not follow it; {cure}"
        )


def _try_operator(key: str, operator: Operator) -> None:
    what, x = f"value of '{operator.name}'", SAMPLE_VALUES
    if type(operator).value is Operator.value:
        raise SettingError(key, f"'{operator.name}' has no value(self, x); write one")
    together = _shaped(key, what, operator.value(x.copy()), x.shape)
    _warn_unless_it_repeats(
        lambda: operator.value(x.copy()), operator.value, "leave noise to observations.error_variance"
    )
    alone = [_shaped(key, what, operator.value(np.array([one])), (1,)) for one in x.flat]
    if not np.allclose(together.ravel(), np.ravel(alone), rtol=1e-6, atol=0, equal_nan=True):
        raise SettingError(
            key, f"{what} must act on each element by itself; to combine several sites, use observations.matrix"
        )


def _try_taper(key: str, taper: Localization) -> None:
    what, r = f"weight of '{taper.name}'", np.append(0, np.geomspace(0.1, 1000, 59)).reshape(3, 4, 5)
    if type(taper).weight is Localization.weight:
        raise SettingError(key, f"'{taper.name}' has no weight(self, r); write one")
    weights = _shaped(key, what, taper.weight(r.copy()), r.shape)
    if not 0 < taper.cutoff <= FARTHEST:
        raise SettingError(key, f"cutoff of '{taper.name}' must be a finite distance; remove it, and it is worked out")
    if not math.isclose(weights.flat[0], 1):
        raise SettingError(key, f"{what} is {weights.flat[0]:g} at the distance 0, where it must be 1")
    if (is_wrong := (r <= taper.cutoff) & ~((weights >= 0) & (weights <= 1 + 1e-9))).any():
        found = f"{weights[is_wrong][0]:.3g} at the distance {r[is_wrong][0]:.3g}"
        raise SettingError(key, f"{what} is {found}; keep it between 0 and 1, as np.clip(weight, 0, 1) does")


def _try_inflation(key: str, inflation: Inflation, size: int) -> None:
    if not inflation.needs_members and type(inflation).before_analysis is Inflation.before_analysis:
        hooks = "after_forecast(self, forecast) nor after_analysis(self, background, analysis)"
        raise SettingError(key, f"'{inflation.name}' has neither {hooks}; write one")
    wide, narrow = (Ensemble.of(spread * np.random.default_rng(0).standard_normal((3, size))) for spread in (2, 1))
    for name, arguments in ("after_forecast", [wide]), ("after_analysis", [wide, narrow]):
        if not isinstance(found := getattr(inflation, name)(*arguments), Ensemble):
            advice = "return l96run.Ensemble(mean, anomalies), or Ensemble.of(members)"
            raise SettingError(key, f"{name} of '{inflation.name}' returned a {type(found).__name__}; {advice}")


def _check_model(key: str, model: Model) -> Iterator[str]:
    name, step = f"'{model.name}'", partial(on_rows, model.unchecked.step)
    if not (model.writes("tangent") or model.writes("adjoint")):
        yield from _automatic_derivatives(model)
        return
    states, rng = model.sample_states(), np.random.default_rng(1)
    sizes, tangent_errors, adjoint_errors = variations(states), [], []
    rounding = rounding_error(step, states)  # In single precision, or far from 0, no test can be as strict.
    first_step = balanced_step(states, sizes, rounding)
    rough, exact = max(_DERIVATIVE_TOLERANCE, 25 * first_step**2), max(_IDENTITY_TOLERANCE, 300 * rounding)
    for x in states:
        dx, dy = sizes * rng.standard_normal((5, x.size)), rng.standard_normal(x.size) / sizes
        change = settled_difference(step, x, dx, first_step, rounding, sizes).value
        if model.writes("tangent"):
            found = model.unchecked.tangent(x, dx)
            tangent_errors.append(mismatch(found / sizes, change / sizes))
            change = found
        if model.writes("adjoint"):
            adjoint_errors.append(mismatch(dx @ model.unchecked.adjoint(x, dy), change @ dy))
    if model.writes("tangent"):
        yield _judged(key, f"the tangent of {name}", "finite differences of its step", tangent_errors, rough)
    if model.writes("adjoint"):
        tolerance = exact if model.writes("tangent") else rough
        yield _judged(key, f"the adjoint of {name}", "the identity <M dx, dy> = <dx, Mᵀ dy>", adjoint_errors, tolerance)


def _automatic_derivatives(model: Model) -> Iterator[str]:
    try:
        if not model.lineariser.has_tangent and model.lineariser.jacobian.is_exact:  # If not, it has said so itself.
            yield f"the tangent and adjoint of '{model.name}' follow from its {model.defining_name}, exact to rounding"
    except InputError as error:  # An ensemble method needs none.
        yield str(error)


def _check_slope(key: str, operator: Operator) -> Iterator[str]:
    if type(operator).slope is not Operator.slope:
        what, x = f"the slope of '{operator.name}'", SAMPLE_VALUES
        expected = Operator.slope(operator, x)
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
