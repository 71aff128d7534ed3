"""Run a recorded step, its tangent linear and its adjoint; models/recording.py makes the record.

`values` holds the n inputs, then the result of each operation, then the constants. Row i of `operations` is a code and
the places of two operands, and `outputs` the places of the step's results. `slopes[step, i]` holds the derivatives of
operation i by its two operands. Inputs and kicks are as in runge_kutta.py.
"""

import numpy as np

from l96run.kernels.compiler import inlined, kernel
from l96run.kernels.lanes import LANES, load, splat, store, times, times_plus
from l96run.runtime.arrays import Array

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER = range(5)
SQRT, EXP, LOG, SIN, COS, TAN, SINH, COSH, TANH, ARCTAN = range(5, 15)


@inlined
def _operate(code: int, a: float, b: float) -> tuple[float, float, float]:
    """The result, and its derivatives by a and by b. The exponent of a power is a constant."""
    if code == ADD:
        return a + b, 1.0, 1.0
    if code == SUBTRACT:
        return a - b, 1.0, -1.0
    if code == MULTIPLY:
        return a * b, b, a
    if code == DIVIDE:
        return a / b, 1 / b, -a / b / b
    if code == POWER:
        return a**b, b * a ** (b - 1), 0.0
    if code == SQRT:
        return np.sqrt(a), 0.5 / np.sqrt(a), 0.0
    if code == EXP:
        return np.exp(a), np.exp(a), 0.0
    if code == LOG:
        return np.log(a), 1 / a, 0.0
    if code == SIN:
        return np.sin(a), np.cos(a), 0.0
    if code == COS:
        return np.cos(a), -np.sin(a), 0.0
    if code == TAN:
        return np.tan(a), 1 / np.cos(a) ** 2, 0.0
    if code == SINH:
        return np.sinh(a), np.cosh(a), 0.0
    if code == COSH:
        return np.cosh(a), np.sinh(a), 0.0
    if code == TANH:
        return np.tanh(a), 1 / np.cosh(a) ** 2, 0.0
    return np.arctan(a), 1 / (1 + a * a), 0.0


@kernel
def integrate(
    inputs: Array, steps: int, operations: Array, outputs: Array, values: Array, slopes: Array, out: Array
) -> None:
    """out[cycle] from inputs[row]."""
    n = outputs.size
    results, x = values[n:], inputs[0]
    for cycle in range(len(out)):
        for step in range(cycle * steps, (cycle + 1) * steps):
            for j in range(n):
                values[j] = x[j]
            for i in range(len(operations)):
                a, b = values[operations[i, 1]], values[operations[i, 2]]
                results[i], slopes[step, i, 0], slopes[step, i, 1] = _operate(operations[i, 0], a, b)
            x = out[cycle]
            for j in range(n):
                x[j] = values[outputs[j]]
        if len(inputs) > 1:
            for j in range(n):
                x[j] += inputs[cycle + 1, j]


@kernel
def tangent_sweep(
    inputs: Array, steps: int, operations: Array, outputs: Array, changes: Array, slopes: Array, out: Array
) -> None:
    """out[case, cycle] from inputs[case], LANES cases at once. `changes` is [place, lane], and 0 at the constants."""
    n = outputs.size
    for first in range(0, len(inputs), LANES):
        cases, dx = inputs[first : first + LANES], inputs[first : first + LANES, 0]
        for cycle in range(out.shape[1]):
            for step in range(cycle * steps, (cycle + 1) * steps):
                for lane in range(len(cases)):
                    for j in range(n):
                        changes[j, lane] = dx[lane, j]
                for i in range(len(operations)):
                    by_a = times(splat(slopes[step, i, 0]), load(changes, operations[i, 1]))
                    store(changes, n + i, times_plus(splat(slopes[step, i, 1]), load(changes, operations[i, 2]), by_a))
                dx = out[first : first + LANES, cycle]
                for lane in range(len(cases)):
                    for j in range(n):
                        dx[lane, j] = changes[outputs[j], lane]
            for lane in range(len(cases) if cases.shape[1] > 1 else 0):
                for j in range(n):
                    dx[lane, j] += cases[lane, cycle + 1, j]


@kernel
def adjoint_sweep(
    forcing: Array, steps: int, operations: Array, outputs: Array, gradients: Array, slopes: Array, out: Array
) -> None:
    """The gradient `out` at the inputs, which starts as 0, from the gradient `forcing` at each cycle's state."""
    n, total = outputs.size, out[0]
    for cycle in range(len(forcing) - 1, -1, -1):
        for j in range(n):
            total[j] += forcing[cycle, j]
            if len(out) > 1:
                out[cycle + 1, j] = total[j]
        for step in range((cycle + 1) * steps - 1, cycle * steps - 1, -1):
            for place in range(gradients.size):
                gradients[place] = 0.0
            for j in range(n):
                gradients[outputs[j]] += total[j]
            for back in range(len(operations)):
                i = np.uintp(len(operations) - 1 - back)
                gradient = gradients[np.uintp(n) + i]
                gradients[operations[i, 1]] += slopes[step, i, 0] * gradient
                gradients[operations[i, 2]] += slopes[step, i, 1] * gradient
            for j in range(n):
                total[j] = gradients[j]
