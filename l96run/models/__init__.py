"""Forecast models: a step, its tangent linear and its adjoint."""

from l96run.extension.registry import declare
from l96run.models.base import Linearisation, Model
from l96run.models.fields import layout_of

declare(
    "model",
    __name__,
    {
        "lorenz96": "lorenz96",
        "lorenz96_two_scale": "lorenz96",
        "lorenz96_tracer": "tracer",
        "lorenz05": "lorenz05",
        "ks": "ks",
        "qg": "qg",
        "lorenz63": "lorenz63",
        "henon": "henon",
        "linear": "linear",
    },
)

__all__ = ["Linearisation", "Model", "layout_of"]
