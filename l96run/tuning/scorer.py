"""The sums behind a trial's score and behind the search's proposals."""

import contextlib
import math

import numpy as np

from l96run.config.estimate import option_items
from l96run.diagnostics.running_sums import RunningSums
from l96run.experiment.positions import over_cycles
from l96run.experiment.training import TrainingRuns
from l96run.extension.quantities import ESTIMATED
from l96run.innovations.mask import counted
from l96run.innovations.sums import Sums
from l96run.models import Model
from l96run.models.timed import forecasts
from l96run.planning.plan import Plan
from l96run.runtime.arrays import Array, Block, ratio
from l96run.runtime.errors import InputError
from l96run.stages.screen import USED
from l96run.tuning.scores import Fit
from l96run.tuning.stretches import broken_values
from l96run.verdict.divergence import innovations_diverged_from
from l96run.verdict.sizes import GROSS

_LONGEST_LEAD = 10
_FREE_CYCLES = 300
_WILD = 10
"""The cap on OMF, in median deviations of a station's values, so that a few outliers cannot rule the score."""
_MOST_EXAMINED = 2**24
"""The most values, cycles times stations, that the search for broken stretches holds in memory."""
NUDGE = 0.01
"""The share by which a parameter of the model is changed, to see how the forecast responds."""


