"""The joint likelihood of an ensemble's innovations, for the methods whose own analysis does not yield it.

A serial square-root filter runs on H of the members alone. With d and s each observation's innovation and its
variance just before it is assimilated, ln L = -½ Σ (d²/s + ln 2πs). Without a taper that is -½ (dᵀ S⁻¹ d + ln det 2πS).
"""

from typing import Any

import numpy as np

from l96run.covariances.localization import Localization, Sources, Targets
from l96run.observations import Observer
from l96run.runtime.lazy import LazyModule
from l96run.stages.prior import Prior

kernels = LazyModule("l96run.kernels.serial_update")


def record_likelihood(priors: list[Prior], taper: Localization) -> None:
    """Give the last prior of a window the whole window's term, and the others 0."""
    for prior in priors:
        prior.log_likelihood = 0.0
    if not any(prior.observations.y.size for prior in priors):
        return
    window = [prior.observations for prior in priors]
    network = window[0].H.network
    if network.moves:
        layout = _layout([one.H.network for one in window], taper)
    else:
        key = "likelihood", taper, len(window)
        layout = network.memo(key, lambda: _layout([network] * len(window), taper))
    stations = np.concatenate([k * network.count + one.H.index for k, one in enumerate(window)])
    d = np.concatenate([one.observations.decorrelate(one.observations.y - one.observed.mean) for one in priors])
    Y = np.concatenate([one.observations.decorrelate(one.observed.anomalies) for one in priors], axis=1)
    r = np.concatenate([one.variance for one in window])
    update = kernels.serial_update(np.empty(0), np.empty((len(Y), 0)), np.zeros(d.size), Y, d, r, stations, layout)
    priors[-1].log_likelihood = update.log_likelihood - 0.5 * sum(one.log_det_correlation for one in window)


def _layout(networks: list[Observer], taper: Localization) -> Any:
    """The kernel's tapers from each observation to the later ones."""
    others, weights = taper.reached(networks[0], Sources.of(*networks), Targets.of_stations(*networks))
    order = np.arange(len(others))
    blocks = kernels.in_blocks(others, weights * (others > order[:, None]))
    return kernels.Layout(order, *blocks, order.size + -order.size % kernels.LANES)
