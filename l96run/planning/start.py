"""The estimate at time 0, where a file or the climate gives it."""

import logging

import numpy as np

from l96run.config.schema import Config
from l96run.models import layout_of
from l96run.planning.input_files import InputFiles
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, SettingError, under

_ROWS_LOOKED_AT = 200
_ROUNDING = 1e-14
"""Relative to a number itself."""


def settle_start(config: Config, files: InputFiles, has_initial_truth: bool) -> Array | None:
    """The rows of initial.file. Also gives initial.variance its default, where it is used."""
    initial, method = config.initial, config.method
    assert method is not None
    if initial.climate:
        cycles, members = initial.free_run.cycles, method.ensemble_size or 0
        if cycles is not None and cycles < members:
            raise SettingError("initial.climate.cycles", f"is too few to draw {members} members from; raise it")
        return None
    if initial.file is None:
        if has_initial_truth and initial.covariance is None:  # Otherwise the climate's variance is used.
            initial.fill("variance", 1.0)
        return None
    has_spread = bool(method.carries_covariance or method.ensemble_size)
    with under("initial.file"):
        rows = files.start(initial.file, files.frame(config), config.model.state_size)
        if len(rows) > 1:
            rows = _members(rows, config, initial.file.path, has_spread, files)
    if len(rows) == 1 and has_spread:
        initial.fill("variance", 1.0 if initial.covariance is None else None)
    elif initial.variance is not None or initial.covariance is not None:
        key = "variance" if initial.covariance is None else "covariance"
        raise SettingError(f"initial.{key}", "would be ignored, since initial.file gives the whole start; remove it")
    return rows


def start_covariance(config: Config, files: InputFiles) -> Array | None:
    """initial.covariance as a matrix, or a list of variances with one for each variable. They are not scaled."""
    initial, model = config.initial, config.model
    if initial.covariance is not None:
        with under("initial.covariance"):
            return files.covariance(initial.covariance, model.state_size, "variable", model.grid)
    if not isinstance(initial.variance, tuple):
        return None
    variances, layout = np.array(initial.variance), layout_of(model)
    if variances.size == model.state_size:
        return variances
    if variances.size == len(layout) > 1:
        return np.repeat(variances, [one.size for one in layout])
    fields = f", or for each of the {len(layout)} fields" * (len(layout) > 1)
    raise SettingError(
        "initial.variance",
        f"has {variances.size} values; give one number, or one for each of the {model.state_size} variables{fields}. "
        "To try several values, list them under 'sweep'",
    )


def _members(rows: Array, config: Config, path: str, has_spread: bool, files: InputFiles) -> Array:
    assert config.method is not None
    count, members = len(rows), config.method.ensemble_size
    if members and count < members:
        raise InputError(
            f"{path} has {count} rows; '{config.method.name}' needs one row (the mean) or {members} (method.members)"
        )
    if _is_trajectory(rows[:_ROWS_LOOKED_AT], config):
        files.say(
            logging.WARNING,
            f"{path}: its rows follow each other like a trajectory, but are taken for the members of an ensemble at "
            "time 0; to start from the first row alone, add 'first_cycle: 0' under initial.file",
        )
    if members and count > members:
        files.say(logging.INFO, f"{path}: has {count} members, and the first {members} are taken")
        rows = rows[:members]
    if not has_spread:
        files.say(logging.INFO, f"{path}: has {count} members, and their mean is taken")
    elif are_alike(rows):
        files.say(
            logging.WARNING,
            f"{path}: its rows are all alike, so the ensemble has no spread and will ignore the observations; give "
            "one row with initial.variance, or members that differ",
        )
    return rows


def are_alike(members: Array) -> bool:
    return not _varying(members).any()


def _varying(rows: Array) -> Array:
    """Which variables differ between the rows by more than their own rounding."""
    return np.ptp(rows, axis=0) > _ROUNDING * np.abs(rows).max(axis=0)


def _is_trajectory(rows: Array, config: Config) -> bool:
    """Whether neighbouring rows are more alike than any two, or the model carries each to the next."""
    varies = _varying(rows)
    if not varies.any():
        return False

    def mean_square(differences: Array) -> float:
        """The mean square of the differences over each variable's variance. It is 2 between independent rows."""
        return float((differences[:, varies] ** 2 / rows[:, varies].var(axis=0, ddof=1)).mean())

    with np.errstate(all="ignore"):
        steps = mean_square(np.diff(rows, axis=0))
        if len(rows) >= 10 and len(rows) * varies.sum() >= 60 and steps < 0.8:
            return True
        carried = config.model.advance(rows[:-1][:5], config.observations.steps)
        return mean_square(carried - rows[1:6]) < 1e-3 * steps
