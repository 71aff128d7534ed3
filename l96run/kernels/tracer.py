"""One step of a tracer that a wind carries round a ring. The equations are in models/tracer.py."""

import math

from l96run.kernels.compiler import kernel
from l96run.runtime.arrays import Array


@kernel
def transport(
    states: Array, drift: float, reach: float, mixing: float, dt: float, kept: float, loss: float,
    carried: Array, out: Array,
) -> None:  # fmt: skip
    """out[case] is the new tracer of states[case], which holds the wind, the tracer and the source."""
    n = carried.size
    for case in range(len(states)):
        wind, tracer, source = states[case, :n], states[case, n : 2 * n], states[case, 2 * n :]
        for i in range(n):
            origin = i - (drift + reach * wind[i])
            left = math.floor(origin) if abs(origin) < 2.0**53 else 0  # An overflow must not become an index.
            share, left = origin - left, left if 0 <= left < n else left % n
            carried[i] = (1 - share) * tracer[left] + share * tracer[left + 1 if left + 1 < n else 0]
        for i in range(n):
            mixed = carried[i] + mixing * (carried[i - 1] - 2 * carried[i] + carried[i + 1 if i + 1 < n else 0])
            remaining = kept * (mixed + source[i] * dt) - loss
            out[case, i] = 0.0 if remaining < 0 else remaining
