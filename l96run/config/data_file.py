"""The value of a `file` key: a path, or a mapping that also says how to read the file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, GetJsonSchemaHandler, model_validator

from l96run.extension.options import Options, Positive, Real, option
from l96run.runtime.errors import SettingError, excerpt, suggestion

ROLES = ("time", "cycle", "site", "value", "variance", "std", "type")
Column = int | str


def _listed(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _numbers_by_name(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    listed = {key: _listed(item) for key, item in value.items()}
    return {
        key: items and [int(one) if isinstance(one, bool) else one for one in items] for key, items in listed.items()
    }


class DataFile(Options):
    path: str = option(..., "in any format that holds a table")
    variable: str | tuple[int | str, ...] | None = option(None, "which array, or a list of a table's columns")
    sheet: str | None = option(None, "which sheet of a workbook")
    columns: dict[str, Column | tuple[Column, ...]] | None = option(
        None, f"the file's names for ours: {', '.join(ROLES)}; on a grid, site takes one for each axis"
    )
    first_cycle: Real | None = option(None, "the cycle of the first row or the earliest time")
    first_site: Literal[0, 1] | None = option(None, "the number of the first site")
    site_step: Annotated[tuple[Positive, ...] | None, BeforeValidator(_listed)] = option(
        None, "the file's distance between sites: a number, or one for each axis"
    )
    time_step: Positive | None = option(None, "the file's time between cycles; without times, its rows a cycle")
    day_first: bool | None = option(None, "whether 01/02/2024 is in February, where no date in the file shows it")
    time_axis: int | None = option(None, "which axis of an array is time, where nothing else shows it", ge=0, le=31)
    missing: Annotated[tuple[Real, ...] | None, BeforeValidator(_listed)] = option(None, "fill values")
    keep: Annotated[dict[str, tuple[Real | str, ...]] | None, BeforeValidator(_numbers_by_name)] = option(
        None, "use only the rows with these values, such as {qc: 0}"
    )

    @model_validator(mode="after")
    def _known_roles(self) -> "DataFile":
        for role in self.columns or ():
            if role not in ROLES:
                hint = (
                    "write our name first, as in {value: y}" if set(ROLES) & set((self.columns or {}).values()) else ""
                )
                raise SettingError(f"columns.{role}", f"unknown key; {hint or suggestion(role, ROLES)}")
            if role != "site" and isinstance((self.columns or {})[role], tuple):
                raise SettingError(f"columns.{role}", "takes one column; only 'site' takes one for each axis")
        if self.variable == ():
            raise SettingError("variable", "lists no column; name some, or remove the key")
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        described = handler(schema)
        block = handler.resolve_ref_schema(described)
        block["type"] = ["object", "string"]
        block["properties"]["missing"] = {"type": ["number", "array"]}
        block["properties"]["site_step"] = {"type": ["number", "array"]}
        block["properties"]["keep"] = {"type": "object"}
        return described

    @property
    def roles(self) -> dict[str, Column]:
        """`columns`, with a list of coordinates as the roles site_0, site_1 and so on."""
        roles = {role: name for role, name in (self.columns or {}).items() if not isinstance(name, tuple)}
        listed = (self.columns or {}).get("site")
        if isinstance(listed, tuple):
            roles |= {f"site_{axis}" if len(listed) > 1 else "site": name for axis, name in enumerate(listed)}
        return roles

    @property
    def named(self) -> list[Column]:
        """Every field that the keys name."""
        variables = self.variable if isinstance(self.variable, tuple) else filter(None, [self.variable])
        return [*variables, *self.roles.values(), *(self.keep or ())]

    @property
    def is_bare(self) -> bool:
        return len(super().settings()) == 1

    def settings(self) -> Any:
        return self.path if self.is_bare else super().settings()


def as_file_block(value: Any) -> Any:
    if isinstance(value, str):
        return {"path": value}
    if value is not None and not isinstance(value, dict | DataFile):
        raise SettingError("", f"takes a path, or a mapping with 'path' (got {excerpt(value)})")
    if isinstance(value, dict) and not isinstance(value.get("variable", ""), str | list | None):
        raise SettingError("variable", f"takes a name or a list of columns (got {excerpt(value['variable'])})")
    return value


FileKey = Annotated[DataFile | None, BeforeValidator(as_file_block)]
