"""Desroziers statistics station by station, as matrices, and by distance."""

from collections.abc import Sequence

import numpy as np

from l96run.geometry import Grid
from l96run.innovations.record import Piece, Record
from l96run.innovations.statistics import WITH_MARGINS, TypeStatistics
from l96run.innovations.sums import batch_half_width
from l96run.innovations.terms import DESROZIERS
from l96run.runtime.arrays import Array, ratio

LARGEST_FOR_MATRICES = 500
HISTOGRAM_EDGES = np.linspace(-8, 8, 65)
_BY_STATION = {name: name for name in ("influence", "r_assumed", "hbh_assumed", "hah_assumed")} | WITH_MARGINS


class StationArrays:
    """The arrays of a diagnosis. Of stations that move there is only the histogram, since a slot is no station."""

    def __init__(self, record: Record, burn_in: int, grid: Grid, positions: Array | None) -> None:
        self._record, self._burn_in, self._grid, self._positions = record, burn_in, grid, positions
        self._count = 0 if positions is None else len(positions)
        self.has_matrices = 0 < self._count <= LARGEST_FOR_MATRICES
        names = ("present", *DESROZIERS) if self.has_matrices else ()
        self._products = {name: np.zeros((self._count, self._count)) for name in names}
        self._histograms = np.zeros((len(record.types), HISTOGRAM_EDGES.size - 1))

    def add(self, pieces: dict[int, Piece]) -> None:
        for number, piece in pieces.items():
            normalised = (piece["omb"] / np.sqrt(piece["hbh"] + piece["r"]))[piece.cycles >= self._burn_in]
            bounded = normalised[~np.isnan(normalised)].clip(HISTOGRAM_EDGES[0], HISTOGRAM_EDGES[-1])
            self._histograms[number] += np.histogram(
                bounded, HISTOGRAM_EDGES.size - 1, (HISTOGRAM_EDGES[0], HISTOGRAM_EDGES[-1])
            )[0]
        if not self.has_matrices:
            return
        found = {name: self._record.side_by_side(pieces, name, self._count) for name in ("omb", "oma", "amb")}
        is_known = np.isfinite(found["amb"][1]) & (found["amb"][0] >= self._burn_in)[:, None]
        values = {name: np.where(is_known, one, 0.0) for name, (_, one) in found.items()} | {"present": 1.0 * is_known}
        for name, product in self._products.items():
            a, b = DESROZIERS.get(name, (name, name))
            product += values[a].T @ values[b]

    def arrays(self, types: Sequence[TypeStatistics], only: int | None = None) -> dict[str, Array]:
        """Of all the types that were used, or `only` of the one with that number."""
        chosen = [k for k, one in enumerate(types) if one.kind.is_assimilated and only in (None, k)]
        middles = (HISTOGRAM_EDGES[:-1] + HISTOGRAM_EDGES[1:]) / 2
        histogram = {"normalised_omb": middles, "omb_histogram": self._histograms[chosen].sum(axis=0)}
        if self._positions is None:
            return histogram
        # As in a result, a station's label is its position if that is one number, and otherwise its number.
        labels = self._positions if self._grid.ndim == 1 else np.arange(self._count, dtype=float)
        arrays = {"station": labels, "reports": np.zeros(self._count)}
        arrays |= {"station_position": self._positions} if self._grid.ndim > 1 else {}
        arrays |= {key: np.full(self._count, np.nan) for key in (*_BY_STATION, *(f"{k}_margin" for k in WITH_MARGINS))}
        kinds = np.full(self._count, -1)
        for number in chosen:
            sums, stations = types[number].by_group, types[number].kind.stations
            arrays["reports"][stations], kinds[stations] = types[number].reports, number
            for key, name in ((key, name) for key, name in _BY_STATION.items() if name in sums):
                arrays[key][stations] = sums.means(name, 0)
                if key in WITH_MARGINS:
                    arrays[f"{key}_margin"][stations] = batch_half_width(
                        sums.scored(name), sums.scored(f"{name}_count")
                    )
        kept = np.flatnonzero(kinds >= 0)
        arrays = {key: values[kept] for key, values in arrays.items()} | histogram
        if self.has_matrices:
            arrays |= {"other_station": labels[kept]} | self._matrices(kept, self._positions[kept], kinds[kept])
        return arrays

    def _matrices(self, kept: Array, positions: Array, kinds: Array) -> dict[str, Array]:
        """The distance 0 holds the variances alone: two stations at one place count as half a site apart."""
        gaps = np.maximum(np.rint(self._grid.distance(positions[:, None], positions)), 0.5) * (1 - np.eye(kept.size))
        products = {name: product[np.ix_(kept, kept)] for name, product in self._products.items()}
        of_one_type = kinds[:, None] == kinds
        separations, group = np.unique(gaps[of_one_type], return_inverse=True)
        pooled = {name: np.bincount(group, product[of_one_type]) for name, product in products.items()}
        arrays = {"separation": separations}
        for name in DESROZIERS:
            arrays[f"{name}_matrix"] = ratio(products[name], products["present"])
            arrays[f"{name}_by_separation"] = ratio(pooled[name], pooled["present"])
        return arrays
