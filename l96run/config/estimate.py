"""The `estimate` block of a config: options of the model that are estimated along with the state."""

import math
from collections.abc import Iterator
from typing import Any, Self, get_args

from pydantic import model_validator
from pydantic.fields import FieldInfo

from l96run.extension.options import NonNegative, Options, Positive, option
from l96run.methods.base import Method, StaticMethod
from l96run.models import Model
from l96run.runtime.errors import SettingError, excerpt, suggestion


class Estimate(Options):
    variance: Positive = option(..., "of the first guess, which is the value in `model`")
    min_spread: NonNegative | None = option(None, "a floor on the spread; unset: 2.5% of the first, 5% if localized")

    @model_validator(mode="after")
    def _floor_is_below(self) -> Self:
        if (self.min_spread or 0) > self.spread:
            raise SettingError("min_spread", f"is above the first spread, {self.spread:g}; lower it")
        return self

    @property
    def spread(self) -> float:
        return math.sqrt(self.variance)

    def floor(self, is_localized: bool) -> float:
        # Each local analysis sees only a part of the evidence, so their mean moves less for the same spread.
        return (0.05 if is_localized else 0.025) * self.spread if self.min_spread is None else self.min_spread


def estimable(model: Model) -> list[str]:
    keys = (key for key in type(model).model_fields if key not in model.unseen_options)
    return [key for key in keys if _is_real(model, key) and (key != "dt" or model.is_flow)]


def _is_real(model: Model, key: str) -> bool:
    # A default is not validated, so `forcing: float = 8` holds an int.
    kinds = _parts(type(model).model_fields[key].annotation)
    return isinstance(getattr(model, key), int | float) and any(kind is float for kind in kinds)


def _parts(annotation: Any) -> Iterator[Any]:
    """A type, and all that it is made of, limits included."""
    yield annotation
    for part in annotation.metadata if isinstance(annotation, FieldInfo) else get_args(annotation):
        yield from _parts(part)


def limits_of(model: Model, key: str, margin: float) -> tuple[float, float]:
    """The lowest and highest value that an option takes. One that it must not reach is kept `margin` away."""
    field = type(model).model_fields[key]
    parts = [*_parts(field), *_parts(field.annotation)]

    def found(kind: str, shift: float) -> list[float]:
        return [getattr(part, kind) + shift for part in parts if isinstance(getattr(part, kind, None), int | float)]

    return max([-math.inf, *found("ge", 0), *found("gt", margin)]), min(
        [math.inf, *found("le", 0), *found("lt", -margin)]
    )


def check_estimate(estimate: dict[str, Estimate], model: Model, method: Method | None) -> None:
    known = estimable(model)
    for key in estimate:
        if key in known:
            continue
        if key not in type(model).model_fields:
            reason = f"'{model.name}' has no option {excerpt(key)}"
        elif getattr(model, key) is None:
            reason = f"model.{key} is unset, so there is no first guess"
        elif _is_real(model, key):
            reason = "the forecast of a member does not depend on it, so the observations cannot correct it"
            reason += f" (try `l96run tune --over model.{key}`)" if key == "noise_variance" else ""
        else:
            reason = "only an option that is one real number can be estimated"
        raise SettingError(f"estimate.{key}", f"{reason}; {suggestion(key, known) if known else 'remove it'}")
    if method is None or not estimate:
        return
    if method.ensemble_size is None or not method.uses_observations:
        reason = "it has no ensemble that the observations update, to relate the option to the state"
    elif isinstance(method, StaticMethod):
        reason = "its static B says nothing about the model's options"
    else:
        return
    raise SettingError("estimate", f"'{method.name}' cannot do this: {reason}; use an ensemble filter such as letkf")
