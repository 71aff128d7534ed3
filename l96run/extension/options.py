"""The base of every block of a config: a frozen, validated class whose fields are its YAML keys."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

from l96run.runtime.errors import SettingError, excerpt, suggestion

# The bounds keep squares and products of settings within double precision.
Real = Annotated[float, Field(ge=-1e100, le=1e100)]
Positive = Annotated[float, Field(gt=0, le=1e100)]
NonNegative = Annotated[float, Field(ge=0, le=1e100)]
Count = Annotated[int, Field(ge=1, le=10**15)]
Whole = Annotated[int, Field(ge=0, le=10**15)]
Matrix = tuple[tuple[Real, ...], ...]

ONE, MANY, BLOCK = "<one>", "<many>", "<block>"


def _one_or_many(value: Any) -> str:
    return MANY if isinstance(value, list | tuple) else ONE


# A discriminator makes pydantic report the fault of the form that the user chose, not of both.
_BY_FORM = Discriminator(_one_or_many)
PerStation = Annotated[Annotated[Real, Tag(ONE)] | Annotated[tuple[Real, ...], Tag(MANY)], _BY_FORM]
VariancePerStation = Annotated[
    Annotated[NonNegative, Tag(ONE)] | Annotated[tuple[NonNegative, ...], Tag(MANY)], _BY_FORM
]
PositivePerStation = Annotated[Annotated[Positive, Tag(ONE)] | Annotated[tuple[Positive, ...], Tag(MANY)], _BY_FORM]


Scale = Literal["log", "linear", "factor", "variance"]
"""Steps are taken in ln(value), in the value, or in ln(value - 1). A variance is on a log scale, and has R's units."""
Role = Literal[
    "members",
    "window",  # Cycles whose observations one analysis takes together.
    "shift",  # Cycles from one window to the next.
    "factor",  # A fixed factor on the background variance.
    "floor",  # The lowest value of an adaptive factor; the next two are its first and its highest.
    "first_factor",
    "ceiling",
    "relaxation",
    "added_variance",
    "b_size",  # A static B is proportional to it.
    "localization_length",
    "model_error",  # The Q of a weak constraint.
    "model_noise",  # The Q of the model itself.
    "clip",  # Of an innovation, in its standard deviations.
    "parameter",  # Of the model's equations.
    "solver",  # It sets how exactly a result is computed, and not which.
]
_MEANING = "x-meaning"


def option(
    default: Any,
    description: str,
    *,
    spread: Literal["more", "less"] | None = None,
    scale: Scale | None = None,
    role: Role | None = None,
    typical: tuple[float, ...] | None = None,
    **limits: Any,
) -> Any:
    """A config key with its default (`...` if it is required) and the line that `list` and `init` show.

    A number may say whether a larger value gives the background more or less `spread`, on which `scale` to search it,
    which `role` it plays, and which `typical` values to try first. `gt`, `ge`, `lt` and `le` give its range.
    """
    words = {"spread": (spread, ("more", "less")), "scale": (scale, get_args(Scale)), "role": (role, get_args(Role))}
    for name, (word, known) in words.items():
        if word is not None and word not in known:
            raise TypeError(f"option() takes {name}= one of {', '.join(map(repr, known))} (got {word!r})")
    given = {"spread": spread, "scale": scale, "role": role, "typical": typical and list(typical)}
    if meaning := {name: value for name, value in given.items() if value}:
        limits["json_schema_extra"] = {_MEANING: meaning}
    return Field(default, description=description, **limits)


def meaning_of(kind: type[BaseModel], name: str) -> dict[str, Any]:
    """The `spread`, `scale` and so on that `option` declared for a key.

    A subclass with another default inherits them.
    """
    for owner in kind.__mro__:
        if issubclass(owner, BaseModel) and name in owner.model_fields:
            extra: Any = owner.model_fields[name].json_schema_extra
            if isinstance(extra, dict) and _MEANING in extra:
                return extra[_MEANING]
    return {}


def usual_spelling(word: Any) -> Any:
    """The word in lower case and with underscores, so that 'OMB-OMB' is 'omb_omb'."""
    return word.lower().replace("-", "_") if isinstance(word, str) else word


class UnknownKey(SettingError):
    """A key that its block does not have. Whoever knows the whole config may tell where it belongs."""

    def __init__(self, key: str, problem: str, value: Any = None) -> None:
        super().__init__(key, problem)
        self.value = value


class Options(BaseModel):
    # Deferred, so that a run pays only for the validators of the classes it uses.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if data is None:
            return {}
        if not isinstance(data, dict):
            return data
        for key, value in data.items():
            if key not in cls.model_fields:
                raise UnknownKey(str(key), cls.unknown_key(str(key)), value)
            if _holds_boolean(value) and not _allows_boolean(cls.model_fields[key].annotation):
                raise SettingError(key, f"true or false does not fit here (got {excerpt(value)})")
        return data

    @classmethod
    def unknown_key(cls, key: str) -> str:
        return f"unknown key; {suggestion(key, cls.model_fields)}"

    def fill(self, key: str, value: Any) -> None:
        """In a validator: give an unset key a default that depends on other keys."""
        if getattr(self, key) is None:
            self.__dict__[key] = value

    def settings(self) -> dict[str, Any]:
        """The block as plain YAML values, without the keys that are unset."""
        values = ((key, getattr(self, key)) for key in type(self).model_fields)
        return {key: _plain(value) for key, value in values if value is not None}


class ArrayInFile(Options):
    path: str = option(..., "a file of several arrays")
    variable: str | None = option(None, "which array")
    sheet: str | None = option(None, "which sheet of a workbook")


def _path_block_or_rows(value: Any) -> str:
    return BLOCK if isinstance(value, dict | ArrayInFile) else _one_or_many(value)


MatrixFile = Annotated[
    Annotated[str, Tag(ONE)] | Annotated[ArrayInFile, Tag(BLOCK)],
    Discriminator(lambda value: BLOCK if isinstance(value, dict | ArrayInFile) else ONE),
]
FileOrMatrix = Annotated[
    Annotated[str, Tag(ONE)] | Annotated[ArrayInFile, Tag(BLOCK)] | Annotated[Matrix, Tag(MANY)],
    Discriminator(_path_block_or_rows),
]


def _plain(value: Any) -> Any:
    if isinstance(value, Options):
        return value.settings()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


def _holds_boolean(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, list | tuple) and any(map(_holds_boolean, value)))


def _allows_boolean(annotation: Any) -> bool:
    return annotation is bool or any(map(_allows_boolean, get_args(annotation)))
