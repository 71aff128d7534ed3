"""Gather what the components of a config declare about themselves."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, get_args

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from l96run.config.schema import Config
from l96run.covariances.localization import GaspariCohn, Localization
from l96run.extension.declared import UNBOUNDED, Adjustable, Declared, Traits
from l96run.extension.options import Options, meaning_of
from l96run.extension.registry import Component, is_built_in, split_choice
from l96run.methods import Method
from l96run.models import Model
from l96run.models.base import NOISE_KEYS
from l96run.runtime.errors import InputError
from l96run.stages.inflate import Inflation, Multiplicative
from l96run.stages.learn import Adaptive
from l96run.stages.screen import Robust


def declared_by(config: Config) -> Declared:
    return _declared(config.model, config.method, config.inflation, config.robust, config.assumes_heavy_tails)


def declared_by_built_ins(settings: dict[str, Any]) -> Declared:
    """The declarations of an older file that stores none, rebuilt from the built-in components."""

    def built(base: Any, block: Any) -> list[Any]:
        found = []
        for item in block if isinstance(block, list) else [block]:
            try:
                kind, options = split_choice(base, item)
                found += [kind.model_validate(options)] if is_built_in(kind) else []
            except (InputError, ValidationError):
                continue  # A plug-in's, of which the file says nothing.
        return found

    def stages(base: Any, key: str) -> list[Any]:
        return [one for one in built(base, settings.get(key) or []) if one.name != "none"]

    model, method = (next(iter(built(base, settings.get(base.family, []))), None) for base in (Model, Method))
    options = settings.get("observations", {})
    law = options.get("assumed", {}).get("error_distribution") or options.get("error_distribution")
    has_heavy_tails = bool(method and method.assumes_any_law and law and law["name"] != "gaussian")
    return _declared(model, method, stages(Inflation, "inflation"), stages(Robust, "robust"), has_heavy_tails)


def _declared(
    model: Model | None,
    method: Method | None,
    inflations: Sequence[Inflation],
    robust: Sequence[Robust],
    has_heavy_tails: bool,
) -> Declared:
    numbers = [*_of_list(inflations, "inflation")]
    if method is not None and method.carries_covariance and not inflations:
        numbers.append(replace(_number(Multiplicative, "factor", "inflation"), value=None))
    numbers += [*(numbers_of(method, "method") if method else ()), *_of_list(robust, "robust")]
    numbers += _of_model(model) if model else ()
    windows = [number.value for number in numbers if number.role == "window" and number.value]
    traits = Traits(
        window=int(max(windows, default=method.stride if method else 1)),
        assumes_heavy_tails=has_heavy_tails,
        screens_outliers=any(one.screens_outliers for one in robust),
        compensates_bias=any(one.reduces_r for one in robust),
        adapts_inflation=any(isinstance(one, Adaptive) for one in inflations),
        **(_traits_of(method) if method else {"carries_covariance": bool(inflations)}),
    )
    return Declared(
        traits, {number.key: number for number in numbers}, tuple(method.added_quantities) if method else ()
    )


def _traits_of(method: Method) -> dict[str, Any]:
    names = (
        *("uses_observations", "carries_covariance", "screens_reports", "static_share"),
        *("weighs_members", "resamples_states", "perturbs_observations", "linearises"),
    )
    length = method.taper.equivalent_length
    return {name: getattr(method, name) for name in names} | {
        "members": method.ensemble_size,
        "localization_length": length if math.isfinite(length) else None,
    }


def _of_list(items: Sequence[Component], key: str) -> Iterator[Adjustable]:
    for index, item in enumerate(items):
        yield from numbers_of(item, f"{key}.{index}" if len(items) > 1 else key)


def _of_model(model: Model) -> Iterator[Adjustable]:
    """The model's adjustable numbers. A real option is a parameter, unless it is `dt` or cannot be estimated."""
    for number in numbers_of(model, "model"):
        name = number.key.removeprefix("model.")
        if name in NOISE_KEYS and model.has_usual_key(name):
            if name == (model.noise_key or "noise_variance"):
                per = model.dt if model.has_noise_rate else 1
                typical = tuple(size / per for size in (0.003, 0.03, 0.3))
                yield replace(number, role="model_noise", scale="variance", typical=typical)
        elif not (number.is_whole or name == "dt" or name in model.unseen_options):
            yield replace(number, role=number.role or "parameter")


def numbers_of(block: Options, key: str) -> Iterator[Adjustable]:
    """Every number that is set in a block and the blocks within it, and the length of a taper that is switched off."""
    for name, info in type(block).model_fields.items():
        value = getattr(block, name)
        if type(value) in (int, float):
            number = _number(type(block), name, key)
            yield replace(number, value=value, is_whole=float not in _within(info.annotation) and type(value) is int)
        elif isinstance(value, Options):
            yield from numbers_of(value, f"{key}.{name}")
        elif isinstance(value, dict):
            for label, item in value.items():
                yield from numbers_of(item, f"{key}.{name}.{label}") if isinstance(item, Options) else ()
        if Localization in _within(info.annotation) and (value is None or math.isinf(value.cutoff)):
            yield _number(GaspariCohn, "length", f"{key}.{name}")


@functools.cache
def _number(kind: type[Options], name: str, block: str) -> Adjustable:
    info, low, high = kind.model_fields[name], -UNBOUNDED, UNBOUNDED
    for limit in _within(info) + _within(info.annotation):
        if (bound := getattr(limit, "gt", None)) is not None:
            low = max(low, math.nextafter(bound, math.inf))
        if (bound := getattr(limit, "lt", None)) is not None:
            high = min(high, math.nextafter(bound, -math.inf))
        low, high = max(low, getattr(limit, "ge", low)), min(high, getattr(limit, "le", high))
    meaning = meaning_of(kind, name)
    return Adjustable(
        f"{block}.{name}",
        None,
        spread={"more": 1, "less": -1}.get(meaning.get("spread", ""), 0),
        scale=meaning.get("scale", "log" if low >= 0 else "linear"),
        role=meaning.get("role"),
        low=low,
        high=high,
        typical=tuple(meaning.get("typical", ())),
    )


def _within(annotation: Any) -> list[Any]:
    """An annotation, and all the types and limits that it is made of."""
    parts = annotation.metadata if isinstance(annotation, FieldInfo) else get_args(annotation)
    return [annotation, *(inner for part in parts for inner in _within(part))]
