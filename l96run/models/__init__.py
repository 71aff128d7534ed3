"""Forecast models: a step, its tangent linear and its adjoint. Importing this registers the built-in ones."""

from l96run.models import henon, linear, lorenz05, lorenz63, lorenz96
from l96run.models.base import Linearisation, Model
from l96run.models.ode import ODEModel

__all__ = ["Linearisation", "Model", "ODEModel", "henon", "linear", "lorenz05", "lorenz63", "lorenz96"]
