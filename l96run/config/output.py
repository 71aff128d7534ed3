"""The `output` block of a config."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from l96run.extension.options import Count, Options, option
from l96run.runtime.errors import SettingError

_FILTERS_MEMBERS = ("analysis_ensemble", "background_ensemble")
MEMBERS = (*_FILTERS_MEMBERS, "smoothed_ensemble")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Output(Options):
    file: str | None = option(None, "unset: results/<config name>.h5")
    ensemble: bool = option(False, "also store every member")
    datasets: Annotated[tuple[str, ...] | None, BeforeValidator(_listed)] = option(
        None, "store only these, such as [analysis, truth]; unset: all"
    )
    every: Count | None = option(None, "store only every so many cycles; unset: each")
    by_station: bool | None = option(None, "a column for each place in observations.file; unset: unless few recur")
    likelihood: bool | None = option(None, "give the joint log-likelihood even if that is slower; unset: false")

    @model_validator(mode="after")
    def _one_spelling(self) -> Self:
        """Normalise the keys, so that configs which store the same count as the same experiment."""
        if self.every == 1:
            self.__dict__["every"] = None
        self.__dict__["likelihood"] = self.likelihood or None
        if self.datasets is not None:
            names = set(self.datasets)
            if names.isdisjoint(MEMBERS):
                names.update(_FILTERS_MEMBERS if self.ensemble else ())
            elif "ensemble" in self.model_fields_set and not self.ensemble:
                raise SettingError("ensemble", "is false, but `datasets` asks for members; remove one of them")
            self.__dict__.update(datasets=tuple(sorted(names)), ensemble=not names.isdisjoint(MEMBERS))
        return self
