"""A plug-in with two coupled fields, which can be given in any units."""

import numpy as np

from l96run import Field, Grid, Model, option, register


@register
class Harbour(Model):
    name = "harbour"
    is_linear = True
    grid = Grid(8, True)

    unit: float = option(1.0, "the salt's numbers are multiplied by this", gt=0)
    level_unit: float = option(1.0, "and the level's by this", gt=0)
    floor: float | None = option(None, "the salt's lower bound, in the usual units; the upper one is 1 more")
    damping: float = option(0.97, "the factor of each step", gt=0)

    @property
    def fields(self):
        lower, upper = (None, None) if self.floor is None else (self.floor * self.unit, (self.floor + 1) * self.unit)
        return {"level": Field("m", self.level_unit), "salt": Field("g/kg", 0.5 * self.unit, lower, upper)}

    def step(self, x):
        level, salt = self.split(x)
        level, salt = level / self.level_unit, salt / self.unit
        level, salt = 0.8 * np.roll(level, 1, -1) + 1.2 * salt, 0.8 * salt - 0.3 * np.roll(level, 1, -1)
        return self.damping * self.join(self.level_unit * level, self.unit * np.roll(salt, -1, -1))
