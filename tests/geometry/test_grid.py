import itertools

import numpy as np
import pytest

from l96run.geometry import Grid
from l96run.runtime.errors import InputError


def random_grid(rng):
    axes = rng.integers(1, 4)
    return Grid(rng.integers(1, 12, axes), rng.random(axes) < 0.5)


def random_positions(grid, count, rng):
    extent = np.array(grid.shape) - ~np.array(grid.periodic)
    return grid.join(list((rng.random((count, grid.ndim)) * extent).T))


@pytest.mark.parametrize("seed", range(30))
def test_distance_and_neighbours_are_those_of_the_nearest_image(seed):
    rng = np.random.default_rng(seed)
    grid, reach = random_grid(rng), rng.uniform(0, 6)
    centres = random_positions(grid, 9, rng)
    points = grid.points() if seed % 2 else random_positions(grid, 25, rng)
    turns = itertools.product(*[(-n, 0, n) if p else (0,) for n, p in zip(grid.shape, grid.periodic, strict=True)])
    gaps = centres.reshape(-1, 1, grid.ndim) - points.reshape(-1, grid.ndim)
    expected = np.min([np.linalg.norm(gaps + turn, axis=-1) for turn in turns], axis=0)

    np.testing.assert_allclose(grid.distance(centres[:, None], points), expected, atol=1e-12)
    for row, distances in zip(grid.within_reach(centres, points, reach), expected, strict=True):
        assert len(set(row)) == len(row)
        assert set(np.flatnonzero(distances <= reach)) <= set(row)


@pytest.mark.parametrize("seed", range(10))
def test_interpolation_of_a_product_is_the_product_of_interpolations(seed):
    rng = np.random.default_rng(seed)
    grid = random_grid(rng)
    positions = np.concatenate([random_positions(grid, 9, rng), grid.points()[-1:]])
    field, expected = np.ones(()), 1
    for x, n, wraps in zip(grid.split(positions), grid.shape, grid.periodic, strict=True):
        factor = rng.standard_normal(n)
        field = np.multiply.outer(field, factor)
        expected = expected * np.interp(x, np.arange(n), factor, period=n if wraps else None)
    sites, weights = grid.interpolation(positions)
    assert grid.contains(positions).all()
    np.testing.assert_allclose((weights * field.ravel()[sites]).sum(axis=0), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "periodic"), [((), ()), ((3, 0), True), ((2.5,), True), ((3, 4), (True,)), (3, "yes"), ("3", True)]
)
def test_a_grid_that_cannot_be_is_refused(shape, periodic):
    with pytest.raises(InputError):
        Grid(shape, periodic)
