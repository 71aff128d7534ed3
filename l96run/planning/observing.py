"""From the `observations` block to stations, the true errors and the errors that the method assumes."""

from dataclasses import dataclass

import numpy as np

from l96run.config.observation_options import ErrorOptions, Instruments
from l96run.config.schema import Config
from l96run.geometry import Grid
from l96run.geometry.centres import true_centres
from l96run.models import layout_of
from l96run.observations import Observer, Operator
from l96run.observations.by_type import operator_by_type
from l96run.observations.covariance import MAX_CORRELATED_STATIONS, SMALLEST_EIGENVALUE, exponential_correlation
from l96run.observations.types import StationTypes
from l96run.planning.input_files import InputFiles
from l96run.planning.stations import Stations
from l96run.runtime.arrays import Array
from l96run.runtime.errors import SettingError, under


@dataclass(frozen=True)
class Errors:
    variance: Array | None
    """Per station; None where a table gives one for every observation."""
    correlation: Array | None
    lengths: tuple[float, ...] = (0.0,)
    """Each type's correlation length, or 0 if its correlation does not follow from distances."""


@dataclass(frozen=True)
class Observing:
    H: Observer
    """With the assumed operator and correlation."""
    true_H: Observer
    true: Errors
    assumed: Errors
    """The assumed errors, before the `factors` multiply them."""
    bias: Array
    assumed_bias: Array
    factors: Array
    """At each station: `assumed.factor` of its type, times that of all types."""
    overrules: Array
    """At each station: whether `assumed` gives its variance, so that a table's does not count."""

    @property
    def types(self) -> StationTypes:
        return self.H.types

    def assumed_variance(self, given: Array | None = None) -> Array:
        """R's diagonal, from any variances[..., station] that a table gives, which are NaN where it gives none."""
        usual = self.assumed.variance
        if given is None or usual is None:
            return self.factors * (usual if given is None else given)
        return self.factors * np.where(self.overrules | np.isnan(given), usual, given)


def observing(config: Config, stations: Stations, files: InputFiles) -> Observing:
    model, positions, matrix, types = config.model, stations.positions, stations.matrix, stations.types
    grid, blocks = model.grid, config.observations.instruments
    centres = positions if matrix is None else true_centres(matrix, model.positions(), grid)
    true, assumed, biases, assumed_biases = [], [], [], []
    for (key, options), part, count in zip(blocks.items(), types.parts, types.counts, strict=True):
        with under(key):
            true.append(_errors(options, Errors(None, None), centres[part], len(centres), grid, files))
            biases.append(_per_station(options.bias or 0.0, count, "bias"))
        with under(f"{key}.assumed"):
            assumed.append(_errors(options.assumed, true[-1], centres[part], len(centres), grid, files))
            assumed_biases.append(_per_station(options.assumed.bias or 0.0, count, "bias"))
        if config.method is not None and config.method.uses_observations:
            _require_invertible(key, options, assumed[-1])
    errors = _of_all_types(assumed, stations)

    def observer(operators: list[Operator]) -> Observer:
        operator, layout = operator_by_type(operators, types), layout_of(model)
        return Observer(
            positions, grid, model.positions(), operator, errors.correlation, matrix, errors.lengths, layout, types
        )

    assumptions = [one.assumed for one in blocks.values()]
    H = true_H = observer([one.assumed.operator or one.operator for one in blocks.values()])
    if any(one.operator is not None for one in assumptions):
        true_H = observer([one.operator for one in blocks.values()])
    _check_truncation(config, H, true_H, assumed)
    if (
        config.method is not None
        and (config.method.needs_centres or config.method.taper.types)
        and not H.has_centre.all()
    ):
        number = types.numbers[station := H.has_centre.argmin()]
        raise SettingError(
            f"{types.key(types.names[number])}.matrix",
            f"row {station - types.parts[number].start} (from 0) has no centre, and "
            + (
                "this method can localize only around one; use letkf, enks or hybrid, or remove method.localization"
                if config.method.needs_centres
                else "method.localization.types needs one; remove that key, or this row"
            ),
        )
    shared = (config.observations.assumed.factor if types.is_declared else None) or 1.0
    return Observing(
        H,
        true_H,
        _of_all_types(true, stations),
        errors,
        np.concatenate(biases),
        np.concatenate(assumed_biases),
        types.per_station([shared * (one.factor or 1.0) for one in assumptions]),
        types.per_station([one.error_variance is not None or one.error_covariance is not None for one in assumptions]),
    )


