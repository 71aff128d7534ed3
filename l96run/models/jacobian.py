"""The matrix of a step's derivative, from the step alone.

In general that takes a run for each variable. But where a step reaches only a few sites across the grid, variables
far apart can be changed in one run, and the cost grows with n and not n². One more direction, a random one, tests
each matrix, so a short cut that fails at some state is dropped there.
"""

import logging
from functools import partial
from typing import Any

import numpy as np

from l96run.extension.derivatives import (
    AGREEMENT,
    EPSILON,
    IMAGINARY_STEP,
    ROUNDING_OF_DOUBLES,
    Difference,
    Function,
    balanced_step,
    carries_complex_numbers,
    central_difference,
    note_finite_differences,
    on_rows,
    rounding_error,
    settled_difference,
    variations,
)
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

_LARGEST_DENSE_STENCIL = 200
_LARGEST_FULL = 5000
_NUMBERS_AT_ONCE = 2**15


class _Stencil:
    """Entries whose row lies within a box about their column. Every axis is taken as periodic."""

    def __init__(self, shape: tuple[int, ...], boxes: list[range]) -> None:
        run_of, rows = np.zeros(1, int), np.zeros((1, 1), int)
        for n, box in zip(shape, boxes, strict=True):
            starts = np.linspace(0, n, n // len(box), endpoint=False).astype(int)
            turns = np.arange(n) - starts.repeat(np.diff(starts, append=n))
            reached = (np.arange(n)[:, None] + box) % n
            run_of = (run_of[:, None] * (turns.max() + 1) + turns).ravel()
            rows = (rows[:, None, :, None] * n + reached[:, None]).reshape(run_of.size, -1)
        self.run_of = run_of[:, None]
        """For each variable, the run that changes it; any other that it changes is a whole box away."""
        self.rows, self.pattern = rows, np.arange(run_of.max() + 1)[:, None] == run_of

    def matrix(self, changes: Array, sizes: Array) -> Any:
        entries, n = changes[self.run_of, self.rows] / sizes[:, None], sizes.size
        if n > _LARGEST_DENSE_STENCIL:
            from scipy.sparse import csc_array

            return csc_array((entries.ravel(), self.rows.ravel(), np.arange(n + 1) * entries.shape[1]), shape=(n, n))
        M = np.zeros((n, n))
        M[self.rows, np.arange(n)[:, None]] = entries
        return M


class Jacobian:
    """Called with a state, it gives M[i, j] = d step_i / d x_j, dense or sparse. `shape` is that of the grid."""

    def __init__(self, step: Function, samples: Array, shape: tuple[int, ...], what: str) -> None:
        self._step, self._sample, self._shape, self._what = step, samples[-1], shape, what
        self._centre, self._variations = samples.mean(axis=0), variations(samples)
        self._probe = np.random.default_rng(0).standard_normal(samples.shape[1])
        self._rounding = EPSILON
        first, second = step(samples), step(samples)
        # Threads may sum in another order each time, which is no randomness.
        if np.any(np.abs(first - second) > 10 * AGREEMENT * self._variations + ROUNDING_OF_DOUBLES * np.abs(first)):
            raise InputError(
                f"{what} gives another result each time, so it has no derivative; "
                "leave the random part to model.noise_variance, or use an ensemble method"
            )
        self.is_exact = carries_complex_numbers(partial(on_rows, step), samples)
        if not self.is_exact:
            self._rounding = rounding_error(step, samples)
            self._say_how_rough()
        self._stencil = self._found_stencil()

    def _say_how_rough(self) -> None:
        what, rounding = self._what, self._rounding
        if rounding == EPSILON:
            note_finite_differences(what)
            return
        logging.getLogger("l96run").warning(
            f"{what} is rounded to about {rounding:.0e} of its size, as in single precision, so its derivative is good "
            f"to only about {rounding ** (2 / 3):.0e}, and a minimiser may stop early; compute in double precision "
            "(np.float64, or network.double() in PyTorch), or write tangent(x, dx) and adjoint(x, dy)"
        )

    def __call__(self, x: Array) -> Any:
        n, sizes = x.size, np.maximum(np.abs(x - self._centre), self._variations)
        if self._stencil is not None:
            changes, along_probe = self._changes(x, sizes * self._stencil.pattern, sizes)
            M = self._stencil.matrix(changes, sizes)
            # Each entry of a row has the error of one difference, and the probe adds them up.
            summed = along_probe._replace(error=along_probe.error * np.sqrt(len(changes)))
            if summed.agrees_with(
                M @ (sizes * self._probe), sizes, max(ROUNDING_OF_DOUBLES, 10 * along_probe.step**2)
            ).all():
                return M
        if n > _LARGEST_FULL:
            raise InputError(
                f"{self._what} links sites far apart, so its derivative would be a full {n:,} x {n:,} matrix; "
                "write tangent(x, dx) and adjoint(x, dy), or use an ensemble method"
            )
        return self._changes(x, np.diag(sizes), sizes)[0].T / sizes

    def _changes(self, x: Array, directions: Array, sizes: Array) -> tuple[Array, Difference]:
        """The step's derivative along each direction, and along the probe."""
        probe, h = sizes * self._probe, balanced_step(x, sizes, self._rounding)
        settled = partial(settled_difference, self._step, x, probe, h, self._rounding, sizes)
        if self.is_exact:
            ends = self._in_parts(
                x + np.vstack([1j * IMAGINARY_STEP * np.vstack([directions, probe]), np.outer([h, -h], probe)])
            )
            changes, (up, down) = ends[:-2].imag / IMAGINARY_STEP, ends[-2:].real
            first = Difference((up - down) / (2 * h), EPSILON * np.abs(up) / h, np.asarray(h))
            if first.agrees_with(changes[-1], sizes).all() or settled().agrees_with(changes[-1], sizes).all():
                return changes[:-1], Difference(changes[-1], np.zeros(x.size), np.zeros(()))
        along_probe = settled()
        return central_difference(self._in_parts, x, directions, along_probe.step), along_probe

    def _in_parts(self, states: Array) -> Array:
        length = max(1, _NUMBERS_AT_ONCE // states.shape[1])  # Small enough for the CPU's cache.
        return np.concatenate([self._step(states[first : first + length]) for first in range(0, len(states), length)])

    def _found_stencil(self) -> _Stencil | None:
        """From how far a change reaches at a few sites, at the grid's ends and in its middle."""
        x, shape = self._sample, self._shape
        tried = [np.r_[0:3, n // 2 : n // 2 + 3, n - 1] % n for n in shape]
        columns = np.unique(np.ravel_multi_index(tried, shape))
        directions = self._variations * (np.arange(x.size) == columns[:, None])
        changed, rows = self._changes(x, directions, self._variations)[0].nonzero()
        boxes = []
        for n, row, column in zip(
            shape, *(np.unravel_index(at, shape) for at in (rows, columns[changed])), strict=True
        ):
            offsets = (row - column + n // 2) % n - n // 2
            box = range(offsets.min(initial=0), offsets.max(initial=0) + 1)
            boxes.append(box if 2 * len(box) <= n else range(n))
        return None if tuple(map(len, boxes)) == shape else _Stencil(shape, boxes)
