"""The ocean of Sakov and Oke (2008). The equations are in kernels/qg.py."""

import numpy as np

from l96run.extension.options import Count, NonNegative, Positive, Real, option
from l96run.extension.registry import register
from l96run.geometry import Grid
from l96run.models.compiled import CompiledFlow
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule


@register
class QuasiGeostrophic(CompiledFlow):
    """A wind-driven ocean with two gyres on a square; the state is the stream function."""

    name = "qg"
    aliases = ("quasi_geostrophic",)
    kernels = LazyModule("l96run.kernels.qg")
    constant_options = ("advection", "hyperviscosity", "bottom_friction", "viscosity", "wind")
    how_to_resize = "remove this key, and give the points along a side, as in 'points: 65'"
    work_per_step = 200

    size: Count = option(129**2, "sites in all, which is points²; it need not be given")
    dt: Positive = option(1.25, "RK4 step")
    points: int = option(129, "grid points along each side, with the walls", ge=4, le=4097)
    froude: NonNegative = option(1600.0, "F, one over the square of the deformation radius")
    advection: Real = option(1e-5, "ε, the factor on the Jacobian")
    hyperviscosity: NonNegative = option(2e-12, "ν, the factor on ∇⁶ψ; a coarser grid needs more")
    bottom_friction: NonNegative = option(0.0, "the factor on ∇²ψ")
    viscosity: NonNegative = option(0.0, "the factor on ∇⁴ψ")
    wind: Real = option(1.0, "the factor on the wind's curl")

    @property
    def grid(self) -> Grid:
        return Grid((self.points, self.points), periodic=False)

    def constants(self) -> Array:
        return np.concatenate([super().constants(), self.kernels.tables(self.points, self.froude)])

    def scratch_shape(self, cases: int) -> tuple[int, int]:
        return self.kernels.scratch_shape(self.points)

    def scales(self) -> Array:
        return np.pad(np.ones((self.points - 2, self.points - 2)), 1).ravel()

    def admissible(self, changes: Array) -> Array:
        return changes * self.scales()

    def initial_state(self, rng: np.random.Generator) -> Array:
        """The ocean at rest, with just enough noise for two seeds to differ."""
        return self.admissible(1e-4 * rng.standard_normal(self.size))
