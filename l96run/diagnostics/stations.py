"""Desroziers statistics station by station, as matrices, and by distance."""

import numpy as np

from l96run.diagnostics.running_sums import DESROZIERS, zero_where_silent
from l96run.diagnostics.segments import batch_count, batch_half_width
from l96run.geometry import Grid
from l96run.runtime.arrays import Array, Block, ratio

LARGEST_FOR_MATRICES = 500
HISTOGRAM_EDGES = np.linspace(-8, 8, 65)


class StationStatistics:
    """Add the scored cycles in order. Of stations that move there is only the histogram, since a slot is no station."""

    def __init__(self, cycles: int, grid: Grid, count: int, stations: Array | None) -> None:
        self._cycles, self._stations, self._grid, self._done = cycles, stations, grid, 0
        self._batches = batch_count(cycles)
        names = (
            "present",
            "omb",
            "influence",
            "r",
            "hbh",
            "hah",
            *(f"{name}_estimated" for name in DESROZIERS),
        )
        self._sums = {name: np.zeros((self._batches, count)) for name in names}
        self.has_matrices = count <= LARGEST_FOR_MATRICES and stations is not None
        self._products = {name: np.zeros((count, count)) for name in ("present", *DESROZIERS) if self.has_matrices}
        self._histogram = np.zeros(HISTOGRAM_EDGES.size - 1)

    def add(self, block: Block) -> None:
        values = zero_where_silent(block)
        values["influence"] = np.where(values["present"], block["influence"], 0)
        values |= {f"{name}_estimated": values[a] * values[b] for name, (a, b) in DESROZIERS.items()}
        batch = np.arange(self._done, self._done + len(values["omb"])) * self._batches // self._cycles
        self._done += batch.size
        for index in range(batch[0], batch[-1] + 1):
            rows = slice(*np.searchsorted(batch, [index, index + 1]))
            for name, sums in self._sums.items():
                sums[index] += values[name][rows].sum(axis=0)
        for name, product in self._products.items():
            a, b = DESROZIERS.get(name, (name, name))
            product += values[a].T @ values[b]
        normalised = np.where(values["present"], block["omb"] / np.sqrt(block["hbh"] + block["r"]), np.nan)
        bounded = normalised[~np.isnan(normalised)].clip(HISTOGRAM_EDGES[0], HISTOGRAM_EDGES[-1])
        self._histogram += np.histogram(bounded, self._histogram.size, (HISTOGRAM_EDGES[0], HISTOGRAM_EDGES[-1]))[0]

    def arrays(self) -> dict[str, Array]:
        middles = (HISTOGRAM_EDGES[:-1] + HISTOGRAM_EDGES[1:]) / 2
        histogram = {"normalised_omb": middles, "omb_histogram": self._histogram}
        if self._stations is None:
            return histogram
        counts = self._sums["present"]
        arrays = {"station": self._labels(self._stations), "reports": counts.sum(axis=0)}
        if self._grid.ndim > 1:
            arrays["station_position"] = self._stations
        renamed = {"omb": "omb_mean", "r": "r_assumed", "hbh": "hbh_assumed", "hah": "hah_assumed"}
        for name, sums in self._sums.items():
            if name != "present":
                arrays[renamed.get(name, name)] = ratio(sums.sum(axis=0), arrays["reports"])
            if name == "omb" or name.endswith("_estimated"):
                arrays[f"{renamed.get(name, name)}_margin"] = batch_half_width(sums, counts)
        return arrays | histogram | (self._matrices(self._stations) if self.has_matrices else {})

    def _labels(self, stations: Array) -> Array:
        """As in a result: the position if that is one number, and otherwise the station's number."""
        return stations if self._grid.ndim == 1 else np.arange(len(stations), dtype=float)

    def _matrices(self, stations: Array) -> dict[str, Array]:
        gaps = self._grid.distance(stations[:, None], stations)
        # Distinct stations less than half a site apart must not count as variances.
        separations, group = np.unique(np.where(gaps > 0, np.maximum(np.rint(gaps), 0.5), 0), return_inverse=True)
        arrays = {"other_station": self._labels(stations), "separation": separations}
        pooled = {name: np.bincount(group.ravel(), product.ravel()) for name, product in self._products.items()}
        for name in DESROZIERS:
            arrays[f"{name}_matrix"] = ratio(self._products[name], self._products["present"])
            arrays[f"{name}_by_separation"] = ratio(pooled[name], pooled["present"])
        return arrays
