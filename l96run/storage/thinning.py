"""Results that store less than the run computed: `output.datasets` and `output.every`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from l96run.extension.quantities import Quantity
from l96run.runtime.errors import InputError, SettingError, excerpt, suggestion
from l96run.storage.layout import AXES, VARIABLES, variable_of


class LeftOut(InputError, KeyError):
    """The file lacks what was asked for, because its config said to store less."""

    __str__ = InputError.__str__


class Thinning(NamedTuple):
    datasets: tuple[str, ...] | None = None
    every: int = 1
    """Cycles `every`, 2 `every` and so on are stored."""

    @classmethod
    def of(cls, kind: str, config: Mapping[str, Any]) -> "Thinning":
        output = config.get("output", {}) if kind == "assimilation" else {}
        names = output.get("datasets")
        return cls(None if names is None else tuple(names), max(1, int(output.get("every", 1))))

    @property
    def is_whole(self) -> bool:
        return self.datasets is None and self.every == 1

    def keeps(self, name: str) -> bool:
        if self.datasets is None or name in self.datasets or name == "time":
            return True
        by_station = (
            variable.axes[:2] == ("time", "station") for variable in map(VARIABLES.get, self.datasets) if variable
        )
        return name == "position" and any(by_station)  # Without it, they would belong nowhere.

    def covers(self, other: "Thinning") -> bool:
        """Whether it stores all that the other does."""
        has_datasets = self.datasets is None if other.datasets is None else all(map(self.keeps, other.datasets))
        return has_datasets and other.every % self.every == 0


def check_thinning(
    datasets: tuple[str, ...] | None, every: int | None, cycles: int, added: tuple[Quantity, ...]
) -> None:
    for name in datasets or ():
        if variable_of(name, added) is None and name not in AXES:
            series = [known for known, variable in VARIABLES.items() if variable.axes[0] == "time"]
            series += [quantity.name for quantity in added]
            raise SettingError("output.datasets", f"unknown dataset {excerpt(name)}; {suggestion(name, series)}")
    if every is not None and every > cycles:
        raise SettingError(
            "output.every",
            f"would store none of the {cycles} cycles; lower it, or write `datasets: []` for the summary alone",
        )
