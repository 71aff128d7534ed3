"""A method that its caller steps: arrays in, arrays out."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from l96run.api.arguments import ConfigLike, Overrides, Plugins, checked_array, configured
from l96run.api.results import Result
from l96run.config.source import Source
from l96run.experiment.estimator import Estimator
from l96run.experiment.history import History
from l96run.experiment.matrices import background_covariance, gain
from l96run.experiment.past_analysis import PastAnalysis
from l96run.experiment.smoothing import SMOOTHED
from l96run.extension.registry import split_choice
from l96run.methods import Method
from l96run.observations import Observer
from l96run.observations.covariance import SMALLEST_EIGENVALUE, checked_covariance
from l96run.planning.plan import Plan, plan_assimilation
from l96run.planning.times import check_keeps_time, reachable
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import InputError, Overflow, excerpt, under
from l96run.runtime.roots import standardised
from l96run.runtime.threads import computing

_OF_THE_ESTIMATE = ("ensemble", "weights", "log_weights", "mean", "covariance")


class Filter:
    """The method of a config, a cycle at a time, with no truth and no file.

    `start` is the estimate at time 0: members[member, site], or a mean with the variance `initial.variance`. Without
    it the start is `initial.file`, or else the model's climate. With `history=False` nothing is kept for `result`.
    """

    def __init__(
        self,
        config: ConfigLike,
        start: Any = None,
        *,
        overrides: Overrides = (),
        plugins: Plugins = None,
        history: bool = True,
    ) -> None:
        plan = _plan(configured(config, overrides, plugins), start)
        with computing(), plan.source.locating():
            self._estimator = Estimator(plan, None, keep_members=True)
        self._history = History(plan) if history else None
        self._cycles, self._timeline = 0, plan.timeline
        self._last: PastAnalysis | None = None
        self._overflow: str | None = None
        self._assigned: set[str] = set()
        # A method forecasts and analyses in one step. So `forecast` only notes that one is due, and whoever looks
        # at it sees a copy that has taken the step with no observations.
        self._is_due = False
        self._preview: tuple[Estimator, Block] | None = None

    def forecast(self, until: Any = None) -> None:
        """Advance one cycle, or one window, with the config's model. Twice in a row skips an analysis.

        `until` is the model time at which the cycle ends; for a window, a list with that of each cycle.
        """
        times = None if until is None else self._checked_times(until)
        if self._is_due:
            self.analyse(np.full((self.window, self._estimator.H.count), np.nan))
        if times is not None:
            self._move_cycles(times)
        self._is_due = True

    def _checked_times(self, until: Any) -> Array:
        times, now, config = np.atleast_1d(checked_array(until, "until")), self.time, self._estimator.plan.config
        if self._is_due:
            now = float(self._timeline.at(self._cycles + self.window))
        if times.ndim > 1 or not times.size or (times.size != self.window and (self.window == 1 or not np.ndim(until))):
            wanted = (
                "one time" if self.window == 1 else f"a list with the time of each of the window's {self.window} cycles"
            )
            raise InputError(f"until: has the shape {np.shape(until)}; give {wanted}")
        gaps = np.diff(times, prepend=now) / config.model.dt
        if (gaps <= (1e-9 if self._method.is_windowed else -1e-9)).any():
            raise InputError(f"until: must lie ahead, and the filter is at time {now:.12g} (got {excerpt(until)})")
        with under("until"):
            times = reachable(config.model, times, now)
        if self._estimator.problem.when is None:
            check_keeps_time(config, self._method)
        return np.maximum(times, now)

    def _move_cycles(self, times: Array, must_be_followed: bool = True) -> None:
        self._timeline = self._timeline.moved(self._cycles, times.tolist())
        if must_be_followed or self._estimator.problem.when is not None:
            self._estimator = self._estimator.branch(when=replace(self._estimator.plan.when(), timeline=self._timeline))

    def analyse(self, y: Any, variance: Any = None, positions: Any = None) -> Block:
        """Assimilate y[station], or a window y[cycle, station]; NaN is missing. Returns the datasets of a result.

        `variance` gives R's diagonal for these observations in place of the config's, or the whole of R as a matrix
        [station, station]. Stations that move need `positions`, one for each element of y.
        """
        if self._overflow:
            raise Overflow(self._overflow)
        variance, H = self._diagonal_and_observer(variance, y)
        observations = self._observations(y, variance, positions)
        is_forecast = self._is_due or self._method.is_windowed
        if not is_forecast:
            self._require_own_forecast()
            if not self._assigned:  # Nobody has forecast, so it is a further analysis at the same time.
                self._move_cycles(np.array([self.time]), must_be_followed=False)
        before = self._estimator.branch() if is_forecast else self._estimator.branch(steps=0)
        before.H = H
        after = before.branch()
        with computing():
            block = after.advance(observations)
        self._estimator.state, self._estimator.rng, self._estimator.cycle = after.state, after.rng, after.cycle
        done = len(block.get("observation", ()))
        self._cycles += done
        self._is_due, self._preview, self._assigned = False, None, set()
        if done and self._history is not None:
            self._history.add(block)
        if done < len(observations["observation"]):
            self._overflow = f"the estimate stopped being finite at cycle {self._cycles + 1}; result() holds the rest"
            raise Overflow(self._overflow)
        self._last = PastAnalysis(before, observations, block)
        # A smoother's `smoothed` belongs to an earlier cycle, so only `result` has it.
        return {name: rows[0 if np.ndim(y) < 2 else ...].copy() for name, rows in block.items() if name not in SMOOTHED}

    def result(self) -> Result:
        """The cycles so far, in memory, as `assimilate` would give them."""
        if self._history is None:
            raise InputError("this Filter has history=False, so it kept no cycles; make one without that")
        if not self._cycles:
            raise InputError("there is no cycle yet; call analyse(y) first")
        return Result("<Filter>", *self._history.stored(self._estimator, has_overflowed=bool(self._overflow)))

    @property
    def cycle(self) -> int:
        """The number of cycles analysed so far."""
        return self._cycles

    @property
    def time(self) -> float:
        """The model time of the estimate that `mean` gives."""
        return float(self._timeline.at(self._cycles + (self._is_due or bool(self._assigned))))

    @property
    def window(self) -> int:
        """The cycles that each call of `analyse` takes."""
        return self._method.stride

    @property
    def stations(self) -> Array:
        """The position of each element of y."""
        if self._estimator.plan.moves:
            raise InputError("stations: these move; give each cycle's to analyse(y, positions=...)")
        return self._estimator.H.positions.copy()

    @property
    def members(self) -> Array:
        """A copy of members[member, site]: the forecast after `forecast`, and the analysis after `analyse`."""
        if self._method.ensemble_size is None:
            raise InputError(f"members: '{self._method.name}' has no ensemble; use `mean`")
        return self._current("ensemble", "analysis_ensemble")

    @members.setter
    def members(self, values: Any) -> None:
        self._assign("ensemble", checked_array(values, "members", self.members.shape))

    @property
    def weights(self) -> Array:
        """The members' weights. They are equal, except in a particle filter."""
        count = len(self.members)
        return np.array(self._now()[0].state.get("weights", np.full(count, 1 / count)))

    @property
    def mean(self) -> Array:
        """A copy of the estimate. Assigning to it moves all members alike."""
        if self._method.ensemble_size is not None:
            return self.weights @ self.members
        return self._current(self._mean_key, "analysis").ravel()

    @mean.setter
    def mean(self, values: Any) -> None:
        mean = checked_array(values, "mean", self.mean.shape)
        if self._method.ensemble_size is not None:
            self.members += mean - self.mean
        else:
            self._assign(self._mean_key, mean)

    @property
    def covariance(self) -> Array:
        """A copy of the covariance that the Kalman filter carries, before any inflation."""
        if "covariance" not in self._estimator.state:
            raise InputError(f"covariance: '{self._method.name}' carries none; `B` gives that of the last analysis")
        return np.array(self._now()[0].state["covariance"])

    @covariance.setter
    def covariance(self, values: Any) -> None:
        self._assign("covariance", checked_array(values, "covariance", self.covariance.shape))

    @property
    def B(self) -> Array:
        """The background covariance [site, site] of the last analysis, with its inflation."""
        with computing():
            return background_covariance(self._last_analysis("B"))

    @property
    def K(self) -> Array:
        """The gain [site, station] of the last analysis; of a window, [site, cycle, station] for its last cycle."""
        with computing():
            K = gain(self._last_analysis("K"))
        return K if self.window > 1 else K[:, 0]

    def copy(self) -> Self:
        """An independent filter that goes on exactly as this one would."""
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__ | {"_preview": None, "_assigned": set(self._assigned)}
        other._estimator, other._history = self._estimator.branch(), copy.copy(self._history)
        return other

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.copy()

    def __repr__(self) -> str:
        model, stations = self._estimator.problem.model.name, self._estimator.H.count
        return f"<Filter: {self._method.name}, {model}, {stations} stations, after {self._cycles} cycles>"

    @property
    def _method(self) -> Method:
        return self._estimator.plan.method

    @property
    def _mean_key(self) -> str:
        return "mean" if "mean" in self._estimator.state else "ensemble"  # A free run keeps an ensemble of one.

    def _now(self) -> tuple[Estimator, Block]:
        """The estimator as it stands after any forecast that is due, and its latest rows."""
        if not self._is_due:
            return self._estimator, self._last.block if self._last else {}
        if self._preview is None:
            ahead = self._estimator.branch()
            with computing():
                block = ahead.advance(self._observations(np.full((1, ahead.H.count), np.nan)))
            if not len(block.get("observation", ())):
                raise Overflow(f"the forecast of cycle {self._cycles + 1} is not finite")
            self._preview = ahead, block
        return self._preview

    def _current(self, key: str, dataset: str) -> Array:
        estimator, block = self._now()
        if self._method.is_windowed and block:  # Its state may sit at the window's start.
            return block[dataset][-1].copy()
        return estimator.state[key][..., : estimator.problem.model.state_size].copy()

    def _assign(self, key: str, values: Array) -> None:
        if self._method.is_windowed:
            raise InputError(
                f"'{self._method.name}' runs the model within its window, so it cannot take a forecast; register "
                "your model as an l96run.Model, or use a filter with a window of 1"
            )
        estimator = self._estimator
        if estimator.state.keys() & {"cross_covariance", "error_covariance"}:
            raise InputError(
                f"'{self._method.name}' also forecasts the state's covariance with its past or with the stations' "
                "errors, so it cannot take a forecast; register your model as an l96run.Model, or use an ensemble"
            )
        if self._is_due:
            ahead = self._now()[0]
            forecast = {name: ahead.state[name] for name in _OF_THE_ESTIMATE if name in ahead.state}
            estimator.state, estimator.rng = estimator.state | forecast, ahead.rng
            self._is_due, self._preview, self._assigned = False, None, set(forecast)
        replaced = np.array(estimator.state[key])
        replaced[..., : values.shape[-1]] = values  # Estimated options follow the state.
        estimator.state = estimator.state | {key: replaced}
        self._assigned.add(key)

    def _require_own_forecast(self) -> None:
        """Refuse an analysis where the method cannot take the state as it stands for its forecast."""
        if self._estimator.plan.config.estimate:
            raise InputError("`estimate` learns from the forecasts of the config's model; call forecast() first")
        if "covariance" in self._estimator.state and self._assigned == {"mean"}:
            raise InputError(
                f"'{self._method.name}' forecasts its covariance too; assign to `covariance` as well as to `mean`, "
                "or call forecast()"
            )

    def _observations(self, y: Any, variance: Any = None, positions: Any = None) -> Block:
        count, table = self._estimator.H.count, self._estimator.plan.table
        values = checked_array(y, "y", may_be_missing=True)
        rows = np.atleast_2d(values)
        if rows.shape[1:] != (count,):
            raise InputError(
                f"y: has the shape {values.shape}, but there are {count} stations; give a value for each, with NaN "
                "where one is missing, or set observations.network"
            )
        if not 1 <= len(rows) <= self.window or (values.ndim < 2 and self.window > 1):
            wanted = f"a window of shape ({self.window}, {count})" if self.window > 1 else "one cycle"
            raise InputError(f"y: has the shape {values.shape}, but '{self._method.name}' takes {wanted} at a time")
        block = {"observation": rows}
        if variance is not None:
            block["assumed_variance"] = self._variance(variance, rows)
        elif table is not None:
            given = table.rows(self._cycles, len(rows))[1]
            usual = np.isnan(given) & (self._estimator.plan.observing.assumed.variance is None)
            block["variance"] = np.where(usual, table.variance.mean(), given)
        if self._estimator.plan.moves:
            block["position"] = self._positions(positions, values)
        elif positions is not None:
            raise InputError(
                f"positions: these stations stand still; for {count} that move, give the config "
                f"observations.network: {{name: tracks, count: {count}}}"
            )
        return block

    def _diagonal_and_observer(self, variance: Any, y: Any) -> tuple[Any, Observer]:
        """Split a full R into its diagonal and an H with its correlation. An R in y's shape is already a diagonal."""
        H, state = self._estimator.H, self._estimator.state
        R = None if variance is None else checked_array(variance, "variance", may_be_missing=True)
        y = checked_array(y, "y", may_be_missing=True)
        if R is None or R.shape != (H.count, H.count) or R.shape == y.shape or y.shape[-1:] != (H.count,):
            return variance, H
        is_missing = np.isnan(np.atleast_2d(y)).all(axis=0)
        R = np.where(is_missing | is_missing[:, None], np.eye(H.count), R)
        if not np.isfinite(R).all():
            raise InputError("variance: the matrix must have numbers for every pair of stations at which y has values")
        correlation = standardised(checked_covariance(R, H.count, "station", "variance", "the matrix"))[0]
        if np.linalg.eigvalsh(correlation)[0] < SMALLEST_EIGENVALUE:
            raise InputError("variance: the matrix is singular, and the method needs its inverse")
        if state.keys() & {"errors", "past_reports"}:
            raise InputError(
                f"variance: '{self._method.name}' relates these errors to those of earlier cycles, so their "
                "correlation cannot change; give the diagonal here, and observations.error_covariance in the config"
            )
        is_diagonal = np.count_nonzero(correlation) == H.count
        return R.diagonal(), H.changed(correlation=None if is_diagonal else correlation, correlation_lengths=())

    def _positions(self, positions: Any, y: Array) -> Array:
        H, table, missing = self._estimator.H, self._estimator.plan.table, np.isnan(np.atleast_2d(y))
        point = H.positions.shape[1:]
        if positions is not None:
            given = checked_array(positions, "positions", y.shape + point, may_be_missing=True)
            given = given.reshape(missing.shape + point)
        elif table is not None:
            given = table.block(self._cycles, len(missing))["position"]
        else:
            given = np.full(missing.shape + point, np.nan)
        is_inside = H.grid.contains(given)
        if not (is_inside | missing).all():
            raise InputError(f"positions: these stations move, so each observation needs one; they are {H.grid.limits}")
        given[~is_inside] = np.nan
        return given

    @staticmethod
    def _variance(variance: Any, y: Array) -> Array:
        values = checked_array(variance, "variance", may_be_missing=True)
        if values.shape not in ((), y.shape, y.shape[1:]):
            raise InputError(
                f"variance: has the shape {values.shape}; give one number, one for each element of y, or R"
            )
        values = np.where(np.isnan(y), 1.0, values)
        if not (values > 0).all():
            raise InputError("variance: must be above 0 wherever y has a value")
        return values

    def _last_analysis(self, wanted: str) -> PastAnalysis:
        if self._last is None:
            raise InputError(f"{wanted}: belongs to an analysis; call analyse(y) first")
        return self._last


