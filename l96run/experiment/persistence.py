"""Allow for observation errors that persist: the method carries them as further variables of its state.

The equations are in observations/persistent.py. On a linear model this is the Kalman filter with the errors in its
state. The rest of the run sees the usual state, and innovations from which the predictable error is taken out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from l96run.experiment.widening import narrowed
from l96run.methods.assimilator import Assimilator
from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.methods.kalman.gain import tangent
from l96run.observations import CycleObservations, Observer
from l96run.observations.persistent import (
    ObserverWithErrors,
    explained,
    first_covariance,
    next_covariance,
    unexplained,
    with_covariance,
)
from l96run.runtime.arrays import Array, Block
from l96run.stages.screen import REJECTED, screen


class PersistenceAssimilator(Assimilator):
    """Its state has E as `errors`, V as `unknown_errors`, and the last standard deviations as `error_deviations`.

    For the Kalman filter, `error_covariance` holds E's rows of the joint covariance.
    """

    def __init__(self, method: Method, problem: Problem) -> None:
        super().__init__(method, problem)
        assert problem.autocorrelation is not None
        self._phi, self._size = problem.autocorrelation, problem.model.state_size

    def start(self, start: Start) -> State:
        def widened(values: Array) -> Array:
            return np.concatenate([values, np.zeros((*values.shape[:-1], self._phi.size))], axis=-1)

        count = self.method.ensemble_size
        members = start.ensemble(count) if count else start.members
        longer = replace(start, mean=widened(start.mean), variance=widened(np.full(self._size, start.variance)))
        if start.full_covariance is not None:
            longer = replace(longer, full_covariance=widened(widened(start.full_covariance).T))
        state = super().start(longer if members is None else replace(longer, members=widened(members)))
        return self._parted(state) | {"error_deviations": np.ones(self._phi.size)}

    def update_start(self, state: State, observations: CycleObservations, rng: np.random.Generator) -> State:
        if observations.y.size == 0:
            return state
        at_rest = replace(self.problem, steps=0, inflation=(), r_memory=None)
        return state | PersistenceAssimilator(self.method, at_rest).step(state, [observations], rng)[0]

    def step(
        self, state: State, window: Sequence[CycleObservations], rng: np.random.Generator, done: int = 0
    ) -> tuple[State, list[Estimates]]:
        (given,) = window
        H, network = ObserverWithErrors.of(given.H), given.H.network
        V = next_covariance(state.get("unknown_errors", first_covariance(network)), self._phi, network)
        deviations = state["error_deviations"].copy()
        deviations[H.index] = np.sqrt(given.variance)
        joint = _decayed(self._joined(state), self._phi * deviations / state["error_deviations"])
        H, shares = with_covariance(H, V)
        observations = CycleObservations(H, given.y, shares * given.variance)

        changes, (found,) = super().step(joint, [observations], rng, done)
        joint |= changes

        as_run = CycleObservations(H, given.y, found.get("r", observations.variance))
        used = screen(self.problem.robust, as_run, H(found["background"]), found["hbh"], found.get("qc_flag"))
        if used.observations.y.size:
            joint = _with_known_errors(joint, used.observations, V, deviations, found["background"])
            V = unexplained(V, used.observations.H.index)
        stored = narrowed(found, self.method, self._size) | {
            "r": as_run.variance / shares,  # `take_out_carried_errors` applies the shares, to those that have one.
            "r_share": shares,
            "carried_background": H.carried_errors(found["background"]),
            "carried_analysis": H.carried_errors(found["analysis"]),
        }
        return self._parted(joint) | {"unknown_errors": V, "error_deviations": deviations}, [stored]

    def _joined(self, state: State) -> State:
        key, joint = "ensemble" if "ensemble" in state else "mean", dict(state)
        joint[key] = np.concatenate([state[key], joint.pop("errors")], axis=-1)
        if "covariance" in state:
            rows = joint.pop("error_covariance")
            joint["covariance"] = np.vstack([np.hstack([state["covariance"], rows[:, : self._size].T]), rows])
        return joint

    def _parted(self, joint: State) -> State:
        key, n = "ensemble" if "ensemble" in joint else "mean", self._size
        state = joint | {key: np.ascontiguousarray(joint[key][..., :n]), "errors": joint[key][..., n:]}
        if "covariance" in joint:
            state |= {"covariance": joint["covariance"][:n, :n], "error_covariance": joint["covariance"][n:]}
        return state


def _decayed(joint: State, factors: Array) -> State:
    """The joint state with each station's E multiplied by its factor."""
    key = "ensemble" if "ensemble" in joint else "mean"
    factors = np.concatenate([np.ones(joint[key].shape[-1] - factors.size), factors])
    joint = joint | {name: joint[name] * factors for name in (key, "covariance", "cross_covariance") if name in joint}
    return joint | {"covariance": factors[:, None] * joint["covariance"]} if "covariance" in joint else joint


def _with_known_errors(joint: State, observations: CycleObservations, V: Array, deviations: Array, xb: Array) -> State:
    """E ← E + G (y - H(x) - E) in each member, or in the mean and the covariances, with H linearised at xb."""
    H = observations.H

    def plus(values: Array, u: Array) -> Array:
        change = deviations * explained(V, H.index, u.reshape(-1, H.count) / deviations[H.index])
        values = values.copy()
        values[..., -deviations.size :] += change.reshape(*u.shape[:-1], -1)
        return values

    def mapped(rows: Array) -> Array:
        return plus(rows, -tangent(H, xb, rows))

    if "ensemble" in joint:
        return joint | {"ensemble": plus(joint["ensemble"], observations.y - H(joint["ensemble"]))}
    mean = plus(joint["mean"], observations.y - H(joint["mean"]))
    joint = joint | {"mean": mean, "covariance": mapped(mapped(joint["covariance"]).T)}
    return joint | {name: mapped(joint[name]) for name in ("cross_covariance",) if name in joint}


def take_out_carried_errors(block: Block, variance: Array, problem: Problem, H: Observer, state: State) -> State:
    """Make a block's innovations and R those of y - E, which the method assimilated. Withheld values keep their own.

    Any true errors become their part u too. The result is what that needs in the `state` of the next block.
    """
    before, after = np.nan_to_num(block["carried_background"]), np.nan_to_num(block["carried_analysis"])
    block |= {"omb": block["omb"] - before, "oma": block["oma"] - after, "amb": block["amb"] + after - before}
    block["r"] = block["r"] * np.nan_to_num(block["r_share"], nan=1.0)
    if "observation_error" not in block:
        return {}
    phi, given, deviations = problem.autocorrelation, ~np.isnan(block["r_share"]), np.sqrt(variance)
    assert phi is not None
    E, V = state.get("true_errors", np.zeros(H.count)), state.get("true_unknown_errors", first_covariance(H))
    u = block["observation_error"] / deviations
    for k, stations in enumerate(map(np.flatnonzero, given & (block.get("qc_flag") != REJECTED))):
        E, V = phi * E, next_covariance(V, phi, H)
        u[k] -= given[k] * E
        E, V = E + explained(V, stations, u[k, stations]), unexplained(V, stations)
    block["observation_error"] = deviations * u
    return {"true_errors": E, "true_unknown_errors": V}
