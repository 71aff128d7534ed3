"""From the estimates of a state that goes on with further variables, back to those of the model's state."""

from typing import Any

import numpy as np

from l96run.methods.base import Estimates, Method
from l96run.storage.layout import VARIABLES

_PER_VARIABLE = {name for name, variable in VARIABLES.items() if variable.axes[-1] == "site"}
_PER_VARIABLE |= {"background_variance", "analysis_variance", "smoothed_variance"}


def narrowed(found: Estimates, method: Method, size: int) -> Any:
    """A method's estimates, cut to the first `size` variables."""
    names = _PER_VARIABLE | {one.name for one in method.added_quantities if "site" in one.axes}
    return {
        key: value[..., :size] if key in names and isinstance(value, np.ndarray) and value.ndim else value
        for key, value in found.items()
    }
