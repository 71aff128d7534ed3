"""The control variable v, whose elements have independent errors of variance 1. Then J_b + J_q = ½|v|²."""

import math
from functools import cached_property

import numpy as np

from l96run.covariances.static import Covariance
from l96run.runtime.arrays import Array


class Control:
    """A row for the start, x₀ = xᵇ + B^½ v₀, and under the weak constraint one for each cycle's error, Q^½ v_k.

    Neither B nor Q is ever inverted.
    """

    def __init__(
        self, B: Covariance, Q: Covariance | None = None, cycles: int = 0, factors: tuple[float, ...] | None = None
    ) -> None:
        """`factors` multiply Q in each cycle, where it grows with the cycle's length."""
        self._roots = 1.0 if factors is None else np.sqrt([1.0, *factors])[:, None]
        self.B, self.Q = B, Q
        self.shape = (1 if Q is None else 1 + cycles, B.size)

    @property
    def dimension(self) -> int:
        """The length of `factor`."""
        return math.prod(self.shape)

    def root(self, v: Array) -> Array:
        """From the control to the change of the model's inputs."""
        if self.Q is None:
            return self.B.root(v)
        inputs = self._roots * self.Q.root(v)
        inputs[..., 0, :] = self.B.root(v[..., 0, :])
        return inputs

    def root_adjoint(self, gradient: Array) -> Array:
        if self.Q is None:
            return self.B.root_adjoint(gradient)
        v = self._roots * self.Q.root_adjoint(gradient)
        v[..., 0, :] = self.B.root_adjoint(gradient[..., 0, :])
        return v

    @cached_property
    def factor(self) -> Array:
        """Changes of the inputs whose outer products sum to the inputs' covariance."""
        return self.root(np.eye(self.dimension).reshape(-1, *self.shape))
