"""The moves that explain a fault. Each proposes changes from the innovations, and a trial decides between them."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from l96run.config.assumed_errors import WITHHOLD, rounded
from l96run.runtime.arrays import Array
from l96run.tuning import biases, stations
from l96run.tuning.changes import FACTOR, Change, Changes, Must, combined, without_numbers
from l96run.tuning.scorer import NUDGE
from l96run.tuning.scores import MATERIAL, Fit
from l96run.tuning.sizes_of_r import OF_R, r_factor, wrong_r
from l96run.tuning.state import Search, passes
from l96run.verdict.sizes import PERSISTENCE

_ITERATIONS, _PARAMETERS_AT_ONCE = 4, 3
_MOST_PERSISTENT = 0.97
_SCREENS = ({"robust": "reject"}, {"robust": "huber"})

Move = Callable[[Search, Changes, Fit], Iterator[Change]]
"""It is given the changes and the fit of the probe: a run with ample spread and clipping, which no fault throws off."""


def wrong_parameters(search: Search, probe: Changes, fit: Fit) -> Iterator[Change]:
    """Gauss-Newton steps: the regression of OMF on the forecast's response to a parameter gives that one's error."""
    numbers = [one for one in search.every_number().values() if _regression(fit, one.key)[1] > MATERIAL / 5]
    for number in sorted(numbers, key=lambda one: -_regression(fit, one.key)[1])[:_PARAMETERS_AT_ONCE]:
        latest, change = fit, None
        for _ in range(_ITERATIONS):
            error, share = _regression(latest, number.key)
            if change and share < MATERIAL / 50:
                break
            value = (number.value or 0) * (1 + max(-0.7, min(2, error)))
            number = number.at(rounded(min(max(value, number.declared.low), number.declared.high), 4))
            change = search.turned(number, number.value or 0)
            latest = search.fits([combined(probe, change)], examined=True)[0] or Fit()
        assert change is not None
        yield change


def _regression(fit: Fit, key: str) -> tuple[float, float]:
    """A parameter's relative error, and the share of the forecast's error variance that this surely explains."""
    if fit.sums is None or f"{key} omf" not in fit.sums:
        return 0.0, 0.0
    slope = fit.estimate(f"{key} omf", f"{key} square", fit.weights)
    if not abs(slope.value) > slope.margin / 2:
        return float(np.nan_to_num(slope.value * NUDGE)), 0.0
    explained = slope.value**2 * fit.estimate(f"{key} square", "omf_square", fit.weights).value
    return slope.value * NUDGE, explained / fit.forecast_share


def missing_noise(search: Search, probe: Changes, fit: Fit) -> Iterator[Change]:
    """Propose a Q, or a larger one, for a filter that needed more spread."""
    if any(change.code == "overconfident" for change in search.kept):
        for number in search.every_number().values():
            if number.declared.role == "model_noise":
                yield from (search.turned(number, rung) for rung in number.rungs[-2:])


def of_the_verdict(search: Search, probe: Changes, fit: Fit) -> Iterator[Change]:
    """Propose the plain verdict's remedies, apart from those that another move works out for itself."""
    searched = {key for key, one in search.every_number().items() if one.declared.spread or one.safer}
    for finding in search.findings():
        screens = _SCREENS if finding.code == "heavy_tails" and not search.plan.declared.traits.compensates_bias else ()
        for settings in filter(None, (*screens, finding.remedy.sure, *finding.remedy.to_try)):
            if isinstance(settings.get("inflation"), float):
                settings = {FACTOR if key == "inflation" else key: value for key, value in settings.items()}
            is_elsewhere = any(key.endswith((WITHHOLD, ".bias", ".error_autocorrelation")) for key in settings)
            if not (is_elsewhere or finding.code in OF_R or settings.keys() <= searched):
                must: Must = "not_harm" if finding.code == "noisy_station" else "seem_to_help" if screens else "help"
                yield Change(finding.code, finding.seen, settings, must)


