"""One trial: a run that is given the observations and nothing else, and its scores."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from l96run.batch.natures import SharedNature
from l96run.config.source import Source
from l96run.diagnostics.divergence import innovations_diverged_from
from l96run.diagnostics.running_sums import RunningSums, row_sums
from l96run.diagnostics.segments import Estimate, batch_count, batch_half_width
from l96run.experiment.cycling import AssimilationLoop
from l96run.experiment.nature import NatureSource
from l96run.planning.input_files import InputFiles
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array, Block, block_length, ratio
from l96run.runtime.errors import Overflow
from l96run.runtime.threads import computing
from l96run.tuning.parameters import Settings, plan_with

_CLIFF = 1.0
"""A rise of the forecast's error variance by this share of itself."""
_GROSS = 4.0
"""In assumed standard deviations. Where the config screens reports, those beyond it do not count towards R."""


@dataclass(frozen=True)
class Opening:
    """Where a trial begins: at an estimate after some cycle, or else at the model's climate."""

    cycle: int = 0
    estimate: Array | None = None
    variance: float | None = None


@dataclass(frozen=True)
class Trial:
    settings: Settings
    opening: Opening
    burn_in: int
    cycles: int
    """Both count from time 0, wherever the trial begins."""


@dataclass(frozen=True)
class Fit:
    sums: dict[str, Array]
    """Over batches of the scored cycles; empty after an overflow."""
    is_lost: bool = True
    ending: Opening | None = None

    def mean(self, name: str, per: str) -> float:
        return float(ratio(self.sums[name].sum(), self.sums[per].sum())) if self.sums else math.nan

    @property
    def error(self) -> float:
        """The mean OMB²: R, which no setting changes, plus the forecast's error variance at the stations."""
        error = self.mean("error", "weight")
        return error if math.isfinite(error) else math.inf

    @property
    def r_factor(self) -> float:
        return self.mean("r_factor", "counted")

    @property
    def forecast_variance(self) -> float:
        """The part of `error` that is not R, by the share that the method assumes."""
        return self.error * self.mean("hbh", "assumed")

    def excess_over(self, other: "Fit") -> Estimate:
        """Both saw the same observation errors, so the difference is far more certain than either."""
        if math.inf in (self.error, other.error):
            return Estimate(0.0 if self.error == other.error else self.error - other.error, 0.0)
        margin = float(batch_half_width(self.sums["error"] - other.sums["error"], self.sums["weight"]))
        return Estimate(self.error - other.error, margin)

    def is_worse_than(self, other: "Fit") -> bool:
        excess = self.excess_over(other)
        return excess.value > excess.margin or (self.is_lost and not other.is_lost)

    def falls_off(self, other: "Fit") -> bool:
        """Whether it loses its way, at least for a while, where the other does not."""
        return self.is_lost or self.error - other.error > _CLIFF * other.forecast_variance


class _TrialSums(RunningSums):
    def __init__(self, cycles: int, burn_in: int, screens: bool) -> None:
        super().__init__(cycles, burn_in)
        self._screens = screens

    def series(self, block: Block, at_stations: Block) -> dict[str, Array]:
        is_present = ~np.isnan(block["observation"])
        omb, oma, hbh = (np.where(is_present, block[name], 0) for name in ("omb", "oma", "hbh"))
        hbh, r = np.nan_to_num(hbh), np.where(is_present, block["r"], 1)
        # Reports that are noisier than the rest count less, whatever the factor on R.
        typical = np.exp(row_sums(np.log(r)) / np.maximum(row_sums(is_present), 1))
        weight = is_present / (1 + r / typical[:, None])
        counted = at_stations["present"] * (omb * omb < _GROSS**2 * (r + hbh) if self._screens else 1)
        return super().series(block, at_stations) | {
            "error": np.vecdot(weight, omb * omb),
            "weight": row_sums(weight),
            "hbh": np.vecdot(weight, hbh),
            "assumed": np.vecdot(weight, r + hbh),
            "r_factor": np.vecdot(counted * oma, omb / r),
            "counted": row_sums(counted),
        }

    def batches(self) -> dict[str, Array]:
        segments = self.segments
        count, batches = (
            segments["cycles"].size - segments.first_scored,
            batch_count(segments.cycles - segments.burn_in),
        )
        starts = np.arange(batches) * count // batches
        names = ("error", "weight", "hbh", "assumed", "r_factor", "counted")
        return {name: np.add.reduceat(segments[name][segments.first_scored :], starts) for name in names}


class _WithoutTruth:
    """The observations after an opening, whose estimate the start is drawn around."""

    def __init__(self, nature: NatureSource, opening: Opening, width: int) -> None:
        self._nature, self.initial_truth = nature, opening.estimate
        for first in range(0, opening.cycle, block_length(width)):
            nature.take(min(block_length(width), opening.cycle - first))

    def take(self, count: int) -> Block:
        return {name: values for name, values in self._nature.take(count).items() if name != "truth"}


@dataclass(frozen=True)
class TrialJob:
    source: Source
    files: InputFiles
    cycles: int
    """The most that any trial uses."""
    nature: SharedNature = field(default_factory=SharedNature)

    def __call__(self, trial: Trial) -> Fit:
        observed = replace(plan_with(self.source, {}, self.files), cycles=self.cycles)
        plan = _opened(plan_with(self.source, trial.settings, self.files), trial)
        sums = _TrialSums(plan.cycles, plan.burn_in, screens=bool(plan.config.robust))
        with computing(), plan.source.locating():
            nature = _WithoutTruth(self.nature(observed), trial.opening, plan.config.model.state_size)
            try:
                for block in AssimilationLoop(plan, nature, None):
                    sums.add(block)
            except Overflow:
                return Fit({})
            ending = Opening(trial.cycles, block["analysis"][-1], float(np.mean(block["analysis_spread"][-1] ** 2)))
            return Fit(sums.batches(), innovations_diverged_from(sums.segments) is not None, ending)


def _opened(plan: Plan, trial: Trial) -> Plan:
    opening, config, table = trial.opening, plan.config, plan.table
    if plan.start_rows is None:
        config = config.model_copy(update={"initial": config.initial.model_copy(update={"variance": opening.variance})})
    if table is not None and opening.cycle:  # Reports of time 0 lie behind it.
        later = slice(np.searchsorted(table.cycle, 1), None)
        table = replace(
            table, **{name: getattr(table, name)[later] for name in ("cycle", "station", "value", "variance")}
        )
    cycles, burn_in = trial.cycles - opening.cycle, trial.burn_in - opening.cycle
    return replace(plan, config=config, table=table, cycles=cycles, burn_in=burn_in)
