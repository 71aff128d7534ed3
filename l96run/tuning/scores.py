"""The score of a trial: how well forecasts from its analyses predict later observations.

OMB² would reward a filter for following errors that last: a bias, a wrong operator, errors correlated in time. A
forecast over the model's decorrelation time keeps no such imprint, while the error of its start has grown. So the score
is the mean OMF², of observation minus that forecast. It is R, which no setting changes, plus the forecast's error.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from l96run.config.estimate import option_items
from l96run.diagnostics.divergence import innovations_diverged_from
from l96run.diagnostics.outliers import GROSS, median
from l96run.diagnostics.running_sums import RunningSums, row_sums
from l96run.diagnostics.segments import Estimate, batch_half_width
from l96run.experiment.positions import over_cycles
from l96run.experiment.training import TrainingRuns
from l96run.extension.quantities import ESTIMATED
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array, Block, ratio

_LONGEST_LEAD = 10
_FREE_CYCLES = 300
_WILD = 10
"""In median deviations of the observations. A larger OMF counts as this one, so that a few cannot rule the score."""
_TINY = 1e-300
_BY_BATCH = ("count", "weight", "omf", "omf_square", "omb_misfit", "omf_misfit")


def decorrelation_lead(plan: Plan) -> int:
    """The cycles after which a free run's autocorrelation is below 1/e, from the end of the method's window."""
    states = np.concatenate([block[:, : plan.config.model.size] for block in TrainingRuns(plan).free_run(_FREE_CYCLES)])
    states -= states.mean(axis=0)
    level = np.vdot(states, states) / math.e
    is_forgotten = (np.vdot(states[lag:], states[:-lag]) < level for lag in range(1, _LONGEST_LEAD))
    lead = next((lag for lag, yes in enumerate(is_forgotten, 1) if yes), _LONGEST_LEAD)
    return min(lead, max(1, plan.cycles // 10)) + plan.method.stride - 1


def largest_by_chance(count: int) -> float:
    """In standard errors: what the largest of so many estimates seldom exceeds."""
    return 1.5 + math.sqrt(2 * math.log(count))


def wild_size(observations: Array) -> Array:
    deviation = median(np.abs(observations - median(observations)))
    size = _WILD * np.fmax(deviation, median(deviation))  # A stuck station has no deviation of its own.
    return np.where(size > 0, size, np.inf)


@dataclass(frozen=True, eq=False)
class Fit:
    """Without sums, it is that of a trial that overflowed."""

    by_batch: dict[str, Array] = field(default_factory=dict)
    """Sums [batch, station] over stretches of cycles that are the same in all trials."""
    by_station: dict[str, Array] = field(default_factory=dict)
    is_assimilated: Array = field(default_factory=lambda: np.zeros(0, bool))
    """Only these stations are scored."""
    is_diverged: bool = True

    def mean(self, name: str, per: str = "weight") -> float:
        if not self.by_station:
            return math.nan
        return float(ratio(*(self.by_station[key][self.is_assimilated].sum() for key in (name, per))))

    @property
    def score(self) -> float:
        score = self.mean("omf_square")
        return score if math.isfinite(score) else math.inf

    @property
    def forecast_variance(self) -> float:
        """The part of the score that is not R."""
        return max(0.0, self.score - self.mean("oma_omb"))

    @property
    def r_factor(self) -> float:
        """Desroziers's estimate of R over the assumed one."""
        return self.mean("r_factor", "counted")

    @property
    def r_ceiling(self) -> float:
        """The factor that would put down to R all the change of the observations from one cycle to the next."""
        return self.mean("step_square", "steps")

    def log_ratio(self, other: "Fit") -> Estimate:
        """Of the scores, on the observations that both scored. Their errors cancel, so it is far surer than either.

        It is the mean over batches, in which a passing burst of error counts for less than a steady difference.
        """
        if math.inf in (self.score, other.score):
            return Estimate(0.0 if self.score == other.score else self.score - other.score, 0.0)
        batches = min(len(fit.by_batch["count"]) for fit in (self, other))
        own, theirs = ({name: sums[:batches] for name, sums in fit.by_batch.items()} for fit in (self, other))
        shared = (own["count"] == theirs["count"]) & (own["count"] > 0) & self.is_assimilated & other.is_assimilated
        reweighted = ratio(own["omf_square"], own["weight"]) * theirs["weight"]
        top, bottom, weights = (
            np.where(shared, terms, 0).sum(axis=1)[shared.any(axis=1)]
            for terms in (reweighted, theirs["omf_square"], theirs["weight"])
        )
        sums = weights * np.log((top + _TINY) / (bottom + _TINY))
        return Estimate(float(ratio(sums.sum(), weights.sum())), float(batch_half_width(sums, weights)))

    def excess_over(self, other: "Fit") -> Estimate:
        """The same comparison, as a difference of the scores."""
        found, level = self.log_ratio(other), math.sqrt(self.score * other.score)
        return Estimate(level * found.value, level * found.margin) if math.isfinite(level) else found

    def is_worse_than(self, other: "Fit", share: float = 0.0) -> bool:
        """Beyond sampling error, and by more than a `share` of the other's forecast error variance."""
        excess = self.excess_over(other)
        return excess.value > excess.margin and not excess.value <= share * other.forecast_variance

    def falls_off(self, other: "Fit") -> bool:
        """Whether it diverged, or doubled the other's forecast error variance, as a passing divergence does."""
        return self.is_diverged or self.excess_over(other).value > other.forecast_variance


