"""The shapes that an observation's error can have. Each has mean 0 and variance 1 before any cut; R gives its size."""

import math
from typing import ClassVar

import numpy as np

from l96run.extension.options import option
from l96run.extension.registry import Component, register
from l96run.runtime.arrays import Array


class ErrorLaw(Component):
    family = "distribution"
    is_normal: ClassVar[bool] = False
    """Whether its tails are the normal distribution's. Any others count as heavy."""
    is_truncated: ClassVar[bool] = False
    """Whether it is cut where an observation would leave the bounds of its field."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        raise NotImplementedError

    def log_density(self, z: Array) -> Array:
        """The log-density of each element of z, up to a constant."""
        raise NotImplementedError

    @property
    def log_constant(self) -> float:
        """The constant that `log_density` leaves out."""
        return math.nan


@register
class GaussianErrors(ErrorLaw):
    """The normal distribution."""

    name = "gaussian"
    aliases = ("normal",)
    is_normal = True

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)

    def log_density(self, z: Array) -> Array:
        return -0.5 * z * z

    @property
    def log_constant(self) -> float:
        return -0.5 * math.log(2 * math.pi)


@register
class TruncatedErrors(GaussianErrors):
    """The normal distribution, cut so that no observation leaves the bounds of its field."""

    name = "truncated"
    aliases = ("truncated_normal",)
    is_truncated = True


@register
class LaplaceErrors(ErrorLaw):
    """A sharp peak with exponential tails."""

    name = "laplace"

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.laplace(0, math.sqrt(0.5), shape)

    def log_density(self, z: Array) -> Array:
        return -math.sqrt(2) * np.abs(z)

    @property
    def log_constant(self) -> float:
        return -0.5 * math.log(2)


@register
class StudentErrors(ErrorLaw):
    """Student's t, whose tails fall as a power."""

    name = "student"
    aliases = ("student_t", "t")

    degrees: float = option(4.0, "of freedom; fewer give heavier tails", gt=2, le=1e6)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return math.sqrt(1 - 2 / self.degrees) * rng.standard_t(self.degrees, shape)

    def log_density(self, z: Array) -> Array:
        return -0.5 * (self.degrees + 1) * np.log1p(z * z / (self.degrees - 2))

    @property
    def log_constant(self) -> float:
        nu = self.degrees
        return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
