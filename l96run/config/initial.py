"""The `initial` block of a config: the estimate at time 0."""

from typing import Annotated, Self

from pydantic import Discriminator, Tag, model_validator

from l96run.config.data_file import FileKey
from l96run.extension.options import MANY, ONE, FileOrMatrix, Options, VariancePerStation, option
from l96run.runtime.errors import SettingError


class Climate(Options):
    spinup: int | None = option(None, "cycles thrown away first; unset: as many as the truth's", ge=0, le=10**9)
    cycles: int | None = option(None, "length of the free run; unset: 2000, or 10 a member if more", ge=2, le=10**9)


FlagOrClimate = Annotated[
    Annotated[bool, Tag(ONE)] | Annotated[Climate, Tag(MANY)],
    Discriminator(lambda value: MANY if isinstance(value, dict | Climate) else ONE),
]


class Initial(Options):
    variance: VariancePerStation | None = option(None, "of the first estimate's error, or one per variable; unset: 1")
    covariance: FileOrMatrix | None = option(None, "the whole of it instead: a file, or a list of rows")
    file: FileKey = option(None, "one row (the mean), or one row per member")
    climate: FlagOrClimate | None = option(None, "true, or {spinup, cycles}: draw the members from a free run")

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        self.__dict__["climate"] = self.climate or None
        for key in ("variance", "covariance", "file") if self.climate else ():
            if getattr(self, key) is not None:
                raise SettingError(key, "would be ignored, since initial.climate gives the whole start; remove one")
        if self.variance is not None and self.covariance is not None:
            raise SettingError("variance", "initial.covariance already gives the variances; remove one of them")
        return self

    @property
    def free_run(self) -> Climate:
        return self.climate if isinstance(self.climate, Climate) else Climate()
