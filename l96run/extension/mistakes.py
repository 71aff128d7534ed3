"""Tell a mistake in a user's code from the overflow of a run, since linear algebra raises the same errors for both."""

import traceback
from types import FrameType

import numpy as np

_NOT_USERS = ("l96run", "numpy", "scipy", "numba")
_OVERFLOWS_WHEN_SQUARED = np.sqrt(np.finfo(float).max)


def is_users_mistake(error: Exception) -> bool:
    """Whether the error passed through a user's code, and the numbers were still finite where it arose."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    own = [index for index, frame in enumerate(frames) if _package(frame) not in _NOT_USERS]
    if not own or (isinstance(error, FloatingPointError) and _package(frames[-1]) == "l96run"):
        return False
    values = (value for frame in frames[own[-1] + 1 :] or frames[-1:] for value in frame.f_locals.values())
    arrays = (value for value in values if type(value) is np.ndarray and value.dtype.kind in "fc")
    return all(np.all(np.abs(array) < _OVERFLOWS_WHEN_SQUARED) for array in arrays)


def _package(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]
