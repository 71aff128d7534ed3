"""What figures and tables call a summary's numbers and a config's keys."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from l96run.extension.quantities import STATISTICS as STATISTICS
from l96run.extension.quantities import Quantity, quantity_of
from l96run.runtime.errors import printable
from l96run.storage.sweep_file import flat_value

_KEYS = {
    "cases": "case",
    "burn_in": "burn-in (cycles)",
    "inflation.factor": "inflation factor",
    "method.window": "window (cycles)",
    "method.shift": "shift (cycles)",
    "method.lag": "lag (cycles)",
    "method.background.variance": "background error variance",
    "method.background.length": "correlation length of B",
    "method.background.scale": "scale of B",
    "model.size": "number of sites",
    "model.dt": "time step",
    "model.noise_variance": "model noise variance",
    "observations.every": "steps between observations",
    "observations.error_variance": "observation error variance",
    "observations.assumed.error_variance": "assumed observation error variance",
    "observations.assumed.factor": "factor on the assumed R",
    "observations.network.count": "number of stations",
}
_OBVIOUS_BLOCKS = ("method.", "model.", "observations.")


def number_name(key: str, added: Sequence[Quantity] = ()) -> str:
    """The label of a summary's number, such as 'analysis RMSE' for `rmse_analysis`."""
    quantity = quantity_of(key, added)
    return printable((quantity.label if quantity else key).replace("_", " ").replace("^2", "²"))


def number(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or math.isnan(value):
        return "–"
    return str(value) if isinstance(value, int) else "overflow" if math.isinf(value) else f"{value:#.4g}".rstrip(".")


def with_interval(value: float | None, half_width: float | None) -> str:
    """Text such as '0.42 ± 0.10', with both numbers rounded to the half-width's second digit."""
    if value is None or half_width is None or not math.isfinite(value + half_width):
        return number(value)
    if half_width <= 1e-9 * abs(value):  # No more than rounding.
        return f"{number(value)} ± 0"
    last = int(f"{half_width:.1e}".partition("e")[2]) - 1
    power = int(f"{max(abs(value), half_width):e}".partition("e")[2])
    power = 0 if -5 < power < 6 else power
    shown = (f"{round(x, -last) / 10.0**power + 0.0:.{max(0, power - last)}f}" for x in (value, half_width))
    return "({} ± {})e{}".format(*shown, power) if power else "{} ± {}".format(*shown)


def key_name(key: str) -> str:
    """'localization length' for `method.localization.length`."""
    if key in _KEYS:
        return _KEYS[key]
    key = key.removesuffix(".name").replace("nature.model", "true model").replace("true model.", "true.")
    block = next((block for block in _OBVIOUS_BLOCKS if key.startswith(block)), "")
    return printable(key.removeprefix(block).replace(".", " ").replace("_", " "))


def key_names(keys: Sequence[str]) -> dict[str, str]:
    """Keys whose words would be the same stay as they are."""
    words = [key_name(key) for key in keys]
    return {key: word if words.count(word) == 1 else printable(key) for key, word in zip(keys, words, strict=True)}


def value_names(values: Sequence[Any]) -> list[str]:
    """A distinct label for each value of a swept key. Paths lose their folders, which may be private."""
    if all(isinstance(value, str) and os.path.isabs(value) for value in values):
        values = shortest_names(values)
    return numbered([printable(str(flat_value(without_folders(value)))) for value in values])


def numbered(names: list[str]) -> list[str]:
    """The names, each followed by its place in the list if it occurs more than once."""
    counts = Counter(names)
    return [name + f" ({number})" * (counts[name] > 1) for number, name in enumerate(names, 1)]


def shortest_names(paths: Sequence[str]) -> list[str]:
    """Each file's name, after as many of its folders as tell it from the others."""
    parts = [Path(os.path.abspath(path)).parts[1:] for path in paths]

    def ending(own: tuple[str, ...]) -> tuple[str, ...]:
        endings = (own[-count:] for count in range(1, len(own)))
        return next((end for end in endings if all(p == own or p[-len(end) :] != end for p in parts)), own)

    return ["/".join(ending(own)) for own in parts]


def without_folders(value: Any) -> Any:
    """A config's value, with the name alone for each absolute path."""
    if isinstance(value, dict):
        return {key: without_folders(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(without_folders, value))
    return Path(value).name if isinstance(value, str) and os.path.isabs(value) else value
