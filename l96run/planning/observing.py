"""From the `observations` block to stations, the true errors and the errors that the method assumes."""

from dataclasses import dataclass

import numpy as np

from l96run.config.observation_options import ErrorOptions
from l96run.config.schema import Config
from l96run.geometry import Grid
from l96run.geometry.centres import true_centres
from l96run.models import layout_of
from l96run.observations import Observer, Operator
from l96run.observations.covariance import MAX_CORRELATED_STATIONS, SMALLEST_EIGENVALUE, exponential_correlation
from l96run.planning.input_files import InputFiles
from l96run.planning.stations import Stations
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError, under


@dataclass(frozen=True)
class Errors:
    variance: Array | None
    """Per station; None where a table gives one for every observation."""
    correlation: Array | None
    length: float | None = None
    """If the correlation follows from the stations' distances."""

    def correlation_at(self, positions: Array, grid: Grid) -> Array | None:
        """For stations that have moved."""
        return exponential_correlation(positions, grid, self.length) if self.length else self.correlation


@dataclass(frozen=True)
class Observing:
    H: Observer
    """With the assumed operator and correlation."""
    true_H: Observer
    true: Errors
    assumed: Errors
    bias: Array


def observing(config: Config, stations: Stations, files: InputFiles) -> Observing:
    options, model, positions = config.observations, config.model, stations.positions
    grid, matrix = model.grid, stations.matrix
    centres = positions if matrix is None else true_centres(matrix, model.positions(), grid)
    with under("observations"):
        true = _errors(options, Errors(None, None), centres, grid, files)
        bias = _per_station(options.bias or 0.0, len(positions), "bias")
    with under("observations.assumed"):
        assumed = _errors(options.assumed, true, centres, grid, files)
    if config.method is not None and config.method.uses_observations:
        _require_invertible(config, assumed)

    def observer(operator: Operator) -> Observer:
        return Observer(
            positions, grid, model.positions(), operator, assumed.correlation, matrix, assumed.length, layout_of(model)
        )

    H = observer(options.assumed.operator or options.operator)
    if config.method is not None and config.method.needs_centres and not H.has_centre.all():
        raise SettingError(
            "observations.matrix",
            f"row {H.has_centre.argmin()} (from 0) has no centre, and this method can localize only around one; use "
            "letkf, enks or hybrid, or remove method.localization",
        )
    return Observing(H, H if options.assumed.operator is None else observer(options.operator), true, assumed, bias)


def _per_station(value: float | tuple[float, ...], count: int, key: str) -> Array:
    if isinstance(value, tuple) and len(value) != count:
        raise SettingError(key, f"has {len(value)} values for {count} stations; give one number, or one for each")
    return np.full(count, value)


def _errors(options: ErrorOptions, unset: Errors, centres: Array, grid: Grid, files: InputFiles) -> Errors:
    count, matrix, length = len(centres), options.error_covariance, options.error_correlation_length
    if (length or matrix is not None) and count > MAX_CORRELATED_STATIONS:
        raise SettingError(
            "error_correlation_length" if length else "error_covariance",
            f"correlated errors need a {count:,} x {count:,} matrix, above the limit of "
            f"{MAX_CORRELATED_STATIONS:,} stations; use fewer stations or independent errors",
        )
    if matrix is not None:
        with under("error_covariance"):
            return _from_matrix(files.covariance(matrix, count, "station"))
    variance, correlation = unset.variance, unset.correlation
    if options.error_variance is not None:
        variance = _per_station(options.error_variance, count, "error_variance")
    if length is not None:
        correlation = exponential_correlation(centres, grid, length) if length else None
    return Errors(variance, correlation, unset.length if length is None else length)


def _from_matrix(R: Array) -> Errors:
    variance = R.diagonal().clip(0)
    deviation = np.sqrt(np.where(variance > 0, variance, 1))
    correlation = R / np.outer(deviation, deviation)
    np.fill_diagonal(correlation, 1)
    return Errors(variance, correlation if np.count_nonzero(correlation) > len(R) else None)


def _require_invertible(config: Config, assumed: Errors) -> None:
    def fault(usual_key: str, problem: str) -> SettingError:
        blocks = ("observations.assumed", config.observations.assumed), ("observations", config.observations)
        given = (
            f"{name}.{key}"
            for name, block in blocks
            for key in (usual_key, "error_covariance")
            if getattr(block, key) is not None
        )
        return SettingError(
            next(given),
            f"{problem}, and the method needs its inverse; set observations.assumed to an R that has one",
        )

    if assumed.variance is not None and assumed.variance.min() < 1e-100:
        raise fault("error_variance", "R has a variance of 0")
    if assumed.correlation is not None and np.linalg.eigvalsh(assumed.correlation)[0] < SMALLEST_EIGENVALUE:
        raise fault("error_correlation_length", "R is singular")
