"""The Kuramoto-Sivashinsky equation. Its step is in kernels/ks.py."""

import math

import numpy as np

from l96run.extension.options import NonNegative, Positive, Real, option
from l96run.extension.registry import register
from l96run.models.compiled import CompiledFlow
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

hartley = LazyModule("l96run.kernels.hartley")
_CONTOUR = np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)


@register
class KuramotoSivashinsky(CompiledFlow):
    """Kuramoto-Sivashinsky: u_t = -u u_x - u_xx - u_xxxx, a chaotic front on a periodic line."""

    name = "ks"
    aliases = ("kuramoto_sivashinsky",)
    is_homogeneous = True
    kernels = LazyModule("l96run.kernels.ks")

    size: int = option(128, "grid points; keep them under 1 apart", ge=4, le=10**7)
    dt: Positive = option(0.5, "ETDRK4 step")
    length: Positive = option(32 * np.pi, "of the line, 32π; chaotic from about 22")
    advection: Real = option(1.0, "factor on u u_x")
    antidiffusion: Real = option(1.0, "factor on u_xx, which feeds the long waves")
    hyperdiffusion: NonNegative = option(1.0, "factor on u_xxxx, which damps the short ones")

    def constants(self) -> Array:
        n, h = self.size, self.dt
        modes = (np.arange(n) + n // 2) % n - n // 2
        k = 2 * np.pi / self.length * np.where(2 * modes == -n, 0, modes)  # The shortest wave has no derivative.
        with np.errstate(all="ignore"):
            rate = h * (self.antidiffusion * k**2 - self.hyperdiffusion * k**4)
            # These cancel badly near z = 0, so each is averaged round a circle (Kassam and Trefethen 2005).
            z = rate[:, None] + _CONTOUR
            weights = [
                (np.exp(z / 2) - 1) / z,
                (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3,
                (2 + z + np.exp(z) * (z - 2)) / z**3,
                (-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3,
            ]
            linear = [np.exp(rate), np.exp(rate / 2), *h * np.mean(weights, axis=-1).real]
        tables = hartley.hartley_tables(n)
        return np.vstack([*linear, self.advection * k, np.pad(tables, (0, -tables.size % n)).reshape(-1, n)])

    def scratch_shape(self, cases: int) -> tuple[int, int]:
        return self.kernels.SCRATCH_ROWS + math.ceil(
            hartley.spare_rows(self.size) / self.size
        ), self.size * self.kernels.LANES

    def admissible(self, changes: Array) -> Array:
        """The equation never alters the mean or the shortest wave, so noise in them would pile up."""
        changes = changes - changes.mean(axis=-1, keepdims=True)
        if self.size % 2:
            return changes
        zigzag = (-1.0) ** np.arange(self.size)
        return changes - zigzag * (zigzag * changes).mean(axis=-1, keepdims=True)

    def initial_state(self, rng: np.random.Generator) -> Array:
        angles = 2 * np.pi / self.size * np.arange(1, self.size + 1)
        return np.cos(angles) * (1 + np.sin(angles)) + self.admissible(0.01 * rng.standard_normal(self.size))
