from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from l96run.extension.options import FileOrMatrix, Real, option
from l96run.extension.registry import register
from l96run.models.base import Model
from l96run.models.moment import Inputs, Moment, current
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError


@register
class Linear(Model):
    """x' = a x, or A x, plus any input `offset`; every method has a closed-form answer on it."""

    name = "linear"
    is_linear = True

    a: Real | None = option(None, "the factor; unset: 1")
    matrix: FileOrMatrix | None = option(None, "A instead of a: a file, or a list of rows; it sets the size")

    @model_validator(mode="after")
    def _square(self) -> Self:
        if self.matrix is None:
            self.fill("a", 1.0)
            return self
        if self.a is not None:
            raise SettingError("a", "give either 'a' or 'matrix'")
        if isinstance(self.matrix, tuple):
            self.take_matrix(self.matrix)
        return self

    def take_matrix(self, rows: Any) -> None:
        """Store the rows of `matrix`, once a plan has read them."""
        if not len(rows):
            raise SettingError("matrix", "has no rows; give some, or remove the key")
        if "size" not in self.model_fields_set:
            self.__dict__["size"] = len(rows)
            if not isinstance(self.matrix, tuple):  # A copy with other options does not read the file again.
                self.model_fields_set.add("size")
                object.__setattr__(self, "__dict__", self._without_caches())
        if len(rows) != self.size or any(len(row) != self.size for row in rows):
            raise SettingError("matrix", f"must have {self.size} rows of {self.size} numbers")
        if not isinstance(rows, tuple):
            self.from_files["matrix"] = rows

    @cached_property
    def _matrix(self) -> Array:
        return np.array(self.matrix) if isinstance(self.matrix, tuple | list) else self.from_files["matrix"]

    @property
    def input_widths(self) -> Mapping[str, int]:
        return {"offset": self.state_size}

    def step(self, x: Array) -> Array:
        x, moment = x @ self._matrix.T if self.a is None else self.a * x, current.get() or Moment()
        if "offset" in (moment.inputs or self.input_series):
            return x + Inputs(self.input_series, moment)["offset"]
        return x

    def tangent(self, x: Array, dx: Array) -> Array:
        return dx @ self._matrix.T if self.a is None else self.a * dx

    def adjoint(self, x: Array, dy: Array) -> Array:
        return dy @ self._matrix if self.a is None else self.a * dy
