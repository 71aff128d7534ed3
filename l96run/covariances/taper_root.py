"""The taper as a correlation matrix C, for localizing B itself: C ∘ B."""

import itertools
import math
from functools import cached_property

import numpy as np

from l96run.covariances.localization import Localization
from l96run.covariances.static import Covariance, Dense, Homogeneous, from_waves, to_waves
from l96run.geometry import Grid
from l96run.models import Model
from l96run.observations import Observer
from l96run.observations.operators import Identity
from l96run.runtime.arrays import Array
from l96run.runtime.roots import symmetric_root


class TaperRoot:
    """C^½, from a field of `size` numbers to each variable of the state, for the taper's correlation C.

    A taper that reaches round a periodic axis is not quite a correlation, so its negative eigenvalues are dropped.
    """

    def __init__(self, taper: Localization, grid: Grid, state_positions: Array) -> None:
        torus = _embedding(taper, grid)
        field = torus or grid
        sites, self.size = field.points(), field.size
        if torus is None:
            root = symmetric_root(taper.between(sites, sites, grid))
            root /= np.linalg.norm(root, axis=0)
            self._C: Covariance = Dense(root.T @ root)
        else:
            waves = to_waves(taper.at(torus.distance(sites, sites[:1])), torus.shape).real.clip(0)
            row = from_waves(waves, torus.shape)
            self._C = Homogeneous(row / row[0], torus.shape)
        self._variables = Observer(state_positions, field, sites, Identity(), None)

    @staticmethod
    def of(taper: Localization, H: Observer) -> "TaperRoot":
        return H.lasting_memo(("taper root", taper), lambda: TaperRoot(taper, H.grid, H.state_positions))

    @staticmethod
    def numbers_held(taper: Localization, model: Model, members: int) -> float:
        """With a field for each member."""
        torus = _embedding(taper, model.grid)
        return 20.0 * members * max(model.state_size, torus.size if torus else 0) + (
            0 if torus else 6.0 * model.size**2
        )

    def __call__(self, fields: Array) -> Array:
        return self._variables.sample(self._C.root(fields))

    def adjoint(self, gradient: Array) -> Array:
        return self._C.root_adjoint(self._variables.scatter(gradient))

    def entries(self, rows: Array, columns: Array) -> Array:
        """C between variables of the state; the arguments broadcast."""
        corners = list(zip(self._variables.corners, self._variables.weights, strict=True))
        pairs = itertools.product(corners, repeat=2)
        return np.asarray(sum(v[rows] * w[columns] * self._C.entries(i[rows], j[columns]) for (i, v), (j, w) in pairs))

    @cached_property
    def correlation(self) -> Array:
        variables = np.arange(self._variables.count)
        return self.entries(variables[:, None], variables)


def _embedding(taper: Localization, grid: Grid) -> Grid | None:
    """A periodic grid on which the FFT gives the taper's root, or None if a matrix is cheaper.

    An axis with ends is lengthened until the taper does not reach from one end to the other by the way round.
    """
    reach = taper.cutoff if math.isfinite(taper.cutoff) else 0
    axes = zip(grid.shape, grid.periodic, strict=True)
    shape = [n if wraps or n == 1 else math.ceil(max(n, reach) + reach) for n, wraps in axes]
    return Grid(shape, True) if grid.is_periodic or 20 * math.prod(shape) < grid.size**2 else None
