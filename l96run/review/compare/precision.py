"""How many digits a file's numbers were written with, as the numbers themselves show."""

from dataclasses import dataclass

import numpy as np

from l96run.runtime.arrays import Array

_MOST_DIGITS = 14
_DIGITS_OF_SINGLE = 9
"""So many digits tell all numbers of single precision apart."""
_SURE_DIGITS_OF_SINGLE = 6
_SAMPLE = 20_000


@dataclass(frozen=True)
class Precision:
    decimals: int | None = None
    digits: int | None = None
    """The most significant digits that any value has."""
    is_single: bool = False

    @property
    def may_be_single(self) -> bool:
        """Whether a program in single precision could have written the numbers."""
        return self.is_single or (self.digits or _MOST_DIGITS) <= _DIGITS_OF_SINGLE + 1

    def of(self, values: Array) -> Array:
        """How far writing may have moved each value: half of its last digit."""
        values = np.abs(np.nan_to_num(values, posinf=0, neginf=0))
        half = np.full(values.shape, 0.0 if self.decimals is None else 0.5 * 10.0**-self.decimals)
        if self.digits is not None:
            half = np.maximum(half, np.where(values > 0, 0.5 * 10.0 ** (_exponents(values) + 1 - self.digits), 0))
        return half + values * (2.0**-23 if self.is_single else 2.0**-53)

    def words(self, values: Array) -> str:
        largest = int(_exponents(np.abs(values[np.isfinite(values)])).max(initial=-400))
        if self.decimals is not None and (self.digits is None or self.decimals + largest + 1 <= self.digits):
            return f"{self.decimals} decimal{'s' * (self.decimals != 1)}"
        if self.digits is None:
            return "single precision" if self.is_single else "double precision"
        return f"{self.digits} digits"


def precision_of(values: Array) -> Precision:
    values = np.abs(values[np.isfinite(values) & (values != 0)])
    values = values[:: max(1, values.size // _SAMPLE)]
    if not values.size:
        return Precision()
    is_single = bool((values.astype(np.float32) == values).all())
    exponents, slack = _exponents(values), 2.0**-23 if is_single else 2.0**-50

    def are_multiples(unit: Array | float) -> bool:
        scaled = values / unit
        return bool((np.abs(scaled - np.rint(scaled)) <= slack * scaled).all())

    digits = next((k for k in range(1, _MOST_DIGITS + 1) if are_multiples(10.0 ** (exponents + 1 - k))), None)
    finest = _MOST_DIGITS - int(np.quantile(exponents, 0.05))  # A run that blows up prints values of any length.
    decimals = next((k for k in range(finest) if are_multiples(10.0**-k)), None)
    if is_single and (digits or _MOST_DIGITS) > _SURE_DIGITS_OF_SINGLE:  # Any such number is near one of seven digits.
        digits = None
        decimals = (
            decimals if decimals is not None and 10.0**-decimals > 4 * slack * np.quantile(values, 0.05) else None
        )
    return Precision(decimals, digits, is_single)


def _exponents(values: Array) -> Array:
    """A power of ten that single precision stores a little low keeps its own."""
    return np.floor(np.log10(np.where(values > 0, values, 1)) + 1e-7)
