"""A chaotic model on two axes that is cheap enough for hundreds of runs."""

import numpy as np

import l96run


@l96run.register
class Torus(l96run.ODEModel):
    """Lorenz-96's advection along both axes of a periodic grid."""

    name = "torus"
    size: int = 42
    dt: float = 0.05
    forcing: float = 6.0

    @property
    def grid(self):
        return l96run.Grid((6, 7), periodic=True)

    def tendency(self, x):
        change = self.forcing - x
        for ahead, behind, two_behind in NEIGHBOURS:
            change += (x[..., ahead] - x[..., two_behind]) * x[..., behind] / 2
        return change


NEIGHBOURS = [[np.roll(np.arange(42).reshape(6, 7), by, axis).ravel() for by in (-1, 1, 2)] for axis in (0, 1)]
