"""The matrix of a step's derivative, from the step alone.

In general that takes a run for each variable. But where a step reaches only a few sites along the ring, variables
far apart can be changed in one run, and the cost grows with n and not n². One more direction, a random one, tests
each matrix, so a short cut that fails at some state is dropped there.
"""

from typing import Any

import numpy as np

from l96run.extension.derivatives import (
    AGREEMENT,
    IMAGINARY_STEP,
    REAL_STEP,
    Function,
    central_difference,
    mismatch,
    takes_complex_step,
)
from l96run.models.base import typical_sizes
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError

_LARGEST_DENSE_BAND = 200
_LARGEST_FULL = 5000
_NUMBERS_AT_ONCE = 2**15


class _Band:
    """Entries whose row is `first` to `last` sites from their column, round the ring."""

    def __init__(self, n: int, first: int, last: int) -> None:
        width, self.columns = last - first + 1, np.arange(n)[:, None]
        starts = np.linspace(0, n, n // width, endpoint=False).astype(int)
        self.run_of = (np.arange(n) - starts.repeat(np.diff(starts, append=n)))[:, None]
        """For each variable, the run that changes it; any other that it changes is a whole band away."""
        self.pattern = (np.arange(self.run_of.max() + 1) == self.run_of).T
        self.rows = (self.columns + np.arange(first, last + 1)) % n

    def matrix(self, changes: Array, sizes: Array) -> Any:
        entries, n = changes[self.run_of, self.rows] / sizes[:, None], sizes.size
        if n > _LARGEST_DENSE_BAND:
            from scipy.sparse import csc_array

            return csc_array((entries.ravel(), self.rows.ravel(), np.arange(n + 1) * entries.shape[1]), shape=(n, n))
        M = np.zeros((n, n))
        M[self.rows, self.columns] = entries
        return M


class Jacobian:
    """Called with a state, it gives M[i, j] = d step_i / d x_j, dense or sparse."""

    def __init__(self, step: Function, samples: Array, what: str) -> None:
        self._step, self._what, self._typical = step, what, typical_sizes(samples)
        rng = np.random.default_rng(0)
        self._probe = rng.standard_normal(samples.shape[1])
        self.is_exact = takes_complex_step(step, samples, self._typical * rng.standard_normal(samples.shape), what)
        self._band = self._found_band(samples[-1])

    def __call__(self, x: Array) -> Any:
        n, sizes = x.size, np.maximum(np.abs(x), self._typical)
        if self._band is not None:
            changes, expected, tolerance = self._changes(x, sizes * self._band.pattern, sizes * self._probe)
            M = self._band.matrix(changes, sizes)
            if not mismatch(M @ (sizes * self._probe) / sizes, expected / sizes) > tolerance:
                return M
        if n > _LARGEST_FULL:
            raise InputError(
                f"{self._what} links sites far apart, so its derivative would be a full {n:,} x {n:,} matrix; "
                "write tangent(x, dx) and adjoint(x, dy), or use an ensemble method"
            )
        return self._changes(x, np.diag(sizes), sizes * self._probe)[0].T / sizes

    def _changes(self, x: Array, directions: Array, probe: Array) -> tuple[Array, Array, float]:
        """The step's derivative along each direction and along the probe, and how far they can be trusted."""
        directions = np.vstack([directions, probe])
        if self.is_exact:
            ends = self._in_parts(
                x + np.vstack([1j * IMAGINARY_STEP * directions, np.outer([1, -1], REAL_STEP * probe)])
            )
            changes, rough = ends[:-2].imag / IMAGINARY_STEP, (ends[-2] - ends[-1]).real / (2 * REAL_STEP)
            if not mismatch(changes[-1] / self._typical, rough / self._typical) > AGREEMENT:
                return changes[:-1], changes[-1], 1e-13
        changes = central_difference(self._in_parts, x, directions)
        return changes[:-1], changes[-1], AGREEMENT / 10

    def _in_parts(self, states: Array) -> Array:
        length = max(1, _NUMBERS_AT_ONCE // states.shape[1])  # Small enough for the CPU's cache.
        return np.concatenate([self._step(states[first : first + length]) for first in range(0, len(states), length)])

    def _found_band(self, x: Array) -> _Band | None:
        n = x.size
        columns = np.unique(np.r_[0:3, n // 2 : n // 2 + 3, n - 1] % n)
        directions = self._typical * (np.arange(n) == columns[:, None])
        tried, rows = self._changes(x, directions, self._typical * self._probe)[0].nonzero()
        offsets = (rows - columns[tried] + n // 2) % n - n // 2
        first, last = int(offsets.min(initial=0)), int(offsets.max(initial=0))
        return _Band(n, first, last) if 2 * (last - first + 1) <= n else None
