"""OMB, OMA and the assumed variances, from whichever columns give them. Columns that give the same must agree."""

import numpy as np

from l96run.inputs.layouts.fills import customary_fills
from l96run.inputs.layouts.innovations.roles import VALUES
from l96run.inputs.layouts.innovations.sheet import Sheet
from l96run.runtime.arrays import Array, Block
from l96run.runtime.errors import named

_DIFFERENCES = (
    ("omb", "observation", "background"),
    ("oma", "observation", "analysis"),
    ("amb", "analysis", "background"),
    ("amb", "omb", "oma"),
)
"""Triples of roles in which the first equals the second less the third."""
_VARIANCES = ("r", "hbh", "hah")
_TOLERANCE = 0.02
_SYSTEM_MARK, _LARGEST = 1e30, 1e70
"""The size from which the known systems mean 'missing', and that from which a fourth power would overflow."""


def departures_of(sheet: Sheet, used: Array, types: Array) -> Block:
    """Those of omb, oma, observation, truth, r, hbh and hah that the sheet gives. Only `used` rows are checked."""
    given = {role: _without_fills(sheet, role, types) for role in VALUES if role in sheet.roles}
    _check(sheet, given, used)
    values = dict(given)
    for _ in range(2):  # What one relation gives, another may need.
        for first, second, third in _DIFFERENCES:
            if first not in values and {second, third} <= values.keys():
                values[first] = values[second] - values[third]
            elif second not in values and {first, third} <= values.keys():
                values[second] = values[first] + values[third]
            elif third not in values and {first, second} <= values.keys():
                values[third] = values[second] - values[first]
    for role in _VARIANCES:
        if (variance := given.get(role, given.get(f"{role}_root"))) is not None:
            values[role] = np.where(variance < 0, np.nan, variance if role in given else variance**2)
    if "omb" in values and "oma" in values and correlation(values["omb"][used], values["oma"][used]) < -0.5:
        raise sheet.table.fault("OMB and OMA have opposite signs; both must be the observation less the estimate")
    return {role: values[role] for role in ("omb", "oma", "observation", "truth", *_VARIANCES) if role in values}


def _without_fills(sheet: Sheet, role: str, types: Array) -> Array:
    values = sheet.numbers(sheet.roles[role])
    is_fill = np.abs(values) >= (_LARGEST if sheet.is_guessed else _SYSTEM_MARK)
    if sheet.is_guessed:
        is_customary = customary_fills(values, types) & (role != "r" or np.abs(values) >= _SYSTEM_MARK)
        if is_customary.any():
            sheet.notes.append(f"{values[is_customary][0]:g} in '{sheet.roles[role]}' is taken to mark a missing value")
            is_fill |= is_customary
    return np.where(is_fill, np.nan, values) if is_fill.any() else values


def correlation(a: Array, b: Array) -> float:
    """Σ a b / √(Σ a² Σ b²), with no mean removed."""
    known = (np.abs(a) < _LARGEST) & (np.abs(b) < _LARGEST)
    size = np.sqrt(np.sum(a[known] ** 2) * np.sum(b[known] ** 2))
    return float(np.sum(a[known] * b[known]) / size) if size > 0 and known.sum() > 1 else 0.0


def _check(sheet: Sheet, given: Block, used: Array) -> None:
    def refuse(role: str, other: str, values: Array, expected: Array, row: int) -> None:
        problem = f"'{sheet.roles[role]}' is {values[row]:.6g}, but {other} is {expected[row]:.6g}"
        if correlation(values[used], expected[used]) < -0.5:
            problem += ", so its sign is the other way round"
        raise sheet.table.fault(f"{problem}; correct one, or leave one out with {named('columns', f'{role}=')}", row)

    for roles in _DIFFERENCES:
        if set(roles) <= given.keys():
            first, second, third = (given[role] for role in roles)
            if sheet.is_guessed:
                rows = _disagreeing(first, second, third, used)
            else:  # A system's bias correction may be in one column and not in another, so only the sign is tested.
                is_reversed = correlation(first[used], (second - third)[used]) < -0.9
                rows = np.flatnonzero(used & (first * (second - third) < 0) & is_reversed)
            difference = f"'{sheet.roles[roles[1]]}' less '{sheet.roles[roles[2]]}'"
            for row in rows[:1].tolist():
                refuse(roles[0], difference, first, second - third, row)
    for role in _VARIANCES:
        if role in given and f"{role}_root" in given:
            root, implied = given[f"{role}_root"], np.sqrt(np.where(given[role] > 0, given[role], np.nan))
            rounding = np.minimum(_last_place(root) + _last_place(given[role]) / implied, 0.2 * implied)
            is_off = used & (root > 0) & (np.abs(root - implied) > _TOLERANCE * implied + rounding)
            for row in np.flatnonzero(is_off)[:1].tolist():
                refuse(f"{role}_root", f"the root of '{sheet.roles[role]}'", root, implied, row)


def _disagreeing(first: Array, second: Array, third: Array, used: Array) -> Array:
    """The rows in which the first is not the second less the third, by more than their rounding explains."""
    gap, typical = np.abs(first - second + third), np.abs(first[used & np.isfinite(first)])
    allowed = _TOLERANCE * np.fmax(np.abs(first), np.median(typical) if typical.size else 0)
    rows = np.flatnonzero(used & (gap > allowed))
    return rows[gap[rows] > allowed[rows] + _rounding(first[rows], second[rows], third[rows])]


def _rounding(*columns: Array) -> Array:
    """The total rounding of three printed numbers. One that looks much coarser than the others is round by chance."""
    units = np.sort([_last_place(column) for column in columns], axis=0)
    return np.fmin(units, 10 * units[1]).sum(axis=0)


def _last_place(values: Array) -> Array:
    """The unit of the last digit that is not 0, or of the sixth. A zero is as coarse as the smallest other value."""
    size = np.where(values == 0, np.fmin.reduce(np.abs(values[values != 0]), initial=np.inf), np.abs(values))
    leading = np.floor(np.log10(size))
    unit = 10.0 ** (leading - 5)
    for digits in (5, 4, 3, 2, 1):
        step = 10.0 ** (leading - digits + 1)
        is_multiple = np.abs(size / step - np.rint(size / step)) < 2e-7 * size / step
        unit = np.where(is_multiple, step, unit)
    return unit
