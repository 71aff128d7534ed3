"""The times of a run's cycles, and whether its model, its inputs and its method can keep to them."""

import logging
import math
from dataclasses import replace

import numpy as np

from l96run.config.observation_options import MAX_STEPS_PER_CYCLE
from l96run.config.schema import Config
from l96run.methods import Method
from l96run.models import Model
from l96run.models.moment import during, trial_moment
from l96run.models.timeline import Timeline
from l96run.planning.input_files import InputFiles, StoredNature
from l96run.planning.model_files import models_of
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, SettingError, under


def uneven_timeline(config: Config, times: Array, files: InputFiles) -> Timeline:
    """The timeline whose cycles 1, 2, ... are at these times."""
    model = config.model
    with under("observations.every"):
        times = reachable(model, times)
    if model.noise_key in ("noise_variance", "noise_covariance"):
        files.say(
            logging.WARNING,
            f"model.{model.noise_key}: is added once a cycle, however long that is; for a Q that grows with the time "
            "between observations, use model.noise_rate",
        )
    return Timeline.through(times, model.dt)


def reachable(model: Model, times: Array, now: float = 0.0) -> Array:
    """These rising times, to each of which the model can step. For a map, what rounding did to them is undone."""
    steps = times / model.dt
    if (long := np.diff(steps, prepend=now / model.dt) * model.substeps > MAX_STEPS_PER_CYCLE).any():
        raise InputError(
            f"time {times[long.argmax()]:g} is over the limit of {MAX_STEPS_PER_CYCLE:,} steps after the one before; "
            "check the units of time, or lengthen model.dt"
        )
    between = np.abs(steps - np.rint(steps)) > np.clip(2e-7 * steps, 1e-6, 0.1)
    if between.any() and (reason := _why_steps_are_whole(model)):
        raise InputError(
            f"time {times[between.argmax()]:.12g} is not a whole number of steps of {model.dt:g}, {reason}"
        )
    return times if between.any() else np.rint(steps) * model.dt


def _why_steps_are_whole(model: Model) -> str | None:
    if not model.is_flow:
        cure = "if its step uses self.dt, add 'is_flow = True' to its class" if model.is_own else "change model.dt"
        return f"and '{model.name}' is a map, which cannot take part of a step; {cure}"
    if not model.writes("step"):
        return None
    x, ends = model.sample_states()[0], []
    for share in 1.0, 0.5:
        with during(trial_moment()._replace(share=share)), np.errstate(all="ignore"):
            ends.append(model.unchecked.step(x))
    if np.array_equal(ends[0], ends[1]):
        return f"and the step of '{model.name}' does not follow self.dt, so it cannot be shortened; use self.dt in it"
    return None


def at_times(stored: StoredNature, times: Array, dt: float) -> StoredNature:
    """A stored nature run, reduced to its states at these times."""
    from l96run.inputs.layouts.clock import cycles_at

    known = stored.file.timeline.at(np.arange(stored.cycles + 1))
    rows = cycles_at(times, known, dt)[times <= known[-1] + 1e-6 * dt] - 1
    if (absent := ~(rows >= 0)).any():
        raise SettingError(
            "nature.file",
            f"{stored.file.path} has no state for time {times[absent.argmax()]:.12g}, and a truth needs one at each "
            "time of the observations; make a nature run whose cycles include them all",
        )
    return replace(stored, picked=rows.astype(int))


def cycles_with_inputs(config: Config, timeline: Timeline, wanted: int | None, usual: int) -> int:
    """The cycles to run: `wanted`, if every input lasts so long; or unset, as many of `usual` as they last."""
    cycles = wanted or usual
    for key, model in models_of(config):
        for name, series in model.input_series.items():
            if series.covers(end := timeline.at(cycles)):
                continue
            lasting = math.floor(series.end / timeline.interval + 1e-6)
            if timeline.times is not None:
                lasting = sum(map(series.covers, timeline.times[1:]))
            if wanted or not lasting:
                rows = (
                    f"its {len(series.values):,} rows drive the steps up to" if series.times is None else "it ends at"
                )
                last = series.end if series.times is None else series.times[-1]
                cure = "give a longer series" + f", or set 'cycles: {lasting}'" * bool(lasting)
                raise SettingError(f"{key}.inputs.{name}", f"{rows} time {last:g}, and the run at {end:g}; {cure}")
            cycles = lasting
    return cycles


def check_keeps_time(config: Config, method: Method) -> None:
    """Refuse a method or estimate that cannot follow cycles which differ in time, inputs or random draws."""
    model = config.model
    if "dt" in (config.estimate or ()):
        raise SettingError("estimate.dt", "each member would keep a time of its own, and here time matters; remove it")
    kind = type(method)
    is_ours = all(getattr(kind, name, Method).__module__.startswith("l96run.") for name in ("step", "forecast"))
    if method.stride > 1 and not is_ours and getattr(kind, "keeps_time", False) is not True:
        raise SettingError(
            "method",
            f"'{method.name}' takes {method.stride} cycles at a time, and here they differ from each other; forecast "
            "cycle k of its window with problem.later(k).forecast(x), and add 'keeps_time = True' to its class",
        )
    if method.needs_a_fixed_model and _draws_noise(model):
        raise SettingError(
            "method",
            f"'{method.name}' needs a model that gives the same result each time, and '{model.name}' draws from rng; "
            "use an ensemble filter, or leave the random part to model.noise_variance or model.noise_rate",
        )


def _draws_noise(model: Model) -> bool:
    if "rng" not in model.asks_for:
        return False
    states = model.sample_states()
    with during(trial_moment()), np.errstate(all="ignore"):
        return not np.array_equal(model.advance(states, 2), model.advance(states, 2), equal_nan=True)
