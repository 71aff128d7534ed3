from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from l96run.extension.options import Matrix, Real, option
from l96run.extension.registry import register
from l96run.models.base import Model
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError


@register
class Linear(Model):
    """x' = a x, or A x; every method has a closed-form answer on it."""

    name = "linear"
    is_linear = True

    a: Real | None = option(None, "the factor; unset: 1")
    matrix: Matrix | None = option(None, "A as a list of rows, instead of a; it sets the size", min_length=1)

    @model_validator(mode="after")
    def _square(self) -> Self:
        if self.matrix is None:
            self.fill("a", 1.0)
            return self
        if self.a is not None:
            raise SettingError("a", "give either 'a' or 'matrix'")
        if "size" not in self.model_fields_set:
            self.__dict__["size"] = len(self.matrix)
        if len(self.matrix) != self.size or any(len(row) != self.size for row in self.matrix):
            raise SettingError("matrix", f"must have {self.size} rows of {self.size} numbers")
        return self

    @cached_property
    def _matrix(self) -> Array:
        return np.array(self.matrix)

    def step(self, x: Array) -> Array:
        return x @ self._matrix.T if self.a is None else self.a * x

    def tangent(self, x: Array, dx: Array) -> Array:
        return self.step(dx)

    def adjoint(self, x: Array, dy: Array) -> Array:
        return dy @ self._matrix if self.a is None else self.a * dy
