"""Forecast models: a step, its tangent linear and its adjoint. Importing this registers the built-in ones."""

from l96run.models import henon, linear, lorenz63, lorenz96
from l96run.models.base import Linearisation, Model

__all__ = ["Linearisation", "Model", "henon", "linear", "lorenz63", "lorenz96"]
