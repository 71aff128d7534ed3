"""From a file's bytes to a table that the layouts can read, with what the config says of it."""

from dataclasses import replace

from l96run.config.data_file import DataFile
from l96run.inputs.formats.detection import Hints, read_table
from l96run.inputs.formats.table import Table, field_of
from l96run.inputs.layouts.groups import beside
from l96run.inputs.layouts.long_layout import is_long_header
from l96run.inputs.layouts.names import OBSERVED, TRUE
from l96run.inputs.layouts.reading import Frame, Reading


def open_table(content: bytes, options: DataFile, width: int, may_be_long: bool, axes: int = 1) -> Table:
    """The file's table. `axes` is the number of axes of the model's grid."""
    values = {"value": (*OBSERVED["value"], *TRUE["value"], str(options.variable).lower())}

    def is_header(cells: list[str]) -> bool:
        return is_long_header(cells, options.roles, values, axes)

    hints = Hints(width, frozenset(map(str, options.named)), is_header if may_be_long else None, sheet=options.sheet)
    return read_table(content, options.path, hints)


def start_reading(table: Table, options: DataFile, frame: Frame) -> Reading:
    reading = Reading(table, options, frame, list(table.remarks))
    if table.unfit:
        raise table.fault(table.unfit)
    if table.sheet is None:
        reading.refuse("sheet", "is no workbook")
    named = options.variable if isinstance(options.variable, str) else options.roles.get("value")
    if named is not None and not table.has_columns and any("/" in name for name in table.fields):
        reading.table = beside(table, table.find(named, "variable"), options)
    _number_columns(reading)
    return reading


def _number_columns(reading: Reading) -> None:
    """Turn a matrix into a table of columns, if the user's keys refer to its columns by number."""
    table, options = reading.table, reading.options
    matrices = [one for one in table.fields.values() if len(one.extent) == 2]
    if any(isinstance(name, int) for name in options.named) and len(matrices) == 1:
        values = matrices[0].values.squeeze()
        columns = values if options.time_axis == 1 else values.T
        fields = {f"#{index}": field_of(column) for index, column in enumerate(columns)}
        reading.table = replace(table, fields=fields, has_columns=True)
        reading.options = options.model_copy(update={"time_axis": None})
