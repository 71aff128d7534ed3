from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l96run.extension.registry import register
from l96run.methods.base import Estimates, Method, Problem, Start, State
from l96run.methods.kalman.gain import identity, kalman_update, observed_variance
from l96run.models import Model
from l96run.observations import CycleObservations, Observer
from l96run.runtime.arrays import Array
from l96run.stages.inflate import background_scaling
from l96run.stages.screen import Screened, screen


@dataclass(slots=True)
class KalmanCycle:
    """The terms of one cycle. Mt and Kt are M and K transposed, d is the innovation, and `factor` the inflation."""

    xb: Array
    Mt: Array
    factor: float | Array
    B: Array
    used: Screened
    d: Array
    Kt: Array


@register
class EKF(Method):
    """Extended Kalman filter: the full covariance, carried by the tangent linear model."""

    name = "ekf"
    aliases = ("kf", "extkf", "kalman_filter", "extended_kalman_filter")
    screens_reports = True
    carries_covariance = True
    linearises = True
    tuned = {"inflation": 1.1}

    @property
    def carries_observation_errors(self) -> bool:
        return True

    def gives_likelihood(self, model: Model) -> bool:
        return True

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        return 10.0 * max(model.state_size, stations) ** 2 + 4.0 * steps * model.state_size

    def start(self, problem: Problem, start: Start) -> State:
        return {"mean": start.mean, "covariance": start.covariance()}

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        (observations,) = window
        xb, Mt = self.forecast(problem, state["mean"])
        carried = Mt.T.dot(state["covariance"]).dot(Mt)
        B, factor = self.inflate(problem, state, carried, observations.H)
        hbh, predicted = observed_variance(observations.H, xb, B), observations.H(xb)
        used = screen(problem.robust, observations, predicted, hbh)
        if used.observations.y.size == 0:  # Reports that were all rejected count as missing, so there is no inflation.
            B, factor = self.inflate(problem, state, carried, used.observations.H)
            hbh = observed_variance(observations.H, xb, B)

        S, A, found = kalman_update(B, used, xb)
        d = used.observations.y - used.kept(predicted)
        xa = xb + d.dot(S.Kt)

        found["joint_log_likelihood"] = S.log_likelihood(d)
        found |= {"background": xb, "analysis": xa, "hbh": hbh, "inflation": factor, "qc_flag": used.flags}
        return self.following(state, KalmanCycle(xb, Mt, factor, B, used, d, S.Kt), A, found), [found]

    def following(self, state: State, cycle: KalmanCycle, A: Array, found: Estimates) -> State:
        """The next state. A smoother also adds to what was `found`."""
        return {"mean": found["analysis"], "covariance": A}

    def background_covariance(self, problem: Problem, state: State, H: Observer, members: Array | None) -> Array:
        Mt = self.forecast(problem, state["mean"])[1]
        return self.inflate(problem, state, Mt.T @ state["covariance"] @ Mt, H)[0]

    def forecast(self, problem: Problem, x: Array) -> tuple[Array, Array]:
        """The background and Mᵀ. Any variables beyond the model's stay as they are."""
        n = problem.state_size
        run = problem.model.linearise(x[None, :n], 1, problem.steps)
        Mt = run.tangent(identity(n)[:, None])[:, 0]
        if x.size == n:
            return run.states[0], Mt
        whole = np.eye(x.size)
        whole[:n, :n] = Mt
        return np.concatenate([run.states[0], x[n:]]), whole

    def inflate(self, problem: Problem, state: State, carried: Array, H: Observer) -> tuple[Array, float | Array]:
        """B = factor M A Mᵀ + added I + Q, and the factor."""
        scaling = background_scaling(problem.inflation, state, [H], self.taper)
        B = scaling.factor * carried
        if scaling.added is not None:
            B += scaling.added * identity(len(B))
        if problem.has_noise:
            Q = problem.model.Q
            B[: len(Q), : len(Q)] += Q
        return B, scaling.factor
