"""Kuramoto-Sivashinsky by ETDRK4 (Cox and Matthews 2002), with the arguments of runge_kutta.py.

With v the Hartley transform of u, the equation is v' = λ v + N(v), where N(v) is the transform of -a (u²/2)_x.

    a = E½ v + Q N(v)      b = E½ v + Q N(a)      c = E½ a + Q (2 N(b) - N(v))
    the step is E v + f1 N(v) + 2 f2 (N(a) + N(b)) + f3 N(c)

`constants[0]` is the tables named below, of one number for each mode. `stages` holds v, a, b and c at the grid points.
LANES cases are stepped at once, so a row of `scratch` is a field [site or mode, lane].
"""

import functools
from typing import Any, NamedTuple

from l96run.kernels.compiler import helper, kernel
from l96run.kernels.hartley import hartley
from l96run.kernels.lanes import LANES, load, splat, store, times, times_plus
from l96run.runtime.arrays import Array

E, E_HALF, Q, F1, F2, F3, ADVECTION, TRANSFORM = range(8)
"""ADVECTION is a times the wavenumber. The rows from TRANSFORM on hold the tables of `hartley`."""
SCRATCH_ROWS = 9
"""Further rows are for `hartley` to work in."""


class Work(NamedTuple):
    """The scratch fields, and the tables and spare room of `hartley`."""

    fields: Array
    transform: Array
    spare: Array


def _with_work(
    loop: Any,
    inputs: Array,
    steps: int,
    dt: float,
    size: int,
    constants: Array,
    stages: Array,
    scratch: Array,
    out: Array,
) -> None:
    work = Work(scratch[:SCRATCH_ROWS], constants[0, TRANSFORM:].ravel(), scratch[SCRATCH_ROWS:].ravel())
    loop(inputs, steps, size, constants[0], stages, work, out)


@helper
def _set(weights: Array, field: Array, out: Array) -> None:
    for p in range(weights.size):
        store(out, p, times(splat(weights[p]), load(field, p)))


@helper
def _add(factor: float, weights: Array, field: Array, out: Array) -> None:
    for p in range(weights.size):
        store(out, p, times_plus(splat(factor * weights[p]), load(field, p), load(out, p)))


