"""The local particle filter's two loops over the elements. Its method's file states what they compute."""

import math

from l96run.kernels.compiler import helper, kernel
from l96run.runtime.arrays import Array

_BISECTIONS = 24


@helper
def _normalise(log_weights: Array, beta: float, omega: Array) -> float:
    """Set ω ∝ exp(β log_weights), and return Σ ω²."""
    highest, total, squares = -math.inf, 0.0, 0.0
    for k in range(omega.size):
        highest = max(highest, log_weights[k])
    for k in range(omega.size):
        omega[k] = math.exp(beta * (log_weights[k] - highest))
        total += omega[k]
    for k in range(omega.size):
        omega[k] /= total
        squares += omega[k] ** 2
    return squares


@kernel
def temper(log_weights: Array, target: float, beta: Array, omega: Array, sizes: Array) -> None:
    """Lower each element's β until the weights exp(β log_weights) have the target's effective size.

    `sizes` gets the effective sizes before that.
    """
    for e in range(beta.size):
        sizes[e] = 1 / _normalise(log_weights[e], beta[e], omega)
        if sizes[e] < target:
            low, width = 0.0, beta[e]
            for _ in range(_BISECTIONS):
                width /= 2
                if 1 / _normalise(log_weights[e], low + width, omega) >= target:
                    low += width
            beta[e] = low


@helper
def _blend(u: Array, start: Array, parents: Array, mu: float, target: float, g: float, gamma: float) -> None:
    """u ← μ + r1 s + r2 c, whose squared deviations sum to the target."""
    m, s_mean, c_mean, blend = u.size, 0.0, 0.0, 0.0
    for k in range(m):
        s, c = start[parents[k]] - mu, u[k] - mu
        s_mean, c_mean, blend = s_mean + s, c_mean + c, blend + (g * s + (1 - g) * c) ** 2
    r1 = gamma * g * math.sqrt(target / blend) if blend > 0 else 0.0
    s_mean, c_mean, ss, sc, cc = mu + s_mean / m, mu + c_mean / m, 0.0, 0.0, 0.0
    for k in range(m):
        s, c = r1 * (start[parents[k]] - s_mean), u[k] - c_mean
        ss, sc, cc = ss + s * s, sc + s * c, cc + c * c
    r2 = (math.sqrt(max(sc * sc + cc * (target - ss), 0.0)) - sc) / cc if cc > 0 else 0.0
    for k in range(m):
        u[k] = mu + r1 * (start[parents[k]] - s_mean) + r2 * (u[k] - c_mean)


@kernel
def merge(
    start: Array, t: Array, beta: Array, near: Array, G: Array, parents: Array, gamma: float, u: Array, scratch: Array
) -> None:
    """Update u[element, member], which begins as a copy of `start`, for each observation with G > 0."""
    m, log_weights, omega = u.shape[1], scratch[0], scratch[1]
    for e in range(len(u)):
        for k in range(m):
            log_weights[k] = 0.0
        for i in range(near.shape[1]):
            for k in range(m):
                log_weights[k] += t[e, i, k]
            if G[e, i] > 0:
                unbiased, mu, variance = 1 - _normalise(log_weights, beta[e], omega), 0.0, 0.0
                for k in range(m):
                    mu += omega[k] * start[e, k]
                for k in range(m):
                    variance += omega[k] * (start[e, k] - mu) ** 2
                if unbiased > 0:  # Otherwise one member has all the weight so far, and there is no variance to aim for.
                    _blend(u[e], start[e], parents[near[e, i]], mu, (m - 1) * variance / unbiased, G[e, i], gamma)
