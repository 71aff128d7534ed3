"""The first reading of a record: the plain statistics of each type, in its own units."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from l96run.innovations.record import Earlier, ObservationType, Piece, Record
from l96run.innovations.sums import Estimate, Sums, estimate_of
from l96run.innovations.terms import DESROZIERS, assumed_variance, terms_of, tracking_terms
from l96run.runtime.arrays import Array, ratio

SHORTEST_SERIES = 10
"""From this many cycles on, intervals come from batches of cycles, and not from blocks in space."""
SMALL_BLOCKS, LARGE_BLOCKS = 16, 6
BLOCKS = math.lcm(SMALL_BLOCKS, LARGE_BLOCKS)
MOST_CELLS = 2**19
"""Of a table of sums by batch and station. A very large network gets fewer batches."""
WITH_MARGINS = {"omb_mean": "omb", **{f"{name}_estimated": f"{name}_estimated" for name in DESROZIERS}}
_BY_STATION = (*WITH_MARGINS.values(), "present", "influence", "r_assumed", "hbh_assumed", "hah_assumed")


def estimate_in(sums: Sums, name: str, is_series: bool, blocks: int, groups: Array | slice = slice(None)) -> Estimate:
    """A mean over sums [batch, group], with its margin from the batches of a series, or else from blocks in space."""
    if name not in sums:
        return Estimate(math.nan, math.nan)
    totals, counts = (sums.scored(key)[:, groups].sum(axis=int(is_series)) for key in (name, f"{name}_count"))
    return estimate_of(totals[counts > 0], counts[counts > 0], None if is_series else blocks)


class TypeStatistics:
    """Sums of one type by cycle, and by batch and station. Stations that move are grouped in blocks of space."""

    def __init__(self, kind: ObservationType, cycles: int, burn_in: int) -> None:
        self.kind, self.by_cycle = kind, Sums(cycles, burn_in)
        groups = BLOCKS if kind.stations is None else kind.stations.size
        self.by_group = Sums.in_batches(cycles, burn_in, most=max(1, MOST_CELLS // max(groups, 1)))
        self._carried: dict[str, Array] = {}

    def add(self, piece: Piece) -> None:
        moves = self.kind.stations is None
        groups = (piece.blocks_in_space(BLOCKS), BLOCKS) if moves else (None, 0)
        for name, values in terms_of(piece):
            self.by_cycle.add_terms(piece.cycles, [(name, values)], count=1)
            if name in _BY_STATION:
                self.by_group.add_terms(piece.cycles, [(name, values)], *groups)
        self.by_cycle.add_terms(piece.cycles, tracking_terms(piece, self._carried, not moves), count=1)
        self.by_cycle.add_terms(piece.cycles, () if moves else self._lagged(piece), count=1)
        self.by_cycle.add_at(piece.cycles, {"cycles": np.ones(piece.cycles.size)})
        self.by_group.add_terms(piece.cycles, self._centres(piece), *groups)

    def _lagged(self, piece: Piece) -> Iterator[tuple[str, Array]]:
        """OMB times that of the cycle before, unless both lie in one window."""
        omb = np.where(piece["window_end"] == 0, np.nan, piece["omb"])
        yield "omb_lagged", piece["omb"] * np.concatenate([self._carried.get("omb", np.nan * omb[:1]), omb[:-1]])
        self._carried["omb"] = omb[-1:]

    def _centres(self, piece: Piece) -> Iterator[tuple[str, Array]]:
        """The terms from whose means the second reading takes each station's anomalies and robust scale."""
        root = np.sqrt(assumed_variance(piece))
        yield "d", (d := piece["omb"] / root)
        yield "log_size", np.log(np.where(d == 0, np.nan, np.abs(d)))
        if self.kind.stations is not None:
            step = np.abs(d - Earlier(piece.is_counted, self._carried)("d", d))
            yield "log_step", np.log(np.where(step == 0, np.nan, step))
        if "amb" in piece:
            yield "increment", piece["amb"] / root
        if "observation" in piece:
            yield "background", piece["observation"] - piece["omb"]

    def with_burn_in(self, burn_in: int) -> "TypeStatistics":
        other = copy.copy(self)
        other.by_cycle, other.by_group = self.by_cycle.with_burn_in(burn_in), self.by_group.with_burn_in(burn_in)
        return other

    def count_of(self, name: str) -> int:
        """How many scored observations have that term."""
        return int(np.nan_to_num(self.by_cycle.total(f"{name}_count")))

    @property
    def count(self) -> int:
        return self.count_of("present")

    @property
    def cycles(self) -> int:
        """The scored cycles in which it has observations."""
        return int(np.nan_to_num(self.by_cycle.total("cycles")))

    @property
    def is_series(self) -> bool:
        return self.cycles >= SHORTEST_SERIES

    def mean(self, name: str) -> float:
        return self.by_cycle.mean(name)

    def estimate(self, name: str) -> Estimate:
        """A term's mean and margin. In space, the margin is the wider from two sizes of block, as errors correlate."""
        if self.is_series or name not in self.by_group:
            return self.by_cycle.estimate(self.by_cycle[name], self.by_cycle[f"{name}_count"])
        small, large = (estimate_in(self.by_group, name, False, blocks) for blocks in (SMALL_BLOCKS, LARGE_BLOCKS))
        return Estimate(small.value, max(small.margin, large.margin))

    @property
    def reports(self) -> Array:
        """The scored observations of each group."""
        groups = BLOCKS if self.kind.stations is None else self.kind.stations.size
        return self.by_group.scored("present_count").sum(axis=0) if "present" in self.by_group else np.zeros(groups)

    def numbers(self) -> dict[str, float]:
        return plain_numbers(self.by_cycle, self.estimate)


