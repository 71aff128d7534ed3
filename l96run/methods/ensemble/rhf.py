import functools

import numpy as np

from l96run.covariances.localization import Localization
from l96run.extension.options import option
from l96run.extension.registry import Choice, register
from l96run.methods.base import Problem
from l96run.methods.ensemble.base import SquareRootFilter
from l96run.methods.ensemble.serial import SerialFilter
from l96run.observations import Observer
from l96run.observations.error_laws import ErrorLaw
from l96run.runtime.arrays import Array
from l96run.runtime.lazy import LazyModule

kernels = LazyModule("l96run.kernels.rank_histogram")


@register
class RankHistogramFilter(SquareRootFilter, SerialFilter):
    """Rank histogram filter: the serial filter with no Gaussian assumption at the station.

    A station's prior has the mass 1/(m + 1) between neighbouring sorted members, and in each of two Gaussian
    tails. It is multiplied by the likelihood, and the k-th member moves to the posterior's quantile k/(m + 1).
    """

    name = "rhf"
    aliases = ("rank_histogram_filter",)
    assumes_any_law = True
    tuned = {"inflation": 1.05}

    members: int = option(20, "ensemble size", ge=2, le=10**15)
    localization: Choice[Localization] = option("gaspari_cohn", "the taper", validate_default=True)

    def histogram(self, problem: Problem, H: Observer) -> tuple[Array, Array, Array]:
        return *_tables(problem.error_laws, self.members), H.types.numbers


@functools.lru_cache(maxsize=1)
def _tables(laws: tuple[ErrorLaw, ...], members: int) -> tuple[Array, Array]:
    """The log-likelihood of each type of observation, and the prior masses."""
    likelihoods, priors = zip(*(kernels.tables(law.log_density, members) for law in laws), strict=True)
    return np.array(likelihoods), priors[0]
