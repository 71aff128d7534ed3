"""Each station's effect on the error of a forecast.

With e₁ and e₀ the errors of the forecasts from the analysis and from the background, |e₁|² - |e₀|² is
(e₁ + e₀)ᵀ M δx. The increment δx is a sum over the stations, and each term is that station's impact.
"""

from typing import Any

import numpy as np

from l96run.config.withheld import whole_stations
from l96run.experiment.past_analysis import PastAnalysis
from l96run.innovations.sums import batch_count, batch_half_width
from l96run.models import Model, timed
from l96run.observations.types import StationTypes
from l96run.planning.plan import Plan
from l96run.review.diagnosis import scored_from
from l96run.review.forecast import finite_or_none, model_at
from l96run.review.repetition import Progress, plan_by_station, repeat_as_stored, spread_ends
from l96run.runtime.arrays import Array, Block, ratio
from l96run.runtime.errors import InputError, named
from l96run.runtime.streams import FORECAST
from l96run.runtime.threads import computing
from l96run.stages.screen import REJECTED, WITHHELD
from l96run.storage.header import BLEW_UP
from l96run.storage.reader import StoredFile

DEFAULT_LEAD = 4
_ANALYSES_REDONE = 20_000


def impact_of(
    stored: StoredFile,
    lead: int | None = None,
    starts: int | None = None,
    burn_in: int | None = None,
    use_truth: bool = True,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """`impact` is the change of the forecast's mean square error for one analysis; a station that helps is negative.

    `total` is their sum, and `actual` the change that the two forecasts show. Without a truth, they are verified
    against the later observations, except those of the stations in `distrusted`. `types` has the sum over each
    type's stations. Against a truth all these describe the first field, and `fields` holds the same for each field.
    """
    plan, lead = plan_by_station(stored, "impact"), DEFAULT_LEAD if lead is None else lead
    H, first, cycles = plan.observing.H, scored_from(stored, burn_in), stored.header.completed
    if stored.status == BLEW_UP:
        raise InputError(
            f"{stored.path}: overflowed after {cycles} cycles, and the forecasts that lead up to that would swamp "
            "every station's impact; `l96run diagnose` suggests what to change, or run it again with fewer cycles"
        )
    if lead < 1 or (starts is not None and starts < 1):
        raise InputError("the lead and the number of starts must be at least 1")
    count = starts or max(10, _ANALYSES_REDONE // (H.count * plan.method.stride))
    ends = spread_ends(plan, first, cycles - lead, count)
    if not ends.size:
        raise InputError(
            f"{stored.path}: its {max(0, cycles - first)} cycles after the burn-in are too few for a lead of {lead}; "
            f"lower {named('lead')} or {named('burn_in')}"
        )
    has_truth = use_truth and "truth" in (*stored, *stored.left_out)
    distrusted = np.zeros(H.count, bool) if has_truth else _most_biased(stored, first)
    forecasts: dict[int, Array] = {}
    effects = []

    with computing():
        for offset, block, analysis in repeat_as_stored(stored, plan, ends, int(ends[-1]) + lead, progress):
            if analysis is not None:
                last = {name: values[-1] for name, values in block.items()}
                model = model_at(plan.config.model, plan.config.estimate or (), last)
                states = _forecasts(plan, model, offset + len(block["analysis"]), _states(analysis), lead)
                forecasts[offset + len(block["analysis"]) - 1 + lead] = states
            for row in [row for row in forecasts if row < offset + len(block["analysis"])]:
                at = {name: values[row - offset] for name, values in block.items()}
                effects += _effects(plan, forecasts.pop(row), at, has_truth, distrusted)
    if not effects:
        raise InputError(f"{stored.path}: has no observations {lead} cycles after its analyses; change {named('lead')}")
    scores = [_averaged(by_start, H.types) for by_start in np.swapaxes(effects, 0, 1)]
    return {
        "file": stored.file_name,
        "lead": lead,
        "starts": len(effects),
        "verified_by": "truth" if has_truth else "observations",
        "station": H.positions.tolist(),
        **{key: value for key, value in scores[0].items() if key != "types"},
        "distrusted": H.positions[distrusted].tolist(),
        "type": H.types.per_station(H.types.names).tolist(),
        "types": scores[0]["types"],
        "fields": dict(zip(H.layout.names, scores, strict=True)) if has_truth else {},
    }


def _forecasts(plan: Plan, model: Model, start: int, states: Array, lead: int) -> Array:
    """The forecast of each state. A random model draws alike for all, so that its noise cancels in differences."""
    parts = states[:, None] if "rng" in model.asks_for else [states]
    return np.concatenate([timed.forecasts(model, plan.when(period=FORECAST), start, part, lead) for part in parts])


def _averaged(by_start: Array, types: StationTypes) -> dict[str, Any]:
    """From [start, 1 + station] of the actual change and each station's part: the means, and their 95% margins."""

    def with_margins(terms: Array) -> dict[str, list[float | None]]:
        batches = max(min(len(terms), 5), batch_count(len(terms)))
        edges = np.arange(batches) * len(terms) // batches
        margin = batch_half_width(*(np.add.reduceat(part, edges) for part in (terms, np.ones(terms.shape))))
        return {"impact": finite_or_none(terms.mean(axis=0)), "impact_margin": finite_or_none(margin)}

    with np.errstate(all="ignore"):  # A long forecast may overflow, which gives None.
        mean, of_stations = by_start.mean(axis=0), by_start[:, 1:]
        total, actual = finite_or_none(np.array([mean[1:].sum(), mean[0]]))
        of_types = with_margins(np.transpose([of_stations[:, part].sum(axis=1) for part in types.parts]))
        by_type = {name: {key: values[k] for key, values in of_types.items()} for k, name in enumerate(types.names)}
        return with_margins(of_stations) | {"total": total, "actual": actual, "types": by_type}


def _states(analysis: PastAnalysis) -> Array:
    """The analysis and the background; then their midpoint plus, and then minus, half of each station's increment."""
    block, used = analysis.block, analysis.used  # What was rejected must stay so, or it would enter the gain.
    xa, xb, stations = block["analysis"][-1], block["background"][-1], np.arange(used.shape[1])
    halves = np.zeros((stations.size, xa.size))
    for station in stations[used.any(axis=0)]:
        # A station that agrees with the background adds nothing to the increment, and leaves the gain as it is.
        y = block["observation"] - np.where(used & (stations == station), block["omb"], 0)
        halves[station] = (xa - analysis.analyses_from(y)[-1]) / 2
    return np.vstack([xa, xb, (xa + xb) / 2 + halves, (xa + xb) / 2 - halves])


def _effects(plan: Plan, forecasts: Array, at: Block, has_truth: bool, distrusted: Array) -> list[Array]:
    """[field, 1 + station]: the actual change, then each station's part. Nothing if nothing can verify it.

    Observations verify all fields at once. Those of several types differ in units, so each counts in units of its R.
    """
    H = plan.observing.H
    if has_truth:
        return [np.array([_changes(one, 1 / one.shape[1]) for one in H.layout.split(forecasts - at["truth"])])]
    used = ~np.isnan(at["observation"]) & ~distrusted & ~np.isin(at.get("qc_flag", 0), (REJECTED, WITHHELD))
    errors, weights = (H(forecasts) - (at["observation"] - plan.observing.assumed_bias))[:, used], 1 / at["r"][used]
    total = weights.sum() if len(H.types) == 1 else weights.size
    return [_changes(errors, weights / total)[None]] if weights.size else []


def _changes(errors: Array, weights: Array | float) -> Array:
    """(e₁ + e₀)ᵀ W times the whole difference of the forecasts, and times each station's share of it."""
    plus, minus = np.split(errors[2:], 2)
    return np.vstack([errors[0] - errors[1], plus - minus]) @ ((errors[0] + errors[1]) * weights)


def _most_biased(stored: StoredFile, first: int) -> Array:
    """The clearly biased stations, whose later observations would wrongly confirm their earlier ones."""
    sums = np.zeros((3, stored.shapes["station"][0]))
    for block in stored.blocks(["omb"], first // stored.thinning.every, every_cycle=False):
        sums += [np.nansum(part, axis=0) for part in (np.isfinite(block["omb"]), block["omb"], block["omb"] ** 2)]
    sums[:, whole_stations(stored.config["observations"].get("withhold"))] = 0
    offset = np.nan_to_num(np.abs(ratio(sums[1], np.sqrt(sums[0] * sums[2]))))
    # Its neighbours take on a smaller offset, which is the harm to be measured.
    return (offset > 0.7 * offset.max()) & (offset > 3 * np.median(offset)) & (offset * np.sqrt(sums[0]) > 5)
