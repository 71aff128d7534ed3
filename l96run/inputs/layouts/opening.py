"""From a file's bytes to its table, with what the config says of it as hints."""

from l96run.config.data_file import DataFile
from l96run.inputs.formats.detection import Hints, read_table
from l96run.inputs.formats.table import Table
from l96run.inputs.layouts.long_layout import is_long_header
from l96run.inputs.layouts.names import OBSERVED, TRUE


def open_table(content: bytes, options: DataFile, width: int, may_be_long: bool) -> Table:
    variables = options.variable if isinstance(options.variable, tuple) else (options.variable,)
    named = (*variables, *(options.columns or {}).values(), *(options.keep or ()))
    values = {"value": (*OBSERVED["value"], *TRUE["value"], str(options.variable).lower())}

    def is_header(cells: list[str]) -> bool:
        return is_long_header(cells, options.columns, values)

    return read_table(
        content, options.path, Hints(width, frozenset(map(str, named)), is_header if may_be_long else None)
    )
