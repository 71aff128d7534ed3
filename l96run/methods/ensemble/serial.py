"""What the serial filters share. They differ only in how an observation changes its own station's forecasts."""

import numpy as np

from l96run.arrays import Array
from l96run.covariances.ensemble import Ensemble
from l96run.covariances.localization import Localization
from l96run.lazy import LazyModule
from l96run.methods.base import Problem, State
from l96run.methods.ensemble.base import LocalizedFilter
from l96run.observations import Observer
from l96run.stages.prior import Prior

kernels = LazyModule("l96run.kernels.serial_update")


class SerialFilter(LocalizedFilter):
    """For each station in turn, with y its forecasts and ρ the taper:

        Δy = the scalar update of y by the observation
        x += ρ cov(x, y) / var(y) Δy

    The forecasts of the later stations are updated like x, so H is applied only once.
    """

    is_serial = True

    def histogram(self, problem: Problem) -> tuple[Array, Array] | None:
        """The tables of the rank histogram's scalar update, or None for the square root."""
        return None

    def analyse_window(self, problem: Problem, priors: list[Prior], rng: np.random.Generator) -> list[Ensemble]:
        (prior,) = priors
        background, observed, report = prior.background, prior.observed, prior.report
        blocks, weights = _tapers(report.H.network, self.localization)
        if problem.anderson is not None:
            prior.coupling = np.zeros((report.y.size, *weights.shape[1:]))
        departure, Y = report.decorrelate(observed.mean - report.y), report.decorrelate(observed.anomalies)
        mean, anomalies = kernels.serial_update(
            background.mean, background.anomalies, departure, Y, report.variance, report.H.index,
            blocks, weights, self.histogram(problem), prior.coupling,
        )  # fmt: skip
        return [Ensemble(mean, anomalies)]

    def learn(self, problem: Problem, state: State, priors: list[Prior]) -> State:
        (prior,) = priors
        if problem.anderson is None or prior.coupling is None:
            return {}
        report, observed = prior.used.for_spread, prior.observed
        seen = Ensemble(report.decorrelate(observed.mean - report.y), report.decorrelate(observed.anomalies))
        blocks = _tapers(report.H.network, self.localization)[0][report.H.index]
        learnt = problem.anderson.updated_serially(state["inflation"], prior.coupling, blocks, seen, report.variance)
        return {"inflation": learnt}


def _tapers(H: Observer, taper: Localization) -> tuple[Array, Array]:
    """From each station to the sites and to the later stations, in the kernel's blocks."""

    def compute() -> tuple[Array, Array]:
        sites, to_sites = taper.neighbours(H.positions, H.state_positions, H.size)
        stations, to_stations = taper.neighbours(H.positions, H.positions, H.size)
        to_later = to_stations * (stations > H.index[:, None])
        return kernels.in_blocks(np.hstack([sites, H.state_positions.size + stations]), np.hstack([to_sites, to_later]))

    return H.memo(("serial", taper), compute)