class Scorer:
    """Takes a trial's blocks in order. `plan` counts cycles from the trial's start, which is after `first`."""

    def __init__(self, plan: Plan, first: int, lead: int, batch_length: int, wild: Array) -> None:
        self._plan, self._first, self._lead, self._batch_length, self._wild = plan, first, lead, batch_length, wild
        self._running = RunningSums(plan.cycles, plan.burn_in)
        self._forecasts = np.full((lead, plan.config.model.state_size), np.nan)
        """Those valid at the next cycles."""
        self._names: list[str] = []
        self._sums: dict[int, Array] = {}

    def add(self, block: Block) -> None:
        done = self._running.segments.cycles
        self._running.add(block)
        cycles = np.arange(done, self._running.segments.cycles)
        terms = self._terms(block, cycles >= max(self._plan.burn_in, self._lead))
        self._names, rows = list(terms), np.stack(list(terms.values()), axis=1)
        batch = (self._first + cycles) // self._batch_length
        for index in range(batch[0], batch[-1] + 1):
            part = rows[slice(*np.searchsorted(batch, [index, index + 1]))]
            part[0] += self._sums.get(index, 0)  # Cycle by cycle, so that no sum depends on the lengths of the blocks.
            self._sums[index] = part.sum(axis=0)

    def fit(self) -> Fit:
        nothing = np.zeros_like(self._sums[max(self._sums)])
        batches = np.stack([self._sums.get(index, nothing) for index in range(max(self._sums) + 1)], axis=1)
        sums = dict(zip(self._names, batches, strict=True))
        is_assimilated = np.ones(nothing.shape[1], bool)
        is_assimilated[list(self._plan.config.observations.withhold or ())] = False
        return Fit(
            {name: sums[name].copy() for name in _BY_BATCH},
            {name: values.sum(axis=0) for name, values in sums.items()},
            is_assimilated,
            innovations_diverged_from(self._running.segments) is not None,
        )

    def _terms(self, block: Block, is_scored: Array) -> dict[str, Array]:
        is_present = ~np.isnan(block["omb"]) & is_scored[:, None]
        omb, oma, hbh = (np.where(is_present, block[name], 0) for name in ("omb", "oma", "hbh"))
        omf = np.where(is_present, self._omf(block), 0)
        hbh, r = np.nan_to_num(hbh), np.where(is_present, block["r"], 1)
        # Observations that are noisier than the rest count less, whatever the factor on R.
        typical = np.exp(row_sums(np.log(r)) / np.maximum(row_sums(is_present), 1))
        weight = is_present / (1 + r / typical[:, None])
        misfit = omb * omb / (r + hbh)
        is_counted = is_present & (misfit < GROSS**2) if self._plan.config.robust else is_present
        step = block["observation"] - self._running.lagged("observation", block["observation"])
        has_step = is_counted & ~np.isnan(step)
        return {
            "count": is_present,
            "weight": weight,
            "omf": omf,
            "omf_square": weight * omf * omf,
            "omb_square": weight * omb * omb,
            "oma_omb": weight * oma * omb,
            "assumed": weight * (r + hbh),
            "omb_misfit": misfit,
            "omf_misfit": omf * omf / (r + hbh),
            "counted": is_counted,
            "r_factor": is_counted * oma * omb / r,
            "steps": has_step,
            "step_square": np.where(has_step, step * step / (2 * r), 0),
        }

    def _omf(self, block: Block) -> Array:
        config, H, analyses = self._plan.config, over_cycles(self._plan.observing.H, block), block["analysis"]
        steps = self._lead * config.observations.every
        if config.estimate:
            settings = config.model.settings()
            items = {
                key: [block[ESTIMATED + name] for name in option_items(settings, [key])] for key in config.estimate
            }
            options = {key: np.transpose(items[key]).reshape(-1, *np.shape(settings[key])) for key in items}
            launched = config.model.advance_each(analyses, steps, options)
        else:
            launched = config.model.advance(analyses, steps)
        valid, self._forecasts = np.split(np.concatenate([self._forecasts, launched]), [len(analyses)])
        omf = block["omb"] + H(block["background"]) - H(valid)
        return np.fmax(np.fmin(omf, self._wild), -self._wild)  # Also that of a forecast that overflowed.
