"""The stochastic filter's perturbed observations. In NumPy these few sums cost as much as solving for the gain."""

import math

import numpy as np

from l96run.kernels.compiler import kernel
from l96run.runtime.arrays import Array


def departures(y: Array, r: Array, noise: Array, mean: Array, Y: Array) -> Array:
    """For each member √r (noise - the members' mean noise) - Y, and as a last row y - mean."""
    out = np.empty((len(Y) + 1, y.size))
    _fill(y, r, noise, mean, Y, out)
    return out


@kernel
def _fill(y: Array, r: Array, noise: Array, mean: Array, Y: Array, out: Array) -> None:
    members, size = Y.shape
    centre, deviation = out[members], out[members - 1]  # Each row serves as scratch until it is written.
    for j in range(size):
        centre[j], deviation[j] = 0.0, math.sqrt(r[j])
    for k in range(members):
        for j in range(size):
            centre[j] += noise[k, j]
    for k in range(members):
        for j in range(size):
            out[k, j] = deviation[j] * (noise[k, j] - centre[j] * (1 / members)) - Y[k, j]
    for j in range(size):
        centre[j] = y[j] - mean[j]
