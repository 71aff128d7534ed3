"""The `estimate` block of a config: options of the model that are estimated along with the state."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

import numpy as np
from pydantic.fields import FieldInfo

from l96run.extension.options import Options, PositivePerStation, VariancePerStation, option
from l96run.methods.base import Method, StaticMethod
from l96run.models import Model
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError, excerpt, suggestion, under


class EstimatedOption(Options):
    """For an option that is a list, each key is one number for all its items, or a list with one for each."""

    variance: PositivePerStation = option(..., "of the first guess, which is the value in `model`")
    min_spread: VariancePerStation | None = option(
        None, "a floor on the spread; unset: 2.5% of the first, 5% if localized"
    )

    def spreads(self, count: int) -> Array:
        return np.full(count, np.sqrt(self.variance))

    def floors(self, count: int, is_localized: bool) -> Array:
        if self.min_spread is not None:
            return np.full(count, self.min_spread)
        # Each local analysis sees only a part of the evidence, so their mean moves less for the same spread.
        return (0.05 if is_localized else 0.025) * self.spreads(count)

    def check(self, guess: Any) -> None:
        count = np.size(guess)
        for key in ("variance", "min_spread"):
            if isinstance(given := getattr(self, key), tuple) and len(given) != count:
                raise SettingError(key, f"has {len(given)} numbers for an option of {count}; give one, or one for each")
        spreads = self.spreads(count)
        if (above := self.floors(count, False) > spreads).any():
            raise SettingError("min_spread", f"is above the first spread, {spreads[above][0]:g}; lower it")


def option_items(settings: Mapping[str, Any], keys: Iterable[str]) -> dict[str, float]:
    """Each number in these options of a model's settings, by the name that a result gives it: forcing, closure_0."""
    return {
        "_".join([key, *map(str, index)]): float(value)
        for key in keys
        if key in settings
        for index, value in np.ndenumerate(settings[key])
    }


def with_items(model: Model, keys: Iterable[str], items: Mapping[str, float]) -> Model:
    """The model with other values for the items of these options."""
    settings = model.settings()
    values = {key: [items[name] for name in option_items(settings, [key])] for key in keys}
    return model.with_options({key: np.reshape(values[key], np.shape(settings[key])).tolist() for key in values})


def estimable(model: Model) -> list[str]:
    keys = (key for key in type(model).model_fields if key not in model.unseen_options)
    return [key for key in keys if _is_real(model, key) and (key != "dt" or model.is_flow)]


def _is_real(model: Model, key: str) -> bool:
    """Whether the option is a real number, or a list of them, or a list of such lists of one length."""
    items = np.array(getattr(model, key), object).ravel().tolist()
    kinds = list(_parts(type(model).model_fields[key].annotation))
    # A default is not validated, so `forcing: float = 8` holds an int. A bare `list` does not say what it holds.
    is_float = any(kind is float for kind in kinds) or any(isinstance(item, float) for item in items)
    return is_float and bool(items) and all(isinstance(item, int | float) for item in items)


def _parts(annotation: Any) -> Iterator[Any]:
    """A type, and all that it is made of, limits included."""
    yield annotation
    for part in annotation.metadata if isinstance(annotation, FieldInfo) else get_args(annotation):
        yield from _parts(part)


def limits_of(model: Model, key: str, gap: float) -> tuple[float, float]:
    """The lowest and highest value that an option takes. One that it must not reach is kept `gap` away."""
    field = type(model).model_fields[key]
    parts = [*_parts(field), *_parts(field.annotation)]

    def found(kind: str, shift: float) -> list[float]:
        return [getattr(part, kind) + shift for part in parts if isinstance(getattr(part, kind, None), int | float)]

    low, high = [-math.inf, *found("ge", 0), *found("gt", gap)], [math.inf, *found("le", 0), *found("lt", -gap)]
    return max(low), min(high)


def check_estimate(estimate: dict[str, EstimatedOption], model: Model, method: Method | None) -> None:
    known = estimable(model) if estimate else []
    for key in estimate:
        if key in known:
            with under(f"estimate.{key}"):
                estimate[key].check(getattr(model, key))
            continue
        if key not in type(model).model_fields:
            reason = f"'{model.name}' has no option {excerpt(key)}"
        elif getattr(model, key) in (None, ()):
            reason = f"model.{key} is unset, so there is no first guess"
        elif _is_real(model, key):
            reason = "the forecast of a member does not depend on it, so the observations cannot correct it"
            reason += f" (try `l96run tune --over model.{key}`)" if key in ("noise_variance", "noise_rate") else ""
        else:
            reason = "only an option that is one real number, or a list of them, can be estimated"
        raise SettingError(f"estimate.{key}", f"{reason}; {suggestion(key, known) if known else 'remove it'}")
    names = [name for key in estimate for name in option_items(model.settings(), [key])]
    if twice := [name for name in names if names.count(name) > 1]:
        raise SettingError("estimate", f"two options would be stored as estimated_{twice[0]}; rename one of them")
    if method is None or not estimate:
        return
    if method.ensemble_size is None or not method.uses_observations:
        reason = "it has no ensemble that the observations update, to relate the option to the state"
    elif isinstance(method, StaticMethod):
        reason = "its static B says nothing about the model's options"
    else:
        return
    raise SettingError("estimate", f"'{method.name}' cannot do this: {reason}; use an ensemble filter such as letkf")
