"""Operators and error laws that differ between the types of observation. The last axis of an array is the station."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from l96run.observations.error_laws import ErrorLaw
from l96run.observations.operators import Operator
from l96run.observations.types import StationTypes
from l96run.runtime.arrays import Array


class _OperatorByType(Operator):
    model_config = Operator.model_config | {"arbitrary_types_allowed": True}
    name = "by_type"

    operators: tuple[Operator, ...]
    types: StationTypes

    def value(self, x: Array) -> Array:
        return _type_by_type([one.value for one in self.operators], self.types, x)

    def slope(self, x: Array) -> Array:
        return _type_by_type([one.slope for one in self.operators], self.types, x)


class _LinearOperatorByType(_OperatorByType):
    is_linear = True


def operator_by_type(operators: Sequence[Operator], types: StationTypes) -> Operator:
    """One operator for all the stations, from that of each type."""
    if all(one == operators[0] for one in operators[1:]):
        return operators[0]
    kind = _LinearOperatorByType if all(one.is_linear for one in operators) else _OperatorByType
    return kind.model_construct(operators=tuple(operators), types=types)


def each_operator(operator: Operator, types: StationTypes) -> tuple[Operator, ...]:
    """The inverse of `operator_by_type`."""
    return operator.operators if isinstance(operator, _OperatorByType) else (operator,) * len(types)


def log_density_by_type(laws: Sequence[ErrorLaw], types: StationTypes, z: Array) -> Array:
    """The log-density of whitened errors z, under one law for all stations or one for each type."""
    return laws[0].log_density(z) if len(laws) == 1 else _type_by_type([law.log_density for law in laws], types, z)


def _type_by_type(functions: Sequence[Callable[[Array], Any]], types: StationTypes, x: Array) -> Array:
    result = np.empty(x.shape, np.result_type(x, float))
    for function, part in zip(functions, types.parts, strict=True):
        if part.stop > part.start:
            result[..., part] = function(x[..., part])
    return result
