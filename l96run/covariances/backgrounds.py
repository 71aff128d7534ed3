"""The choices of a static B."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Protocol, Self

import numpy as np
from pydantic import model_validator

from l96run.covariances.static import (
    Covariance,
    Dense,
    Homogeneous,
    Independent,
    Separable,
    diagonal,
    from_waves,
    to_waves,
)
from l96run.extension.options import MatrixFile, Positive, Whole, option
from l96run.extension.registry import Component, register
from l96run.geometry import Grid
from l96run.models import Model, layout_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError

_SIZES = (0.025, 0.075, 0.25, 1.0, 4.0)
"""Typical sizes of B as multiples of R, from a dense network with short cycles to a sparse one with long cycles."""


class Training(Protocol):
    """Where a B gets its data. None of it comes from the truth that is scored."""

    model: Model

    def forecast(self, states: Array, cycles: int, first: int) -> Array:
        """From consecutive analyses, of which `first` came before these."""

    def free_run(self, cycles: int) -> Iterator[Array]:
        """Blocks of states of the forecast model's climate."""

    def analyses(self, cycles: int, first_guess: Covariance) -> Iterator[Array]:
        """Blocks of consecutive 3D-Var analyses."""

    def stored_b(self) -> Covariance: ...


class Background(Component):
    family = "background"
    default_name = "diagonal"

    def numbers_held(self, model: Model) -> float:
        """Roughly how many doubles its matrices take."""
        return 0.0

    def check(self, model: Model) -> None:
        """Raise SettingError if it does not suit the model."""

    def build(self, training: Training) -> Covariance:
        raise NotImplementedError


@register
class Diagonal(Background):
    """Independent errors of one variance."""

    name = "diagonal"

    variance: Positive = option(
        0.25, "B = this x I, times each field's scale²", spread="more", scale="variance", role="b_size", typical=_SIZES
    )

    def build(self, training: Training) -> Covariance:
        return by_scale(self.variance, training.model)


@register
class GaussianB(Background):
    """Correlation exp(-r²/2L²), wrapped round any periodic axis. Fields are independent of each other."""

    name = "gaussian"

    variance: Positive = option(
        0.25, "at each site, times its field's scale²", spread="more", scale="variance", role="b_size", typical=_SIZES
    )
    length: float = option(0.5, "L, in sites", ge=1e-6, le=1e100)

    def check(self, model: Model) -> None:
        if not all(field.on_grid for field in layout_of(model)):
            _require_one_field(model, "name")

    def numbers_held(self, model: Model) -> float:
        grid = model.grid
        return 6.0 * sum(n * n for n, wraps in zip(grid.shape, grid.periodic, strict=True) if not wraps)

    def build(self, training: Training) -> Covariance:
        grid = training.model.grid
        squares = np.square([field.scale for field in layout_of(training.model)])
        if len(squares) == 1:
            return self._of_one_field(grid, self.variance * squares[0])
        return Separable([Independent(squares), self._of_one_field(grid, self.variance)])

    def _of_one_field(self, grid: Grid, variance: float) -> Covariance:
        rows = list(map(self._row, grid.shape, grid.periodic, [variance] + [1.0] * (grid.ndim - 1)))
        if grid.is_periodic:
            return Homogeneous(functools.reduce(np.multiply.outer, rows).ravel(), grid.shape)
        return Separable(
            [Homogeneous(row) if wraps else _toeplitz(row) for row, wraps in zip(rows, grid.periodic, strict=True)]
        )

    def _row(self, n: int, wraps: bool, variance: float) -> Array:
        """The covariance of an axis' first point with each."""
        if not wraps:
            return variance * np.exp(-0.5 * (np.arange(n) / self.length) ** 2)
        # Summing over turns of the axis keeps B semidefinite for any length; beyond 2 n it is flat.
        length = min(self.length, 2 * n)
        turns = int(9 * length / n) + 2
        row = np.exp(-0.5 * (np.arange(-turns * n, turns * n) / length) ** 2).reshape(-1, n).sum(axis=0)
        return variance * row / row[0]


def _toeplitz(row: Array) -> Dense:
    steps = np.arange(row.size)
    return Dense(row[np.abs(steps[:, None] - steps)])


@register
class Climatology(Background):
    """A fraction of the covariance of a long free run."""

    name = "climatology"
    aliases = ("climatological", "climate")

    scale: Positive = option(0.02, "the fraction", spread="more", role="b_size")
    cycles: int = option(10_000, "length of the free run", ge=2, le=10**9, role="solver")

    def numbers_held(self, model: Model) -> float:
        return 0.0 if _sites_are_alike(model) else 6.0 * model.state_size**2

    def build(self, training: Training) -> Covariance:
        homogeneous, grid = _sites_are_alike(training.model), training.model.grid
        blocks = training.free_run(self.cycles)
        first = next(blocks)
        origin = first.mean() if homogeneous else first.mean(axis=0)  # Keeps a large mean from cancelling.
        mean, moment = _moments((block - origin for block in itertools.chain([first], blocks)), homogeneous, grid)
        covariance = moment - (mean.mean() ** 2 if homogeneous else np.outer(mean, mean))
        return _covariance(self.scale * covariance, grid)


