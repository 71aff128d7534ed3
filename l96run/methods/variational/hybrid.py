from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Boxcar
from l96run.covariances.taper_root import TaperRoot
from l96run.extension.options import Count, Whole, option
from l96run.extension.registry import register
from l96run.methods.base import Estimates, Problem, State, StaticMethod
from l96run.methods.ensemble.base import ensemble_estimates, within_bounds
from l96run.methods.ensemble.letkf import LETKF
from l96run.methods.variational.cost import Cost
from l96run.methods.variational.extended_control import ExtendedControl
from l96run.methods.variational.minimisers import gauss_newton
from l96run.methods.variational.posterior import PROBES_OPTION, Variances, is_exact, posterior, probes_for
from l96run.methods.variational.window import Window
from l96run.models import Model
from l96run.observations import CycleObservations, Observer
from l96run.observations.moving import over_window
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError
from l96run.stages.prior import Prior, inflate_and_screen
from l96run.stages.screen import Robust, screen


@register
class Hybrid(LETKF, StaticMethod):
    """Hybrid 3D-Var or 4DEnVar: minimise with B = (1 - w) B_static + w (taper ∘ ensemble covariance).

    An LETKF supplies the anomalies, and is recentred on the variational analysis. Over a window the members'
    trajectories stand in for the tangent linear and adjoint, and the static part stays the same.
    """

    name = "hybrid"
    localizes_by_type = False
    aliases = ("en3dvar", "4denvar", "envar")
    tuned = {"inflation": 1.05}

    ensemble_weight: float = option(0.9, "w; 0 is 3D-Var, and 1 uses the ensemble alone", ge=0, le=1)
    window: Count = option(1, "cycles per analysis; above 1 is 4DEnVar")
    tolerance: float = option(1e-9, "stop when the gradient has shrunk by this factor", gt=0, lt=1, role="solver")
    max_iterations: Count = option(1000, "conjugate-gradient iterations per analysis", role="solver")
    outer_loops: Count = option(50, "most linearisations of H per analysis", role="solver")
    probes: Whole | None = option(None, PROBES_OPTION, role="solver")

    @model_validator(mode="after")
    def _taper_is_a_correlation(self) -> Self:
        if isinstance(self.localization, Boxcar):
            raise SettingError("localization", "a boxcar would give B negative variances; use gaspari_cohn")
        return self

    @property
    def static_share(self) -> float:
        return 1 - self.ensemble_weight

    @property
    def carries_observation_errors(self) -> bool:
        return False

    def gives_likelihood(self, model: Model) -> bool:
        return is_exact(self.window * model.state_size, self.probes)

    def numbers_held(self, model: Model, stations: int, steps: int) -> float:
        size = self.window * model.state_size
        exact = 8.0 * size * (size + self.window * stations) * ((self.probes or 0) >= size)
        fields = TaperRoot.numbers_held(self.taper, model, self.members)
        return super().numbers_held(model, stations, steps) + fields + exact

    def step(
        self, problem: Problem, state: State, window: Sequence[CycleObservations], rng: np.random.Generator
    ) -> tuple[State, list[Estimates]]:
        B, w = problem.static_b, self.ensemble_weight
        H = over_window([observations.H for observations in window])
        assert B is not None
        forecasts = self.forecast(problem, state["ensemble"], len(window), rng)
        priors = self.prepare(problem, state, forecasts, window, rng)

        xb = np.array([prior.background.mean for prior in priors])
        X = np.array([prior.background.anomalies for prior in priors])
        screened = [prior.used for prior in priors]
        cost = Cost(
            ExtendedControl(B, X, w, TaperRoot.of(self.taper, window[0].H)), Window(H, len(window), screened), xb
        )
        limits = self.tolerance, self.max_iterations, self.outer_loops
        minimum = gauss_newton(cost, cost.at_background(), *limits, H.operator.is_linear)
        xa = minimum.point.run.states

        local = self.relax(problem, priors, self.update(problem, priors, rng)[0], rng)
        analyses = [Ensemble(mean, ensemble.anomalies) for mean, ensemble in zip(xa, local, strict=True)]
        analyses, counts = within_bounds(problem, analyses)

        estimates = [self._describe(problem, priors[k], analysis) | counts[k] for k, analysis in enumerate(analyses)]
        if probes := probes_for(cost.control.dimension, self.probes, few=min(2 + 2 * len(window), 8)):
            variance = np.array([found["background_variance"] for found in estimates])
            sampled = np.array(
                [self._sampled_variance(problem, prior.observations.H.network, prior.background) for prior in priors]
            )
            errors = posterior(cost, minimum.point, probes, Variances(variance, sampled))
            errors.describe(estimates, screened, xa)
            if self.gives_likelihood(problem.model):
                errors.add_likelihood(estimates, screened, minimum.point.cost)
        estimates[-1].update(minimum.estimates(background_rows=1 + self.members))
        return {"ensemble": analyses[-1].members}, estimates

    def forecast(self, problem: Problem, members: Array, cycles: int, rng: np.random.Generator) -> list[Ensemble]:
        """The background blends 3D-Var's, the forecast of the mean, with a filter's, the mean of the forecasts."""
        w, central, blended = self.ensemble_weight, members.mean(axis=0), []
        for k, ensemble in enumerate(super().forecast(problem, members, cycles, rng)):
            central = problem.later(k).forecast(central)
            blended.append(Ensemble((1 - w) * central + w * ensemble.mean, ensemble.anomalies))
        return blended

    def prepare(
        self,
        problem: Problem,
        state: State,
        forecasts: list[Ensemble],
        window: Sequence[CycleObservations],
        rng: np.random.Generator,
    ) -> list[Prior]:
        """Observations are screened against the hybrid B."""

        def prior_of(
            background: Ensemble,
            observations: CycleObservations,
            robust: Sequence[Robust],
            factor: float | Array,
            flags: Array | None,
        ) -> Prior:
            H, xb = observations.H, background.mean
            hbh = H.slope(xb) ** 2 * self._sampled_variance(problem, H, background)
            used = screen(robust, observations, H(xb), hbh, flags)
            return Prior(background, background.seen_by(used.observations.H), used.observations, used, hbh, factor)

        return inflate_and_screen(
            forecasts, window, problem.inflation, problem.robust, state, self.taper, rng, prior_of
        )

    def background_covariance(self, problem: Problem, state: State, H: Observer, members: Array | None) -> Array:
        assert problem.static_b is not None and members is not None
        w, C = self.ensemble_weight, TaperRoot.of(self.taper, H).correlation
        return (1 - w) * problem.static_b.matrix + w * C * np.cov(members.T)

    def _sampled_variance(self, problem: Problem, H: Observer, background: Ensemble) -> Array:
        """The diagonal of H B Hᵀ, before the operator."""
        assert problem.static_b is not None
        X, w, C = background.anomalies, self.ensemble_weight, TaperRoot.of(self.taper, H)
        if H.matrix is None and H.on_sites:
            squares = (H.sample(X) ** 2).sum(axis=0)
        elif H.matrix is None:
            pairs = H.memo(("pairs", self.taper), lambda: [(i, j, c * C.entries(i, j)) for i, j, c in H.corner_pairs()])
            squares = sum(weight * np.vecdot(X[:, i].T, X[:, j].T) for i, j, weight in pairs)
        else:
            rows = H.scatter(np.eye(len(H.matrix)))
            squares = sum((C.adjoint(rows * x) ** 2).sum(axis=1) for x in X)
        return (1 - w) * problem.static_b.sampled_variance(H) + w * squares / (len(X) - 1)

    def _describe(self, problem: Problem, prior: Prior, analysis: Ensemble) -> Estimates:
        """The spreads are those of the hybrid B and of its analysis, which are not the members'."""
        assert problem.static_b is not None
        found, w = ensemble_estimates(problem, prior.background, analysis), self.ensemble_weight
        del found["analysis_variance"]
        found["background_variance"] = (1 - w) * problem.static_b.variance + w * prior.background.variance
        found["hbh"], found["inflation"], found["qc_flag"] = prior.hbh, prior.factor, prior.used.flags
        return found
