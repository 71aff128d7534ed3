"""The course's methods as a student writes them, each able to make one named slip.

They are subclasses that only `compare` builds, so the methods themselves know nothing of them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.methods.base import Estimates, Method, Problem, State
from l96run.methods.ensemble.enkf import EnKF
from l96run.methods.ensemble.ensrf import EnSRF
from l96run.methods.ensemble.letkf import LETKF
from l96run.methods.kalman.ekf import EKF
from l96run.methods.variational.cost import Cost, Point
from l96run.methods.variational.minimisers import Minimum, gauss_newton
from l96run.methods.variational.var4d import Var4D
from l96run.observations import CycleObservations, Observer
from l96run.review.compare.schemes import Tendency, Waiting
from l96run.runtime.arrays import Array
from l96run.runtime.roots import scaled_root
from l96run.stages.prior import Prior

M = TypeVar("M", bound=BaseModel)
CONVERGED = 1e-10


def recast(method: Method, kind: type[M], **options: Any) -> M:
    """A method of the class `kind`, with the settings of `method`."""
    return kind.model_construct(**{key: value for key, value in method if key in kind.model_fields} | options)


class PlainEnKF(EnKF):
    """x_k += K (y + ε_k - H x_k)."""

    finds_likelihood = False

    slip: str = ""
    centres: bool = True
    """Whether the mean of ε is taken out."""
    given: Any = None
    """ε[cycle, member, station], in place of draws."""
    gains: Any = None
    """A list, to which each analysis appends K R^½."""

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        if self.given is None:
            return super().step(problem, state, window, rng)
        row = int(state.get("row", 0))
        this_cycle = self.model_copy(update={"given": self.given[min(row, len(self.given) - 1)]})
        changes, estimates = EnKF.step(this_cycle, problem, state, window, rng)
        return changes | {"row": np.array(row + float(problem.steps > 0))}, estimates

    def analyse(
        self, background: Ensemble, observed: Ensemble, observations: CycleObservations, rng: np.random.Generator
    ) -> Ensemble:
        X, Y, H, R = background.anomalies, observed.anomalies, observations.H, observations.R
        to_sites, to_stations = (self.taper.between(H.centres, to, H.grid) for to in (H.state_positions, H.centres))
        HB, HBH = Y.T @ X / (len(X) - 1), Y.T @ Y / (len(X) - 1)
        if self.slip == "taper_on_gain":
            Kt = to_sites * np.linalg.solve(HBH + R, HB)
        else:
            Kt = np.linalg.solve((1 if self.slip == "taper_on_bh" else to_stations) * HBH + R, to_sites * HB)
        root = np.sqrt(R) if H.correlation is None else scaled_root(R)
        if self.gains is not None:
            self.gains.append(Kt.T @ root.T)
        errors = rng.standard_normal(Y.shape) @ root if self.given is None else self.given[:, H.index]
        errors = 0 * errors if self.slip == "unperturbed" else errors - self.centres * errors.mean(axis=0)
        seen = observed.mean if self.slip == "innovation_of_mean" else observed.members
        return Ensemble.of(background.members + (observations.y + errors - seen) @ Kt)


class PlainEnSRF(EnSRF):
    """For each station: K = ρ Xᵀ y / (m - 1) / (HPHᵀ + R), mean += K d, and X -= α y Kᵀ."""

    slip: str = ""

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        (prior,) = priors
        observations, H, first = prior.observations, prior.observations.H, prior.background
        mean, X, divisor = first.mean, first.anomalies, self.members - 1
        weights = self.taper.between(H.centres, H.state_positions, H.grid)
        for j in range(H.count)[:: -1 if self.slip == "reverse_order" else 1]:
            seen = Ensemble(mean, X).seen_by(H)
            for_gain = first.anomalies if self.slip in ("stale_anomalies", "stale_background") else X
            y = prior.observed.anomalies[:, j] if self.slip.startswith("stale_") else seen.anomalies[:, j]
            y = seen.anomalies[:, j] if self.slip == "stale_mean" else y
            predicted = (prior.observed if self.slip in ("stale_mean", "stale_background", "stale_hx") else seen).mean[
                j
            ]
            r, total = observations.variance[j], y @ y / divisor + observations.variance[j]
            K = y @ for_gain / divisor / total
            alpha = {
                "anomalies_kept": 0.0,
                "full_gain": 1.0,
                "half_gain": 0.5,
                "alpha_without_root": 1 / (1 + r / total),
            }.get(self.slip, 1 / (1 + np.sqrt(r / total)))
            on_mean = (
                1.0
                if self.slip == "mean_untapered"
                else alpha * weights[j]
                if self.slip == "alpha_on_mean"
                else weights[j]
            )
            mean = mean + on_mean * K * (observations.y[j] - predicted)
            X = X - alpha * np.outer(y, K * (1.0 if self.slip == "anomalies_untapered" else weights[j]))
        return [Ensemble(mean, X)]


class PlainLETKF(LETKF):
    """At each site: A = ((m - 1) I + Y R⁻¹ Yᵀ)⁻¹, mean += Xᵀ A Y R⁻¹ d, and X = √((m - 1) A) X."""

    slip: str = ""

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        (prior,) = priors
        observations, H, X, m = prior.observations, prior.observations.H, prior.background.anomalies, self.members
        Y, d = observations.whiten(prior.observed.anomalies), observations.whiten(observations.y - prior.observed.mean)
        weights = self.taper.between(H.state_positions, H.centres, H.grid)
        weighted = Y * (weights[:1] if np.isinf(self.taper.cutoff) else weights)[:, None]
        values, vectors = np.linalg.eigh((m - (self.slip != "m_in_inverse")) * np.eye(m) + weighted @ Y.T)
        A = (vectors / values[:, None]) @ vectors.swapaxes(1, 2)
        if self.slip == "no_root":
            W = (m - 1) * A
        elif self.slip in ("lower_cholesky", "upper_cholesky"):
            W = np.linalg.cholesky((m - 1) * A, upper=self.slip == "upper_cholesky")
        elif self.slip == "root_of_entries":
            W = np.sqrt(np.abs((m - 1) * A))
        else:
            scale = 1 if self.slip == "root_unscaled" else m if self.slip == "root_times_m" else m - 1
            W = (vectors * np.sqrt(scale / values)[:, None]) @ vectors.swapaxes(1, 2)
        T = np.broadcast_to(A @ (weighted @ d)[..., None] + W, (X.shape[1], m, m))
        return [Ensemble.of(prior.background.mean + np.einsum("ki,ikj->ji", X, T))]


class PlainEKF(EKF):
    """B = M A Mᵀ, and A = (I - K H) B."""

    slip: str = ""
    step_size: float = 0.0
    """If not 0, M comes from forward differences with this step."""

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        following, estimates = super().step(problem, state, window, rng)
        if self.slip == "covariance_not_updated":
            following["covariance"] = self.background_covariance(problem, state, window[0].H, None)
            estimates[0]["analysis_variance"] = following["covariance"].diagonal()
        elif self.slip == "covariance_reset":
            following["covariance"] = state["covariance"]
        elif self.slip == "diagonal_analysis":
            following["covariance"] = np.diag(following["covariance"].diagonal())
        return following, estimates

    def forecast(self, problem: Problem, x: Array) -> tuple[Array, Array]:
        model, identity = problem.model, np.eye(x.size)
        xb, M = problem.forecast(x), identity
        if self.step_size:
            M = (problem.forecast(x + self.step_size * identity) - xb).T / self.step_size
        elif self.slip in ("euler_tangent", "frozen_tangent"):
            from scipy.linalg import expm

            for _ in range(problem.steps):
                J = model.dt * Tendency(model).matrix(x)
                x, M = model.step(x), (identity + J if self.slip == "euler_tangent" else expm(J)) @ M
        elif self.slip != "no_tangent":
            steps = min(1, problem.steps) if self.slip == "tangent_of_one_step" else problem.steps
            run = model.linearise((xb if self.slip == "tangent_at_forecast" else x)[None], 1, steps)
            M = run.tangent(identity[:, None])[:, 0].T
        return xb, M if self.slip == "transposed_tangent" else M.T

    def inflate(self, problem: Problem, state: State, carried: Array, H: Observer) -> tuple[Array, float | Array]:
        carried = np.diag(carried.diagonal()) if self.slip == "diagonal_background" else carried
        return super().inflate(problem, state, carried, H)


class ExactVar4D(Var4D):
    """Every inner loop is solved to the end, so that the result does not depend on how it is solved."""

    is_shifted: bool = False
    """Whether the control and B sit at the window's first cycle, and not one cycle before it."""

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        if self.is_shifted:
            state = state | {"mean": problem.forecast(state["mean"])}
            problem = replace(problem, model=Waiting.of(problem.model))
        return super().step(problem, state, window, rng)

    def _minimise(self, cost: Cost, first: Point, is_linear: bool) -> Minimum:
        loops = self.outer_loops if self.outer_loops is not None and self.outer_loops < 20 else 100
        return gauss_newton(cost, first, CONVERGED, 3000, loops, is_linear=loops < 100 or is_linear)


def converged(method: Method, gives_spread: bool) -> Method:
    """The method with its minimum found to nearly all digits."""
    if type(method) is Var4D:
        return recast(method, ExactVar4D, probes=method.probes if gives_spread else 0)
    return method.model_copy(update={"tolerance": CONVERGED} if "tolerance" in type(method).model_fields else {})


class Reshaped(Localization):
    """A taper raised to a power, and cut off at another distance."""

    name = "reshaped"

    taper: Any
    power: float = 1.0
    reach: float

    @property
    def cutoff(self) -> float:
        return self.reach

    def weight(self, r: Array) -> Array:
        weight = self.taper.weight(r)
        return np.where((weight > 0) & (r <= self.reach), weight**self.power, 0.0)


class UncutGaussian(Localization):
    """exp(-r²/2L²) up to a reach of its own."""

    name = "uncut_gaussian"

    length: float
    reach: float

    @property
    def cutoff(self) -> float:
        return self.reach

    def weight(self, r: Array) -> Array:
        return np.exp(-0.5 * (r / self.length) ** 2) * (r <= self.reach)
