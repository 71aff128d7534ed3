"""A model as it runs from a given cycle of an experiment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from l96run.models.base import Linearisation, Model
from l96run.models.moment import Moment, during
from l96run.models.timeline import Timeline
from l96run.runtime.arrays import Array
from l96run.runtime.streams import CLIMATE, SCORED, TRAINING, stream_of_cycle


@dataclass(frozen=True)
class When:
    """The end of a cycle, and whose random draws a model gets from there on."""

    timeline: Timeline
    cycle: int = 0
    seed: int = 0
    purpose: str = "method"
    """'truth' or 'method', as for the other random streams."""
    period: int = SCORED

    def later(self, cycles: int) -> Self:
        return replace(self, cycle=self.cycle + cycles)

    @property
    def t(self) -> float:
        return float(self.timeline.at(self.cycle))

    def matters_to(self, model: Model) -> bool:
        """Whether time matters to the model. If not, every cycle has the same steps and the same Q."""
        return not self.timeline.is_even or bool(model.asks_for) or model.has_noise_rate


def timed(model: Model, when: When) -> Any:
    """A TimedModel, or the model itself if time makes no difference to it."""
    return model.with_physics(lambda plain: TimedModel(plain, when) if when.matters_to(plain) else plain)


class TimedModel:
    """It stands for its model, whose runs then start at `when` and whose noise is that of the next cycle.

    Each cycle's draws follow from the seed and the cycle alone, so a window that is run again gets the same ones.
    """

    def __init__(self, model: Model, when: When) -> None:
        self.untimed, self._when = model, when

    def __getattr__(self, name: str) -> Any:
        if name == "untimed":  # While it is being copied.
            raise AttributeError(name)
        return getattr(self.untimed, name)

    @property
    def Q(self) -> Array:
        return self.noise_factor * self.untimed.Q

    def noise(self, white: Array) -> Array:
        return np.sqrt(self.noise_factor) * self.untimed.noise(white)

    @property
    def noise_factor(self) -> float:
        """This cycle's Q over the model's own, which with `noise_rate` is that of one step."""
        return (self._when.later(1).t - self._when.t) / self.untimed.dt if self.untimed.has_noise_rate else 1.0

    def step(self, x: Array) -> Array:
        return self.advance(x, 1)

    def tangent(self, x: Array, dx: Array) -> Array:
        model, moment = self._first_steps(1)[0]
        with during(moment):
            return model.tangent(x, dx)

    def adjoint(self, x: Array, dy: Array) -> Array:
        model, moment = self._first_steps(1)[0]
        with during(moment):
            return model.adjoint(x, dy)

    def advance(self, x: Array, steps: int) -> Array:
        if self._is_steady:
            return self.untimed.advance(x, steps)
        for model, moment in self._first_steps(steps):
            with during(moment):
                x = model.advance(x, 1)
        return x

    def advance_each(self, members: Array, steps: int, options: Mapping[str, Array]) -> Array:
        if self._is_steady:
            return self.untimed.advance_each(members, steps, options)
        taken = self._first_steps(steps)
        if not self.untimed.is_own:
            for model, moment in taken:
                with during(moment):
                    members = model.advance_each(members, 1, options)
            return members
        ends = np.array(members)
        for index, model in enumerate(self.untimed.for_each(options)):
            for _, moment in taken:
                with during(moment):
                    ends[index] = model.advance(ends[index], 1)
        return ends

    def trajectory(self, inputs: Array, cycles: int, steps: int) -> Array:
        """Each cycle takes its own number of steps, or none if `steps` is 0."""
        if self._is_steady or not steps:
            return self.untimed.trajectory(inputs, cycles, steps)
        states, x = np.empty((cycles, inputs.shape[1])), inputs[0]
        for k, one in enumerate(self._cycles(cycles)):
            states[k] = x = one.advance(x, len(one.own_steps)) + (inputs[k + 1] if len(inputs) > 1 else 0)
        return states

    def linearise(self, inputs: Array, cycles: int, steps: int) -> Linearisation:
        if self._is_steady or not steps:
            return self.untimed.linearise(inputs, cycles, steps)
        from l96run.models.linearisation import StepByStep

        return StepByStep(self.untimed.lineariser, inputs, [one.own_steps for one in self._cycles(cycles)])

    @cached_property
    def own_steps(self) -> list[tuple[Model, Moment]]:
        """The steps of the next cycle, each with the model that takes it. A short step gets a model of its own."""
        model, when = self.untimed, self._when
        rng = stream_of_cycle(when.seed, when.purpose, when.period, when.cycle) if "rng" in model.asks_for else None
        repeats = when.period in (TRAINING, CLIMATE)
        return [
            (
                model if share == 1 or model.is_own else model.with_options({"dt": share * model.dt}),
                Moment(start * model.dt, share, rng, repeats),
            )
            for start, share in when.timeline.steps(when.cycle, model.dt, model.is_flow)
        ]

    @property
    def _is_steady(self) -> bool:
        """Whether only its noise depends on the time."""
        return self._when.timeline.is_even and not self.untimed.asks_for

    def _cycles(self, count: int) -> Iterator["TimedModel"]:
        return (TimedModel(self.untimed, self._when.later(k)) if k else self for k in range(count))

    def _first_steps(self, count: int) -> list[tuple[Model, Moment]]:
        steps, k = list(self.own_steps), 0
        while len(steps) < count:
            steps += TimedModel(self.untimed, self._when.later(k := k + 1)).own_steps
        return steps[:count]


def steps_in(model: Model, when: When, cycles: int = 1) -> int:
    """How many steps the next cycles take."""
    timeline = when.timeline
    if timeline.is_even:
        return cycles * round(timeline.interval / model.dt)
    return sum(len(timeline.steps(when.cycle + k, model.dt, model.is_flow)) for k in range(cycles))


def forecasts(
    model: Model, when: When, starts: Any, states: Array, cycles: int, options: Mapping[str, Array] | None = None
) -> Array:
    """Each row of `states`, so many cycles after the end of its cycle in `starts`, without the noise of Q.

    One number serves as the start of all rows. `options` gives each row its own values, as for `advance_each`.
    """

    def run(start: int, rows: Any) -> Array:
        runner, steps = timed(model, when.later(start)), steps_in(model, when.later(start), cycles)
        if options is None:
            chosen = states[rows]  # A user's code takes a lone state faster than a stack of one.
            return (
                runner.advance(chosen[0], steps)[None] if chosen.shape[:-1] == (1,) else runner.advance(chosen, steps)
            )
        return runner.advance_each(states[rows], steps, {key: values[rows] for key, values in options.items()})

    if np.ndim(starts) == 0 or (when.timeline.is_even and not model.asks_for):
        return run(int(np.min(starts, initial=np.iinfo(int).max)), slice(None))
    ends = np.empty(states.shape)
    for start in np.unique(starts).tolist():
        ends[np.equal(starts, start)] = run(start, np.equal(starts, start))
    return ends
