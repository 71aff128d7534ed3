"""Settings that are valid, but seldom what was meant."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from l96run.config.schema import Config
from l96run.covariances.localization import Localization, Sources, Targets
from l96run.observations import Observer
from l96run.planning.clocks import clock_caution
from l96run.runtime.arrays import Array
from l96run.stages.inflate import Multiplicative

_LARGEST_SHARE = 0.5
"""An inflation factor up to this was surely meant to be added to 1, as nobody halves the variance each cycle."""


def cautions(config: Config, written: dict[str, Any], H: Observer) -> Iterator[str]:
    """Yield a warning for each doubtful setting. `written` is the config as the user gave it."""
    method, model = config.method, config.model
    assert method is not None
    if text := clock_caution(config):
        yield text
    finds_its_own = getattr(method, "certainty", None) is not None
    usual = method.tuned.get("inflation")
    if (
        written.get("inflation") is None
        and isinstance(usual, float)
        and not (model.is_linear or model.has_noise or finds_its_own)
    ):
        yield (
            f"there is no inflation, and without it '{method.name}' usually loses the truth; "
            f"add 'inflation: {usual:g}', or 'inflation: none' to run without this warning"
        )
    factors = [one.factor for one in config.inflation if isinstance(one, Multiplicative)]
    for share in (factor for factor in factors if factor <= _LARGEST_SHARE):
        yield (
            f"inflation: the factor {share:g} shrinks the variance to {100 * share:g}% of itself in every cycle; for "
            f"{100 * share:g}% more, write {1 + share:g}"
        )
    if len(factors) > 1:
        listed = ", ".join(f"{factor:g}" for factor in factors)
        yield (
            f"inflation: the factors {listed} multiply, to {math.prod(factors):.4g}; to try each in turn, write "
            f"'sweep: {{inflation: [{listed}]}}' and use `l96run sweep`"
        )
    if math.isfinite(method.taper.cutoff) and not method.static_share and not (H.on_sites and H.matrix is None):
        yield from _out_of_reach(H, method.taper)
    if H.matrix is not None and math.isfinite(method.taper.cutoff):
        yield from _rows_without_a_place(H, H.matrix, method.taper)


def _out_of_reach(H: Observer, taper: Localization) -> Iterator[str]:
    reaches = taper.reached(H, Sources.of(H), Targets.of_state(H))[1].any(axis=1)
    if (lost := np.flatnonzero(~reaches)).size:
        cutoff = taper.of_type(H.types.names[H.types.numbers[lost[0]]]).cutoff
        which = f"station {lost[0]} (from 0)" + (f" and {lost.size - 1} more reach" if lost.size > 1 else " reaches")
        yield (
            f"method.localization: {which} no site, since the taper ends at the distance {cutoff:.3g}; those "
            "observations change nothing, so lengthen method.localization.length"
        )


def _rows_without_a_place(H: Observer, matrix: Array, taper: Localization) -> Iterator[str]:
    if not H.has_centre.all():
        yield (
            f"observations.matrix: there is no centre in {_rows(~H.has_centre)}, so no taper can be placed on it; it "
            "is assimilated after the others, by a square-root update in which the taper localizes B instead"
        )
    weights = np.abs(matrix)
    cutoffs = H.types.per_station([taper.of_type(name).cutoff for name in H.types.names])
    beyond = H.grid.distance(H.centres[:, None], H.state_positions[: weights.shape[1]]) > cutoffs[:, None]
    if (wide := H.has_centre & (np.vecdot(weights, beyond) > 0.1 * weights.sum(axis=1))).any():
        yield (
            f"observations.matrix: in {_rows(wide)}, over a tenth of the weight lies beyond the taper's reach from the "
            "row's centre, so those sites get no increment from it; lengthen method.localization.length"
        )


def _rows(which: Array) -> str:
    first, *others = np.flatnonzero(which)
    return f"row {first} (from 0)" + (f" and {len(others)} more" if others else "")
