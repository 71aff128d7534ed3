"""Lorenz-96 as a user would write it."""

import numpy as np

from l96run import Model, ODEModel, register


def lorenz96(x):
    return (np.roll(x, -1, axis=-1) - np.roll(x, 2, axis=-1)) * np.roll(x, 1, axis=-1) - x + 8


@register
class FromTendency(ODEModel):
    name = "from_tendency"

    def tendency(self, x):
        return lorenz96(x)


@register
class FromStep(Model):
    name = "from_step"
    dt = 0.05

    def step(self, x):
        k1 = lorenz96(x)
        k2 = lorenz96(x + self.dt / 2 * k1)
        k3 = lorenz96(x + self.dt / 2 * k2)
        return x + self.dt / 6 * (k1 + 2 * (k2 + k3) + lorenz96(x + self.dt * k3))
