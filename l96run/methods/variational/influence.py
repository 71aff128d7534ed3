"""What the influence matrix of a finished 4D-Var needs, where H includes the model."""

import numpy as np

from l96run.arrays import Array
from l96run.covariances.static import Covariance
from l96run.methods.variational.var4d import Var4D
from l96run.models import Model


def window_root(
    method: Var4D, model: Model, steps: int, B: Covariance, analysis: Array, end: int
) -> tuple[range, Array]:
    """The rows that the window ending at row `end` fitted, and T[k, row, site], a root of their prior covariance.

    The model is linearised along the stored analyses, which are close to the window's own trajectory.
    """
    newest = end - end % method.stride
    first = max(0, newest + method.stride - method.span)
    # Time 0 is not stored. The first analysis is the nearest thing to it.
    states = np.asarray(analysis[max(0, first - 1) : end + 1])
    states = states if first else np.vstack([states[:1], states])
    kicks = states[1:] - model.advance(states[:-1], steps)
    run = model.linearise(np.vstack([states[:1], kicks]), len(kicks), steps)
    factor = method.control(model, B, len(kicks)).factor
    changes = np.zeros((len(factor), *states.shape))
    changes[:, : factor.shape[1]] = factor
    rows = range(first if method.refits else newest, end + 1)
    return rows, run.tangent(changes)[:, -len(rows) :]
