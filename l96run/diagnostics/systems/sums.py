"""The sums behind the statistics of one type, by block in space, by cycle, by level and by place."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from l96run.diagnostics.running_sums import DESROZIERS
from l96run.diagnostics.segments import BATCHES, Estimate, batch_half_width
from l96run.diagnostics.systems.bins import Bins
from l96run.diagnostics.systems.curve import along_curve
from l96run.runtime.arrays import Array, Block, ratio

SHORTEST_SERIES = 10
"""From this many cycles on, intervals come from batches of cycles, and not from blocks in space."""
BLOCKS, LARGE_BLOCKS = 16, 6
VERTICALS = ("pressure", "height", "level")
_SMALL_BLOCKS = math.lcm(BLOCKS, LARGE_BLOCKS)
_DRAWN = ("omb", "innovation_estimated", "innovation_assumed", "oma_square", "r_estimated", "r_assumed")
_WITH_INTERVALS = {"omb_mean": "omb", **{f"{name}_estimated": f"{name}_estimated" for name in DESROZIERS}}


class TypeSums:
    """Add whole cycles, in order. Rows have `cycle`, and whichever other columns are known."""

    def __init__(self, is_assimilated: bool = True) -> None:
        self.is_assimilated = is_assimilated
        self.count = self.cycles = 0
        self.by_block, self.by_cycle = Bins(_SMALL_BLOCKS, 1), Bins(256, 1)
        self.by_time, self.by_level, self.by_place = Bins(24), Bins(20), Bins(2000)
        """`by_time` is within the first cycle."""
        self.vertical: str | None = None
        self._last_cycle: Block = {"station": np.empty(0), "omb": np.empty(0)}

    def add(self, rows: Block) -> None:
        heights = [np.nan_to_num(rows[name]) for name in VERTICALS if name in rows]
        order = np.lexsort((*heights, along_curve(rows), rows["cycle"]))
        rows = {name: values[order] for name, values in rows.items()}
        _, starts, cycle, sizes = np.unique(rows["cycle"], return_index=True, return_inverse=True, return_counts=True)
        self.by_block.place((np.arange(order.size) - starts[cycle]) * _SMALL_BLOCKS // sizes[cycle])
        self.by_cycle.place(rows["cycle"])
        self.by_cycle.add("cycle", rows["cycle"] + 1.0)
        drawn = self._place_for_figures(rows, is_first_cycle=not self.cycles and sizes.size == 1)
        with np.errstate(all="ignore"):
            for name, values in self._terms(rows, cycle):
                for bins in (self.by_block, self.by_cycle, *(drawn if name in _DRAWN else ())):
                    bins.add(name, values)
        for bins in (self.by_block, self.by_cycle, self.by_place, *drawn):
            bins.close()
        self.count, self.cycles = self.count + order.size, self.cycles + sizes.size

    def _place_for_figures(self, rows: Block, is_first_cycle: bool) -> list[Bins]:
        drawn = []
        if {"longitude", "latitude", "omb"} <= rows.keys():
            self.by_place.place((rows["longitude"] + 180) % 360 - 180, rows["latitude"].clip(-90, 89.999))
            self.by_place.add("omb", rows["omb"])
        if "date" in rows:
            self.by_cycle.add("date", rows["date"])
            if is_first_cycle:
                self.by_time.place(rows["date"])
                self.by_time.add("date", rows["date"])
                drawn.append(self.by_time)
        known = (name for name in VERTICALS if name in rows and np.isfinite(rows[name]).mean() >= 0.5)
        self.vertical = self.vertical or next(known, None)
        if self.vertical in rows:
            level = rows[self.vertical]
            # Bins of the root of pressure resolve both the troposphere and what lies above it.
            self.by_level.place(np.sqrt(np.abs(level)) if self.vertical == "pressure" else level)
            self.by_level.add("level", level)
            drawn.append(self.by_level)
        return drawn

    def _terms(self, rows: Block, cycle: Array) -> Iterator[tuple[str, Array]]:
        """One at a time, since a type can have millions of rows."""
        unknown = np.full(cycle.size, np.nan)
        omb, oma, r, hbh, hah = (rows.get(name, unknown) for name in ("omb", "oma", "r", "hbh", "hah"))
        yield from {"omb": omb, "oma": oma, "r_assumed": r, "hbh_assumed": hbh, "hah_assumed": hah}.items()
        yield "oma_square", oma * oma
        yield "innovation_assumed", r + hbh
        yield "residual_assumed", r + hah
        # The products with OMA estimate nothing for an observation that the analysis has not seen.
        departures = {"omb": omb, "oma": oma if self.is_assimilated else unknown}
        departures["amb"] = omb - departures["oma"]
        for name, (a, b) in DESROZIERS.items():
            yield f"{name}_estimated", departures[a] * departures[b]
        if "observation" in rows and "truth" in rows:
            error = rows["observation"] - rows["truth"]
            for name, actual in (("r", error), ("hbh", omb - error), ("hah", oma - error)):
                yield f"{name}_actual", actual * actual
        yield "lagged", omb * self._earlier(rows.get("station", unknown), omb, cycle)
        yield "step", np.diff(omb, prepend=np.nan) ** 2 / 2

        r = np.where(r > 0, r, np.nan)
        scaled = {name: values / np.sqrt(r) for name, values in departures.items()}
        steps = {name: np.diff(values, prepend=np.nan) / math.sqrt(2) for name, values in scaled.items()}
        yield "variance_ratio", omb * omb / (r + hbh)
        yield "hbh_over_r", hbh / r
        yield "scaled_oma", scaled["oma"]
        yield "fit", scaled["oma"] * scaled["omb"]
        yield "neighbour_fit", steps["oma"] * steps["omb"]
        yield "neighbour_gain", steps["amb"] * steps["oma"]
        yield "neighbour_variance", steps["omb"] ** 2

    def _earlier(self, station: Array, omb: Array, cycle: Array) -> Array:
        """For each row, the OMB of its station in the cycle before."""
        before, is_last = self._last_cycle, cycle == cycle[-1]
        self._last_cycle = {"station": station[is_last], "omb": omb[is_last]}
        count = before["omb"].size
        station, omb = np.append(before["station"], station), np.append(before["omb"], omb)
        cycle = np.append(np.full(count, -1), cycle)
        order = np.lexsort((cycle, station))
        follows = (np.diff(station[order]) == 0) & (np.diff(cycle[order]) == 1)
        earlier = np.full(omb.size, np.nan)
        earlier[order[1:][follows]] = omb[order[:-1][follows]]
        return earlier[count:]

    @property
    def is_series(self) -> bool:
        return self.cycles >= SHORTEST_SERIES

    def count_of(self, name: str) -> int:
        return int(self.by_block.totals(name)[1].sum())

    def mean(self, name: str) -> float:
        return float(ratio(*self.by_block.totals(name).sum(axis=1)))

    def batches(self, name: str, blocks: int = BLOCKS) -> Array:
        """[2, batch]: sums and counts in stretches of a series, or else in so many blocks in space."""
        totals = (self.by_cycle if self.is_series else self.by_block).totals(name)
        totals = totals[:, totals[1] > 0]
        wanted = min(BATCHES, max(5, self.cycles // 5)) if self.is_series else blocks
        count = min(wanted, totals.shape[1])
        return np.add.reduceat(totals, np.arange(count) * totals.shape[1] // count, axis=1) if count else totals

    def estimate(self, name: str, blocks: int = BLOCKS) -> Estimate:
        with np.errstate(all="ignore"):
            return Estimate(self.mean(name), float(batch_half_width(*self.batches(name, blocks))))

    def cautious(self, name: str) -> Estimate:
        """With the wider interval of two sizes of block, for what the background errors correlate."""
        small, large = self.estimate(name), self.estimate(name, LARGE_BLOCKS)
        return Estimate(small.value, max(small.margin, large.margin))

    @property
    def variance(self) -> float:
        """Of OMB about its mean."""
        return self.mean("innovation_estimated") - self.mean("omb") ** 2

    @property
    def autocorrelation(self) -> Estimate:
        lagged, offset = self.estimate("lagged"), self.mean("omb") ** 2
        return Estimate(*(float(ratio(value, self.variance)) for value in (lagged.value - offset, lagged.margin)))

    def statistics(self) -> dict[str, Any]:
        """Plain means, under the names that a summary has for them. What cannot be had is None."""
        numbers = pooled_statistics([self])
        numbers |= {f"{key}_margin": self.cautious(name).margin for key, name in _WITH_INTERVALS.items()}
        numbers["omb_autocorrelation"], numbers["omb_autocorrelation_margin"] = self.autocorrelation
        finite = {key: value if math.isfinite(value) else None for key, value in numbers.items()}
        return {"count": self.count, "cycles": self.cycles, **finite}


def pooled_statistics(types: Sequence[TypeSums]) -> dict[str, float]:
    """The means over all the observations of these types."""

    def mean(name: str) -> float:
        return float(ratio(*np.sum([sums.by_block.totals(name).sum(axis=1) for sums in types], axis=0)))

    views = (f"{name}_{view}" for name in DESROZIERS for view in ("estimated", "assumed", "actual"))
    numbers = {"omb_mean": mean("omb"), **{key: mean(key) for key in views}}
    numbers["innovation_actual"] = numbers["r_actual"] + numbers["hbh_actual"]
    assumed, found = numbers["innovation_assumed"], numbers["innovation_estimated"]
    return numbers | {
        "consistency_ratio": math.sqrt(ratio(assumed, found)) if numbers["r_assumed"] > 0 else math.nan,
        "oma_mean": mean("oma"),
        "omb_rms": math.sqrt(found),
        "oma_rms": math.sqrt(mean("oma_square")),
        "total_spread_background": math.sqrt(assumed),
        "total_spread_analysis": math.sqrt(mean("residual_assumed")),
    }
