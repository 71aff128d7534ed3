"""Parquet, where pyarrow is installed."""

import importlib
import io
from typing import Any

from l96run.inputs.formats.content import Content, Hints, read_within_limit
from l96run.inputs.formats.in_memory import field_from
from l96run.inputs.formats.isolation import isolated
from l96run.inputs.formats.table import Field, Table
from l96run.runtime.errors import InputError

_UNNAMED_INDEX = "__index_level_0__"


def read(content: Content, hints: Hints) -> Table:
    try:
        library = importlib.import_module("pyarrow.parquet")
    except ImportError:
        raise InputError(
            f"{content.name}: is a Parquet file, which needs pyarrow; run `pip install pyarrow`, or save it as CSV"
        ) from None
    return isolated(lambda whole: _table(library.ParquetFile(io.BytesIO(whole)), content, hints), content, unpacks=True)


def _table(file: Any, content: Content, hints: Hints) -> Table:
    def load(key: str) -> Field:
        column = file.read([key], use_threads=False).column(0)
        if hasattr(column.type, "index_type"):
            column = column.cast(column.type.value_type)
        return field_from(column.to_numpy(), f"{content.name}, column '{key}'")

    groups = map(file.metadata.row_group, range(file.num_row_groups))
    content.check_size(sum(group.total_byte_size for group in groups), is_unpacked=True)
    shapes = dict.fromkeys(file.schema_arrow.names, (file.metadata.num_rows,))
    fields = read_within_limit(shapes, load, content.name, hints)
    if _UNNAMED_INDEX in fields:  # As in a DataFrame, it gives the times, unless it merely labels the rows.
        index, kind = fields.pop(_UNNAMED_INDEX), str(file.schema_arrow.field(_UNNAMED_INDEX).type)
        fields = ({"time": index} if kind.startswith(("double", "float", "timestamp", "duration")) else {}) | fields
    return Table(content.name, "Parquet", fields, has_columns=True)
