"""A plug-in: a mildly nonlinear model of the flat state, laid on any grid and written in any unit."""

import numpy as np

import l96run


@l96run.register
class Drift(l96run.Model):
    name = "drift"
    is_homogeneous = True

    shape: tuple[int, ...] = (12,)
    periodic: tuple[bool, ...] = (True,)
    unit: float = 1.0

    @property
    def grid(self):
        return l96run.Grid(self.shape, self.periodic)

    def step(self, x):
        return 0.7 * np.roll(x, 1, -1) + 0.6 * self.unit * np.sin(np.roll(x, -1, -1) / self.unit)

    def tangent(self, x, dx):
        return 0.7 * np.roll(dx, 1, -1) + 0.6 * np.roll(np.cos(x / self.unit) * dx, -1, -1)

    def adjoint(self, x, dy):
        return 0.7 * np.roll(dy, -1, -1) + 0.6 * np.cos(x / self.unit) * np.roll(dy, 1, -1)
