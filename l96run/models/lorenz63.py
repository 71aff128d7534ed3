from typing import Literal

from l96run.extension.options import Positive, Real, option
from l96run.extension.registry import register
from l96run.models.compiled import CompiledFlow
from l96run.runtime.lazy import LazyModule


@register
class Lorenz63(CompiledFlow):
    """The three-variable convection model with the butterfly attractor."""

    name = "lorenz63"
    aliases = ("l63",)
    kernels = LazyModule("l96run.kernels.lorenz63")
    constant_options = ("sigma", "rho", "beta")

    size: Literal[3] = option(3, "x, y and z")
    dt: Positive = option(0.01, "RK4 step")
    sigma: Real = option(10.0, "Prandtl number")
    rho: Real = option(28.0, "Rayleigh number")
    beta: Real = option(8 / 3, "geometric factor")

    def scratch_shape(self, cases: int) -> tuple[int, int]:
        return 6, max(cases, self.size)