def _plan(source: Source, start: Any) -> Plan:
    observations, nature = (source.data.get(key) for key in ("observations", "nature"))
    has_times = any(isinstance(block, dict) and block.get("file") for block in (observations, nature))
    if isinstance(observations, dict) and observations.get("every") == "any" and not has_times:
        source = source.with_value("observations.every", 1, source.origin_of(("observations",)))  # `until` gives them.
    if start is None:
        plan = plan_assimilation(source)
        if plan.start_rows is None and (source.data.get("initial") or {}).get("variance") is None:
            plan.config.initial.__dict__["variance"] = None  # There is no truth to start near, so the climate's.
        return plan
    rows = np.atleast_2d(checked_array(start, "start"))
    if rows.ndim > 2:
        raise InputError(f"start: has the shape {rows.shape}; give mean[site] or members[member, site]")
    source = source.with_argument("initial.file", rows, "start")
    if len(rows) > 1 and source.data.get("method") is not None:
        with source.locating(), under("method"):
            method, options = split_choice(Method, source.data["method"])
        if "members" in method.model_fields and options.setdefault("members", len(rows)) != len(rows):
            raise InputError(f"start: has {len(rows)} members, but method.members is {options['members']}; drop that")
        source = source.with_value("method", {"name": method.name, **options}, source.origin_of(("method",)))
    return plan_assimilation(source)
