"""The ways in which a model names its grid."""

from typing import ClassVar

import numpy as np
import pytest

from l96run import Grid, InputError, Model, ODEModel, register
from l96run.config.schema import validate

CHANNEL = Grid(shape=(7, 10), periodic=(False, True))


class Plain(Model):
    name = "plain"
    grid = CHANNEL


class Annotated(ODEModel):
    name = "annotated"
    grid: Grid = CHANNEL


class OfTheClass(Model):
    name = "of_the_class"
    size: int = 70
    grid: ClassVar[Grid] = CHANNEL


class FromOptions(Model):
    name = "from_options"
    rows: int = 7

    @property
    def grid(self):
        return Grid((self.rows, 10), (False, True))


@pytest.mark.parametrize("kind", [Plain, Annotated, OfTheClass, FromOptions])
def test_the_size_follows_the_grid(kind):
    register(kind)
    model = validate({"model": kind.name}).model
    assert (model.grid, model.size, model.state_size) == (CHANNEL, 70, 70)
    np.testing.assert_array_equal(model.positions()[23], [2, 3])
    assert "grid" not in model.settings()
    assert validate({"model": model.settings()}).model == model
    with pytest.raises(InputError, match=r"model.size: is 40, but .* has a grid of 7 x 10 sites"):
        validate({"model": {"name": kind.name, "size": 40}})


def test_the_default_is_the_ring():
    assert validate({"model": {"size": 9}}).model.grid == Grid.ring(9)


def test_a_grid_of_another_kind_is_named():
    @register
    class Points(Model):
        name = "points"
        grid = np.linspace(0, 1, 40)

    with pytest.raises(InputError, match="model: the attribute 'grid' of 'points' is a ndarray"):
        validate({"model": "points"})
