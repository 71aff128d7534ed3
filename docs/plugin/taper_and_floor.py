import numpy as np

from l96run import Inflation, Localization, option, register


@register
class Triangle(Localization):
    """Falls in a straight line, to 0 at 2.5 L."""

    name = "triangle"

    length: float = option(5.0, "L, in sites", gt=0, role="localization_length")

    def weight(self, r):
        return np.maximum(0, 1 - r / (2.5 * self.length))


@register
class Floor(Inflation):
    """Widen the forecast wherever its variance is below a floor."""

    name = "floor"

    variance: float = option(0.05, "the floor", gt=0, spread="more")

    def after_forecast(self, forecast):
        return forecast.inflated(np.maximum(1, self.variance / forecast.variance))
