import functools
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from l96run.covariances.bounded_ensemble import ProbitEnsemble
from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.extension.options import option, usual_spelling
from l96run.extension.registry import Choice, register
from l96run.methods.base import Problem
from l96run.methods.ensemble.base import SquareRootFilter, forecast_members
from l96run.methods.ensemble.serial import SerialFilter
from l96run.models import layout_of
from l96run.observations import CycleObservations
from l96run.observations.error_laws import ErrorLaw
from l96run.observations.truncation import cuts_of
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule
from l96run.stages.influence import needs_the_gain
from l96run.stages.prior import Prior

kernels, probit_kernels = LazyModule("l96run.kernels.rank_histogram"), LazyModule("l96run.kernels.probit_update")
_NO_CUTS = np.empty((2, 0))


@register
class RankHistogramFilter(SquareRootFilter, SerialFilter):
    """Rank histogram filter: the serial filter with no Gaussian assumption at the station.

    A station's prior has the mass 1/(m + 1) between neighbouring sorted members, and in each of two Gaussian
    tails. It is multiplied by the likelihood, and the k-th member moves to the posterior's quantile k/(m + 1).

    With `regression: probit` each variable has such a distribution F too, cut at its field's bounds. The inflation
    and the regression then act on the probits z = Φ⁻¹(F(x)), and x = F⁻¹(Φ(z)) cannot leave the bounds.
    """

    name = "rhf"
    aliases = ("rank_histogram_filter",)
    assumes_any_law = True
    tuned = {"inflation": 1.05}

    members: int = option(20, "ensemble size", ge=2, le=10**15)
    localization: Choice[Localization] = option("gaspari_cohn", "the taper", validate_default=True)
    regression: Annotated[Literal["linear", "probit"], BeforeValidator(usual_spelling)] | None = option(
        None, "probit: DART's quantile-conserving filter, which keeps within bounds; unset: linear"
    )

    def histogram(self, problem: Problem, observations: CycleObservations) -> Any:
        return _likelihoods(problem.error_laws, observations), kernels.prior_masses(self.members)

    def forecast(self, problem: Problem, members: Array, cycles: int, rng: np.random.Generator) -> list[Ensemble]:
        if self.regression != "probit":
            return super().forecast(problem, members, cycles, rng)
        # The model, or its noise, may leave the bounds, where F has no mass.
        layout = layout_of(problem.model).with_extras(members.shape[1])
        return [ProbitEnsemble(layout.clip(forecast_members(problem, members, rng)), layout.bounds)]

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        if self.regression != "probit":
            return super().analyse_window(problem, priors, rng)
        (prior,) = priors
        observations, H = prior.observations, prior.observations.H
        # The probit update has no gain, so where the spread cannot give the influence, the linear update's stands in.
        linear = super().analyse_window(problem, priors, rng)[0] if needs_the_gain(H, self.taper) else None
        layout, correction = self.regression_tables(problem, prior)
        members, log_likelihood = probit_kernels.probit_update(
            *_columns(prior, layout), observations.decorrelate(observations.y), observations.variance, H.index, layout,
            _likelihoods(problem.error_laws, observations), correction, prior.coupling,
        )  # fmt: skip
        analysis = ProbitEnsemble(np.ascontiguousarray(members[:, : H.state_size]), H.layout.bounds)
        analysis.influence = getattr(linear, "influence", None)
        analysis.log_likelihood = log_likelihood - 0.5 * observations.log_det_correlation
        return [analysis]


def _columns(prior: Prior, layout: Any) -> tuple[Array, Array, Array]:
    """The members[member, column] of the state and of any forecasts that are not in it, and the columns' bounds."""
    observations, H = prior.observations, prior.observations.H
    size, own = H.state_size, layout.columns[H.index]
    values, (lower, upper) = np.zeros((len(prior.background.anomalies), layout.width)), np.zeros((2, layout.width))
    values[:, :size] = H.layout.clip(prior.background.members)  # Additive inflation may have left the bounds.
    lower[:size], upper[:size] = H.layout.bounds
    if own[0] >= size:
        seen, bounds = prior.observed.members, np.array(H.bounds)
        if H.correlation is not None:  # A combination of several stations has no bounds.
            is_combined = np.count_nonzero(H.correlation, axis=0) > 1
            seen = np.where(is_combined, observations.decorrelate(seen), seen)
            bounds[:, is_combined] = [[-np.inf], [np.inf]]
        values[:, own] = seen
        lower[own], upper[own] = np.minimum(bounds[0], seen.min(axis=0)), np.maximum(bounds[1], seen.max(axis=0))
    return values, lower, upper


def _likelihoods(laws: tuple[ErrorLaw, ...], observations: CycleObservations) -> Any:
    (tables, is_normal), types = _tables(laws), observations.H.types.numbers
    cuts = observations.H.memo(("cuts", laws), lambda: cuts_of(laws, observations.H))
    cuts = _NO_CUTS if cuts is None else (cuts - observations.y) / np.sqrt(observations.variance)
    return kernels.Likelihoods(tables, types, is_normal, cuts)


@functools.lru_cache(maxsize=1)
def _tables(laws: tuple[ErrorLaw, ...]) -> tuple[Array, Array]:
    """For each type of observation: its log density, and whether that is the normal one."""
    tables = np.array([kernels.log_density_table(law.log_density) for law in laws])
    return tables, np.array([law.is_normal for law in laws])