@helper
def _scale(factor: float, field: Array, out: Array) -> None:
    for j in range(field.size // LANES):
        store(out, j, times(splat(factor), load(field, j)))


@helper
def _advect(factor: float, tables: Array, modes: Array, out: Array) -> None:
    """The transform of -factor a u_x from that of u. A derivative turns the mode -p into the mode p."""
    n = tables.shape[1]
    for p in range(n):
        store(out, p, times(splat(factor * tables[ADVECTION, p]), load(modes, n - p if p else 0)))


@helper
def _transform(field: Array, work: Work, out: Array) -> None:
    hartley(field, work.transform, work.spare, out)


@helper
def _nonlinear_term(
    modes: Array, stage: int, kept: Array, is_tangent: bool, tables: Array, work: Work, out: Array
) -> None:
    """N(modes), or its derivative at the stage that was kept."""
    n, field = tables.shape[1], work.fields[1]
    _transform(modes, work, field)  # This is n u.
    if is_tangent:
        _set(kept[0, stage], field, field)
    else:
        for j in range(n * len(kept)):
            kept[0, stage, j] = field[j * LANES] / n
        for j in range(n):
            store(field, j, times(splat(0.5 / n), times(load(field, j), load(field, j))))
    _transform(field, work, work.fields[2])
    _advect(1 / n, tables, work.fields[2], out)


@helper
def _step(kept: Array, is_tangent: bool, tables: Array, work: Work) -> None:
    """Advance work.fields[0]. `kept` is [1, stage, site], or empty."""
    u, v, a, b, c, end, N = (
        work.fields[0],
        work.fields[3],
        work.fields[4],
        work.fields[5],
        work.fields[6],
        work.fields[7],
        work.fields[8],
    )
    _transform(u, work, v)
    _set(tables[E], v, end)
    _set(tables[E_HALF], v, b)
    _set(tables[E_HALF], v, a)
    for stage in range(4):
        _nonlinear_term(work.fields[3 + stage], stage, kept, is_tangent, tables, work, N)
        if stage == 0:
            _add(1.0, tables[Q], N, a)
            _set(tables[E_HALF], a, c)
            _add(-1.0, tables[Q], N, c)
            _add(1.0, tables[F1], N, end)
        elif stage == 1:
            _add(1.0, tables[Q], N, b)
            _add(2.0, tables[F2], N, end)
        elif stage == 2:
            _add(2.0, tables[Q], N, c)
            _add(2.0, tables[F2], N, end)
        else:
            _add(1.0, tables[F3], N, end)
    _transform(end, work, u)
    _scale(1 / tables.shape[1], u, u)


@kernel
def _run(
    is_tangent: bool, inputs: Array, steps: int, size: int, tables: Array, stages: Array, work: Work, out: Array
) -> None:
    u, n = work.fields[0], size
    for first in range(0, len(inputs), LANES):
        lanes = min(LANES, len(inputs) - first)
        for j in range(n):
            for lane in range(LANES):
                u[j * LANES + lane] = inputs[first + lane, 0, j] if lane < lanes else 0.0
        for cycle in range(out.shape[1]):
            for step in range(cycle * steps, (cycle + 1) * steps):
                _step(stages[step : step + 1], is_tangent, tables, work)
            for lane in range(lanes):
                for j in range(n):
                    if inputs.shape[1] > 1:
                        u[j * LANES + lane] += inputs[first + lane, cycle + 1, j]
                    out[first + lane, cycle, j] = u[j * LANES + lane]


@helper
def _nonlinear_term_adjoint(modes: Array, stage: Array, tables: Array, work: Work, out: Array) -> None:
    """The transpose of δ ↦ -a (s δ)_x is δ ↦ a s δ_x. Every other operator in a step is symmetric."""
    _advect(-1 / tables.shape[1], tables, modes, work.fields[2])
    _transform(work.fields[2], work, work.fields[1])
    _set(stage, work.fields[1], work.fields[1])
    _transform(work.fields[1], work, out)


@helper
def _step_adjoint(stages: Array, tables: Array, work: Work) -> None:
    """Take work.fields[0] back through a step. Each name holds the gradient at its namesake in `_step`."""
    u, a, b, c, end, N = work.fields[0], work.fields[3], work.fields[4], work.fields[5], work.fields[6], work.fields[7]
    _transform(u, work, end)

    _set(tables[F3], end, N)
    _nonlinear_term_adjoint(N, stages[3], tables, work, c)

    _set(tables[F2], end, N)
    _add(1.0, tables[Q], c, N)
    _scale(2.0, N, N)
    _nonlinear_term_adjoint(N, stages[2], tables, work, b)

    _set(tables[Q], b, N)
    _add(2.0, tables[F2], end, N)
    _nonlinear_term_adjoint(N, stages[1], tables, work, a)
    _add(1.0, tables[E_HALF], c, a)

    _set(tables[F1], end, N)
    _add(1.0, tables[Q], a, N)
    _add(-1.0, tables[Q], c, N)
    v = c
    _nonlinear_term_adjoint(N, stages[0], tables, work, v)
    _add(1.0, tables[E], end, v)
    _add(1.0, tables[E_HALF], a, v)
    _add(1.0, tables[E_HALF], b, v)
    _transform(v, work, u)
    _scale(1 / tables.shape[1], u, u)


@kernel
def _run_adjoint(forcing: Array, steps: int, size: int, tables: Array, stages: Array, work: Work, out: Array) -> None:
    u = work.fields[0]
    for j in range(u.size):
        u[j] = 0.0
    for cycle in range(len(forcing) - 1, -1, -1):
        for j in range(size):
            u[j * LANES] += forcing[cycle, j]
            if len(out) > 1:
                out[cycle + 1, j] = u[j * LANES]
        for step in range((cycle + 1) * steps - 1, cycle * steps - 1, -1):
            _step_adjoint(stages[step], tables, work)
    for j in range(size):
        out[0, j] = u[j * LANES]


integrate = functools.partial(_with_work, functools.partial(_run, False))
tangent_sweep = functools.partial(_with_work, functools.partial(_run, True))
adjoint_sweep = functools.partial(_with_work, _run_adjoint)