def persistent_errors(search: Search, probe: Changes, fit: Fit) -> Iterator[Change]:
    """Errors e(k) = φ e(k-1) + noise, of variance R, leave e(k) - f e(k-1) to a filter that assumes f for φ.

    That has the variance R (1 + f² - 2 f φ), and the lag-1 covariance R (φ - f) (1 - f φ). Both are solved for φ and R.
    """
    is_named = any(finding.code == "persistent_errors" for finding in search.findings())
    for index, (part, _) in enumerate(search.errors() if not search.plan.moves else ()):
        latest, changes, change = fit, without_numbers(search.kept), None
        for _ in range(_ITERATIONS):
            errors = search.errors(changes)[index][1]
            f, found = search.planned(changes).config.assumed_autocorrelations[index], _lagged(latest, part)
            if not (abs(found) > PERSISTENCE / 4 if change else found > PERSISTENCE):
                break
            trials = np.linspace(0, _MOST_PERSISTENT, 98)
            phi = float(np.interp(found, (trials - f) * (1 - f * trials) / (1 + f * f - 2 * f * trials), trials))
            factor = r_factor(latest, part) * (1 - f * f) / (1 + f * f - 2 * f * phi)
            settings = errors.persisting(phi) | (errors.rescaled(factor) if 0 < factor < math.inf else {})
            seen = f"Persistent errors{errors.of_type}: they correlate by {phi:.2f} from one cycle to the next."
            change = Change("persistent_errors", seen, settings, "seem_to_help" if is_named else "matter")
            options = [combined(one, change) for one in (without_numbers(search.kept), search.kept)]
            tried = [(one, fit) for one, fit in zip(options, search.fits(options), strict=True) if fit and fit.sums]
            if not tried:
                break
            changes, latest = min(tried, key=lambda pair: pair[1].log_ratio(tried[0][1]).value)
        if change is not None:
            yield change


def _lagged(fit: Fit, part: slice = slice(None)) -> float:
    """The correlation of a typical station's innovations from cycle to cycle."""
    values = fit.by_station("u_lagged", "u_paired")[part]
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else 0.0


MOVES: tuple[Move, ...] = (
    wrong_parameters,
    missing_noise,
    of_the_verdict,
    wrong_r,
    persistent_errors,
    stations.faulty_stations,
    biases.offsets,
)
"""The moves in order of preference: a later explanation must do clearly better than an earlier one."""


def explain(search: Search) -> bool:
    """Keep the explanation that predicts the observations best, if any passes its test. Returns whether one did."""
    probe, fit = _probe(search)
    if not fit.is_scored:
        return False
    changes = [change for move in MOVES for change in move(search, probe, fit) if search.scope.allows(change.settings)]
    # The spread that a fault called for may be far too much once it is cured.
    options = [(one, combined(base, one)) for one in changes for base in (search.kept, without_numbers(search.kept))]
    options = [(one, whole) for one, whole in options if search.settings(whole) != search.settings(search.kept)]
    here, tried = search.fit(), zip(options, search.fits([whole for _, whole in options]), strict=True)
    if passed := [(whole, fit) for (one, whole), fit in tried if fit and passes(one.must, here, fit)]:
        search.kept = _first_of_the_best(passed)
    return bool(passed)


def _probe(search: Search) -> tuple[Changes, Fit]:
    traits = search.planned().declared.traits
    clipping = [Change("", "", {"robust": "huber"})] * (traits.screens_reports and not traits.screens_outliers)
    probes = [search.with_more_spread(combined(search.kept, *clipping)), search.with_more_spread(search.kept, 2)]
    if not traits.carries_covariance:  # A static B takes the errors that spread from a fault for further faults.
        probes.insert(0, combined(search.as_reference(search.kept, 1.2), *clipping))
    for probe in (*probes, search.kept):
        fit = search.fits([probe], examined=True)[0] or Fit()
        if not fit.falls_off(search.fit()) and (traits.carries_covariance or _lagged(fit) < 2 * PERSISTENCE):
            break
    return probe, fit


def _first_of_the_best(passed: Sequence[tuple[Changes, Fit]]) -> Changes:
    """The earliest changes that score about as well as the best.

    They are compared on the observations that all scored, so that none gains by what it withholds or corrects.
    """
    counts = [fit.batches("count") for _, fit in passed]
    among: Array = np.all([count == counts[0] for count in counts], axis=0)
    best = min((fit for _, fit in passed), key=lambda fit: (fit.is_diverged, fit.log_ratio(passed[0][1], among).value))

    def is_as_good(fit: Fit) -> bool:
        excess = fit.log_ratio(best, among)
        return excess.value <= min(excess.margin, MATERIAL * best.forecast_share) and not fit.is_diverged

    return next(changes for changes, fit in passed if fit is best or is_as_good(fit))