def plain_numbers(sums: Sums, estimate: Callable[[str], Estimate]) -> dict[str, float]:
    """The means of sums by cycle and their margins, under the names that a summary has for them."""
    views = (f"{name}_{view}" for name in DESROZIERS for view in ("estimated", "assumed", "actual"))
    numbers = {"omb_mean": sums.mean("omb"), **{key: sums.mean(key) for key in views}}
    numbers["innovation_actual"] = numbers["r_actual"] + numbers["hbh_actual"]
    assumed, found = numbers["innovation_assumed"], numbers["innovation_estimated"]
    lagged, offset = estimate("omb_lagged"), numbers["omb_mean"] * numbers["omb_mean"]
    return numbers | {
        "consistency_ratio": math.sqrt(ratio(assumed, found)) if numbers["r_assumed"] > 0 else math.nan,
        "oma_mean": sums.mean("oma"),
        "omb_rms": math.sqrt(found),
        "oma_rms": math.sqrt(sums.mean("oma_square")),
        "total_spread_background": math.sqrt(assumed),
        "total_spread_analysis": math.sqrt(sums.mean("residual_assumed")),
        **{f"{key}_margin": estimate(name).margin for key, name in WITH_MARGINS.items()},
        "omb_autocorrelation": float(ratio(lagged.value - offset, found - offset)),
        "omb_autocorrelation_margin": float(ratio(lagged.margin, abs(found - offset))),
        "chi_square": sums.mean("chi_square"),
        "r_disparity": numbers["r_assumed"] * sums.mean("r_inverse"),
        "log_likelihood": sums.mean("log_likelihood"),
    }


def pooled_numbers(types: Sequence[TypeStatistics]) -> dict[str, float]:
    """The statistics of all the observations of these types. Several types get a margin only in a series."""
    if len(types) == 1:
        return types[0].numbers()
    sums, is_series = Sums.pooled([one.by_cycle for one in types]), any(one.is_series for one in types)

    def estimate(name: str) -> Estimate:
        return sums.estimate(sums[name], sums[f"{name}_count"]) if is_series else Estimate(sums.mean(name), math.nan)

    return plain_numbers(sums, estimate)


def statistics_of(record: Record, burn_in: int, *also: Callable[[dict[int, Piece]], None]) -> list[TypeStatistics]:
    """Reads the record once. Each function in `also` is shown every piece too."""
    types = [TypeStatistics(kind, record.cycles, burn_in) for kind in record.types]
    for pieces in record.pieces():
        for number, piece in pieces.items():
            types[number].add(piece)
        for add in also:
            add(pieces)
    return types