def decorrelation_lead(plan: Plan) -> int:
    """The cycles after which the mean autocorrelation of a free run's variables is below 1/e."""
    states = np.concatenate(list(TrainingRuns(plan).free_run(_FREE_CYCLES)))[:, : plan.config.model.size]
    with np.errstate(all="ignore"):
        states = np.nan_to_num((states - states.mean(axis=0)) / states.std(axis=0), posinf=0, neginf=0)
    level = np.vdot(states, states) / math.e
    is_forgotten = (np.vdot(states[lag:], states[:-lag]) < level for lag in range(1, _LONGEST_LEAD))
    lead = next((lag for lag, yes in enumerate(is_forgotten, 1) if yes), _LONGEST_LEAD)
    return min(lead, max(1, plan.cycles // 10))


def wild_size(observations: Array) -> Array:
    y = np.where(np.isnan(observations).all(axis=0), 0, observations)
    size = _WILD * np.nanmedian(np.abs(y - np.nanmedian(y, axis=0)), axis=0)
    return np.where(size > 0, size, np.inf)


def _stride(plan: Plan) -> int:
    """Cycles between the starts of forecasts. Those that each need their own time cannot run together, so are fewer."""
    is_timed = bool(plan.config.model.asks_for) or not plan.timeline.is_even
    return 4 if is_timed and plan.method.stride == 1 else plan.method.stride


class _Forecasts:
    """For each cycle, the forecast from the last window that ended at least `lead` cycles before it."""

    def __init__(self, plan: Plan, model: Model, lead: int) -> None:
        self._plan, self._model, self._lead, self._stride = plan, model, lead, _stride(plan)
        self._ahead = np.full((lead + self._stride, model.state_size), np.nan)

    def valid_in(self, block: Block, done: int) -> Array:
        count = len(block["analysis"])
        ends = np.flatnonzero((done + 1 + np.arange(count)) % self._stride == 0)
        states = np.concatenate([self._ahead, np.full_like(block["analysis"], np.nan)])
        x, age, when = block["analysis"][ends], 0, self._plan.when()
        for lead in range(self._lead, self._lead + self._stride):
            is_needed = done + 1 + ends + lead <= self._plan.cycles  # The model's inputs may end with the run.
            if not is_needed.any():
                break
            ends, x, options = ends[is_needed], x[is_needed], self._options(block, ends[is_needed])
            states[ends + lead] = x = forecasts(self._model, when, done + 1 + ends + age, x, lead - age, options)
            age = lead
        valid, self._ahead = np.split(states, [count])
        return valid

    def _options(self, block: Block, rows: Array) -> dict[str, Array] | None:
        """The model's options that are estimated with the state, as they stood at these rows."""
        settings, keys = self._model.settings(), self._plan.config.estimate or ()
        items = {key: [block[ESTIMATED + one][rows] for one in option_items(settings, [key])] for key in keys}
        return {key: np.transpose(items[key]).reshape(-1, *np.shape(settings[key])) for key in items} or None


class Scorer:
    """Takes a trial's blocks in order. An examined trial also looks for broken stations and wrong parameters."""

    def __init__(self, plan: Plan, lead: int, wild: Array, is_examined: bool) -> None:
        self._plan, self._lead, self._wild, model = plan, lead, wild, plan.config.model
        self._running = RunningSums(plan.cycles, plan.burn_in, types=plan.observing.types)
        self._types, self._sums = plan.observing.types.parts, Sums.in_batches(plan.cycles, plan.burn_in)
        self._last_rows: Block = {}
        self._forecasts, self._at_the_lead = _Forecasts(plan, model, lead), list[Array]()
        self._nudged: dict[str, _Forecasts] = {}
        for one in plan.declared.with_role("parameter") if is_examined and not plan.config.estimate else ():
            with contextlib.suppress(InputError):  # It stands at the end of its range.
                nudged = model.with_options({one.key.removeprefix("model."): (one.value or 0) * (1 + NUDGE)})
                self._nudged[one.key] = _Forecasts(plan, nudged, lead)
        is_small = plan.cycles * plan.observing.H.count <= _MOST_EXAMINED
        self._standardised: list[Array] | None = [] if is_examined and is_small and not plan.moves else None

    def add(self, block: Block) -> None:
        done, count = self._sums.cycles, len(block["analysis"])
        self._running.add(block)
        H, is_counted = over_cycles(self._plan.observing.H, block), counted(block, self._types)
        y, forecast = block["observation"] - self._plan.observing.assumed_bias, H(self._forecasts.valid_in(block, done))
        first = self._lead + _stride(self._plan)
        is_counted &= (done + 1 + np.arange(count) >= first)[:, None]
        omf, variance = self._tamed(y - forecast), block["r"] + _known_hbh(block)
        u = block["omb"] / np.sqrt(variance)
        is_plain = is_counted & ~((np.abs(u) > GROSS) & (block.get("qc_flag", USED) != USED))
        tame = np.where(is_plain, u, 0)
        earlier, step = self._earlier("u", tame), y - self._earlier("y", y)
        of_counted = {
            "count": 1.0,
            "omf": omf,
            "omf_square": omf * omf,
            "amf_square": self._tamed(H(block["analysis"]) - forecast) ** 2,
            "omb": block["omb"],
            "omb_square": block["omb"] ** 2,
            "chi_square": u * u,
            "u_lagged": tame * earlier,
            "u_paired": (tame * tame + earlier * earlier) / 2 * (tame * earlier != 0),
            "plain": is_plain,
            "r_factor": is_plain * block["oma"] * block["omb"] / block["r"],
            "steps": ~np.isnan(step),
            "step_square": np.nan_to_num(step * step / (2 * block["r"])),
        }
        for key, nudged in self._nudged.items():
            response = self._tamed(H(nudged.valid_in(block, done)) - forecast)
            weighted = response / (1 + omf * omf / (GROSS**2 * variance))  # A few lost forecasts must not rule it.
            of_counted |= {f"{key} omf": weighted * omf, f"{key} square": weighted * response}
        terms = {name: np.where(is_counted, values, 0.0) for name, values in of_counted.items()}
        scales = self._plan.config.model.scales()
        increments = ((block["analysis"] - block["background"])[:, scales > 0] / scales[scales > 0]) ** 2
        self._sums.add(count, terms | {"increment_square": increments.mean(axis=1)})
        scaled = ratio((terms["omf_square"] / self._wild**2).sum(axis=1), terms["count"].sum(axis=1))
        cycles = done + 1 + np.arange(count)
        is_at_the_lead = ((cycles - self._lead) % _stride(self._plan) == 0) & (cycles > self._plan.burn_in)
        self._at_the_lead.append(np.where(is_at_the_lead, scaled, np.nan))
        if self._standardised is not None:
            self._standardised.append(u)

    def _earlier(self, name: str, rows: Array) -> Array:
        """For each row the one before it, across blocks."""
        first, self._last_rows[name] = self._last_rows.get(name, rows[:1]), rows[-1:].copy()
        return np.concatenate([first, rows[:-1]])

    def _tamed(self, differences: Array) -> Array:
        """The differences, capped at the outlier limit. A forecast that overflowed gets that limit too."""
        return np.fmax(np.fmin(differences, self._wild), -self._wild)

    def fit(self) -> Fit:
        sums, name = self._running.segments, "joint_log_likelihood"
        if not np.isfinite(self._sums.total("omf_square")):
            return Fit()
        return Fit(
            self._sums,
            innovations_diverged_from(sums) is not None,
            _stride(self._plan),
            np.concatenate(self._at_the_lead),
            sums.total(f"{name}.sum") if sums.total(f"{name}.count") > 0 else -math.inf,
            broken_values(np.concatenate(self._standardised), self._types) if self._standardised else None,
        )


def _known_hbh(block: Block) -> Array:
    """HBHᵀ at every station. Where a method gives none, it is R times the other stations' mean HBHᵀ/R."""
    shares = block["hbh"] / block["r"]
    usual = np.nan_to_num(ratio(np.nansum(shares, axis=1), np.isfinite(shares).sum(axis=1)))
    return np.where(np.isnan(shares), usual[:, None] * block["r"], block["hbh"])