@register
class NMC(Background):
    """The covariance of differences between two forecasts valid at the same time."""

    name = "nmc"

    leads: tuple[Whole, Whole] = option((1, 2), "in cycles; 0 is the analysis")
    scale: Positive | None = option(
        None, "multiply the covariance of the differences by this", spread="more", role="b_size"
    )
    variance: Positive | None = option(
        None,
        "or scale it to this mean variance; with neither: 0.2",
        spread="more",
        scale="variance",
        role="b_size",
        typical=_SIZES,
    )
    cycles: int = option(2000, "length of the training period", ge=2, le=10**9, role="solver")
    first_guess_variance: Positive = option(0.25, "the training cycles 3D-Var with B = this x I")
    homogeneous: bool = option(False, "average over the sites, which needs no n x n matrix")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.leads[0] == self.leads[1]:
            raise SettingError("leads", "must differ, such as [1, 2]")
        if max(self.leads) > 1000:
            raise SettingError("leads", "must be at most 1000 cycles")
        if self.scale is None:
            self.fill("variance", 0.2)
        elif self.variance is not None:
            raise SettingError("variance", "give either 'scale' or 'variance'")
        return self

    def numbers_held(self, model: Model) -> float:
        return 0.0 if self.homogeneous else 6.0 * model.state_size**2

    def check(self, model: Model) -> None:
        if self.homogeneous:
            _require_one_field(model, "homogeneous")
            if not model.grid.is_periodic:
                raise SettingError(
                    "homogeneous", f"the {model.grid} has ends, so its sites are not alike; remove this key"
                )

    def build(self, training: Training) -> Covariance:
        grid = training.model.grid
        _, moment = _moments(self._differences(training), self.homogeneous, grid)
        variances, squares = np.broadcast_arrays(
            moment[:1] if self.homogeneous else moment.diagonal(), layout_of(training.model).scales ** 2
        )
        size = (variances[squares > 0] / squares[squares > 0]).mean()
        return _covariance(moment * (self.scale if self.variance is None else self.variance / size), grid)

    def _differences(self, training: Training) -> Iterator[Array]:
        short, long = sorted(self.leads)
        gap, n = long - short, training.model.state_size
        analyses, seen = np.empty((0, n)), 0
        for block in training.analyses(self.cycles + gap, by_scale(self.first_guess_variance, training.model)):
            analyses, seen = np.concatenate([analyses[-gap:], block]), seen + len(block)
            first = seen - len(analyses)
            if len(analyses) > gap:
                yield training.forecast(analyses[:-gap], long, first) - training.forecast(
                    analyses[gap:], short, first + gap
                )


@register
class Stored(Background):
    """A matrix from a file."""

    name = "file"

    file: MatrixFile = option(..., ".npy, a table, or an earlier result with a static B")

    def build(self, training: Training) -> Covariance:
        return training.stored_b()


def by_scale(variance: float, model: Model) -> Covariance:
    """B = variance diag(scale²)."""
    return diagonal(variance * layout_of(model).scales ** 2, model.state_size)


def _require_one_field(model: Model, key: str) -> None:
    if model.state_size != model.size:
        raise SettingError(
            key, f"the state of '{model.name}' has more than a variable for each site; use diagonal, climatology or nmc"
        )


def _sites_are_alike(model: Model) -> bool:
    return model.is_homogeneous and model.grid.is_periodic and model.state_size == model.size


def _moments(blocks: Iterable[Array], homogeneous: bool, grid: Grid) -> tuple[Array, Array]:
    """<x> and <x xᵀ>; if homogeneous, only the first row of the second, averaged over the sites."""
    count, first, second = 0, np.zeros(()), np.zeros(())
    for block in blocks:
        count, first = count + len(block), first + block.sum(axis=0)
        if homogeneous:
            power = (np.abs(to_waves(block, grid.shape)) ** 2).sum(axis=0)
            second = second + from_waves(power, grid.shape) / grid.size
        else:
            second = second + block.T @ block
    return first / count, second / count


def _covariance(row_or_matrix: Array, grid: Grid) -> Covariance:
    if not np.isfinite(row_or_matrix).all():
        raise SettingError(
            "method.background",
            "its training overflowed or had no variance; reduce model.dt, or use a diagonal B",
        )
    return Homogeneous(row_or_matrix, grid.shape) if row_or_matrix.ndim == 1 else Dense(row_or_matrix)