def _check_truncation(config: Config, H: Observer, true_H: Observer, assumed: list[Errors]) -> None:
    types = zip(config.observations.instruments.items(), config.assumed_laws, H.types.parts, assumed, strict=True)
    for (key, options), law, part, errors in types:
        for block, observer, prefix in (options, true_H, key), (options.assumed, H, f"{key}.assumed"):
            is_cut = block.error_distribution is not None and block.error_distribution.is_truncated
            if is_cut and np.isinf(np.array(observer.bounds)[:, part]).all():
                raise SettingError(
                    f"{prefix}.error_distribution",
                    "truncated needs stations that measure a field with bounds, through no operator; give the field "
                    "`lower` or `upper`, or remove this key",
                )
        if law.is_truncated and errors.correlation is not None:
            raise SettingError(
                f"{key}.assumed.error_distribution",
                "errors that are both truncated and correlated cannot be assumed; set this to gaussian",
            )


def _of_all_types(errors: list[Errors], stations: Stations) -> Errors:
    """All types' errors as one, independent between types. A table's variances are represented by their mean."""
    if len(errors) == 1:
        return errors[0]
    table, count = stations.table, len(stations.positions)
    variance = np.empty(count)
    correlation = None if all(one.correlation is None for one in errors) else np.eye(count)
    for one, part in zip(errors, stations.types.parts, strict=True):
        if one.variance is not None:
            variance[part] = one.variance
        elif table is not None:
            variance[part] = table.variance[table.entries_of(part)].mean()
        if correlation is not None and one.correlation is not None:
            correlation[part, part] = one.correlation
    return Errors(variance, correlation, tuple(one.lengths[0] for one in errors))


def _per_station(value: float | tuple[float, ...], count: int, key: str) -> Array:
    if isinstance(value, tuple) and len(value) != count:
        raise SettingError(key, f"has {len(value)} values for {count} stations; give one number, or one for each")
    return np.full(count, value)


def _errors(options: ErrorOptions, unset: Errors, centres: Array, total: int, grid: Grid, files: InputFiles) -> Errors:
    """The errors of one type's stations. `total` is the number of stations of all types."""
    count, matrix, length = len(centres), options.error_covariance, options.error_correlation_length
    if (length or matrix is not None) and total > MAX_CORRELATED_STATIONS:
        raise SettingError(
            "error_correlation_length" if length else "error_covariance",
            f"correlated errors need a {total:,} x {total:,} matrix, above the limit of "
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
    return Errors(variance, correlation, unset.lengths if length is None else (length,))


def _from_matrix(R: Array) -> Errors:
    variance = R.diagonal().clip(0)
    deviation = np.sqrt(np.where(variance > 0, variance, 1))
    correlation = R / np.outer(deviation, deviation)
    np.fill_diagonal(correlation, 1)
    return Errors(variance, correlation if np.count_nonzero(correlation) > len(R) else None)


def _require_invertible(block_key: str, options: Instruments, assumed: Errors) -> None:
    def fault(usual_key: str, problem: str) -> SettingError:
        blocks = (f"{block_key}.assumed", options.assumed), (block_key, options)
        given = (
            f"{name}.{key}"
            for name, block in blocks
            for key in (usual_key, "error_covariance")
            if getattr(block, key) is not None
        )
        return SettingError(
            next(given),
            f"{problem}, and the method needs its inverse; set {block_key}.assumed to an R that has one",
        )

    if assumed.variance is not None and assumed.variance.min() < 1e-100:
        raise fault("error_variance", "R has a variance of 0")
    if assumed.correlation is not None and np.linalg.eigvalsh(assumed.correlation)[0] < SMALLEST_EIGENVALUE:
        raise fault("error_correlation_length", "R is singular")
