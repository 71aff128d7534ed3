"""Between members and their mean, anomalies and variance. NumPy takes longer to start these than to do them.

Each column is summed by itself, so its result does not depend on which other columns are there.
"""

from l96run.kernels.compiler import kernel
from l96run.runtime.arrays import Array


@kernel
def split(members: Array, mean: Array, anomalies: Array) -> None:
    count, size = members.shape
    for j in range(size):
        mean[j] = 0.0
    for k in range(count):
        for j in range(size):
            mean[j] += members[k, j]
    for j in range(size):
        mean[j] /= count
    for k in range(count):
        for j in range(size):
            anomalies[k, j] = members[k, j] - mean[j]


@kernel
def join(mean: Array, anomalies: Array, members: Array) -> bool:
    """Returns whether the shapes fit."""
    count, size = anomalies.shape
    if mean.size != size:
        return False
    for k in range(count):
        for j in range(size):
            members[k, j] = mean[j] + anomalies[k, j]
    return True


@kernel
def variance(anomalies: Array, out: Array) -> None:
    count, size = anomalies.shape
    for j in range(size):
        out[j] = 0.0
    for k in range(count):
        for j in range(size):
            out[j] += anomalies[k, j] * anomalies[k, j]
    for j in range(size):
        out[j] /= count - 1


@kernel
def stretch(anomalies: Array, factor: float, out: Array, out_variance: Array) -> None:
    count, size = anomalies.shape
    for j in range(size):
        out_variance[j] = 0.0
    for k in range(count):
        for j in range(size):
            out[k, j] = factor * anomalies[k, j]
            out_variance[j] += out[k, j] * out[k, j]
    for j in range(size):
        out_variance[j] /= count - 1
