"""Data-assimilation experiments on Lorenz-96.

The names in `__all__` are public; everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from l96run.runtime.errors import InputError, L96Error
from l96run.version import __version__

if TYPE_CHECKING:
    from l96run.api.comparing import compare
    from l96run.api.diagnosing import diagnose
    from l96run.api.figures import export, plot, report
    from l96run.api.filter import Filter
    from l96run.api.functions import (
        assimilate,
        explore,
        forecast,
        impact,
        load,
        lyapunov,
        model,
        nature,
        sweep,
        tune,
    )
    from l96run.covariances.ensemble import Ensemble
    from l96run.covariances.localization import Localization
    from l96run.extension.options import option
    from l96run.extension.quantities import Quantity
    from l96run.extension.registry import register
    from l96run.geometry import Grid
    from l96run.geometry.fields import Field
    from l96run.methods import Method
    from l96run.methods.ensemble.base import EnsembleFilter
    from l96run.models import Model
    from l96run.models.ode import ODEModel
    from l96run.observations.operators import Operator
    from l96run.stages.inflate import Inflation

__all__ = [
    "Ensemble",
    "EnsembleFilter",
    "Field",
    "Filter",
    "Grid",
    "Inflation",
    "InputError",
    "L96Error",
    "Localization",
    "Method",
    "Model",
    "ODEModel",
    "Operator",
    "Quantity",
    "__version__",
    "assimilate",
    "compare",
    "diagnose",
    "explore",
    "export",
    "forecast",
    "impact",
    "load",
    "lyapunov",
    "model",
    "nature",
    "option",
    "plot",
    "register",
    "report",
    "sweep",
    "tune",
]

# Imported at first use, so that `l96run --help` need not wait for NumPy.
_NAMES_BY_MODULE = {
    "api.comparing": ("compare",),
    "api.diagnosing": ("diagnose",),
    "api.figures": ("export", "plot", "report"),
    "api.filter": ("Filter",),
    "api.functions": (
        "assimilate",
        "explore",
        "forecast",
        "impact",
        "load",
        "lyapunov",
        "model",
        "nature",
        "sweep",
        "tune",
    ),
    "covariances.ensemble": ("Ensemble",),
    "covariances.localization": ("Localization",),
    "extension.options": ("option",),
    "extension.quantities": ("Quantity",),
    "extension.registry": ("register",),
    "geometry": ("Grid",),
    "geometry.fields": ("Field",),
    "methods": ("Method",),
    "methods.ensemble.base": ("EnsembleFilter",),
    "models": ("Model",),
    "models.ode": ("ODEModel",),
    "observations.operators": ("Operator",),
    "stages.inflate": ("Inflation",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"l96run.{module}"), name)
    raise AttributeError(f"module 'l96run' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
