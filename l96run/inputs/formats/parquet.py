"""Parquet, where pyarrow is installed."""

import importlib
import io
from typing import Any

import numpy as np

from l96run.inputs.formats.content import Content, Hints, read_within_limit
from l96run.inputs.formats.in_memory import field_from, table_of_frame
from l96run.inputs.formats.isolation import isolated
from l96run.inputs.formats.table import FileArray, Table
from l96run.runtime.errors import InputError


def read(content: Content, hints: Hints) -> Table:
    try:
        library = importlib.import_module("pyarrow.parquet")
    except ImportError:
        raise InputError(
            f"{content.name}: is a Parquet file, which needs pyarrow; run `pip install pyarrow`, or save it as CSV"
        ) from None
    return isolated(lambda whole: _table(library.ParquetFile(io.BytesIO(whole)), content, hints), content, unpacks=True)


def _table(file: Any, content: Content, hints: Hints) -> Table:
    def load(key: str) -> FileArray:
        return field_from(_column(file, key), f"{content.name}, column '{key}'")

    groups = map(file.metadata.row_group, range(file.num_row_groups))
    content.check_size(sum(group.total_byte_size for group in groups), is_unpacked=True)
    shapes = dict.fromkeys(file.schema_arrow.names, (file.metadata.num_rows,))
    fields = read_within_limit(shapes, load, content.name, hints)
    index: list[tuple[str | None, Any]] = []
    for level in (file.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(level, dict):  # pandas keeps evenly spaced whole numbers in its metadata, and not in a column.
            steps = range(level["start"], level["stop"], level["step"])
            index += [(level["name"], np.array(steps))] if len(steps) == file.metadata.num_rows else []
        elif level in fields:
            index.append((None if level.startswith("__index_level_") else level, _column(file, level)))
    columns = {key: field for key, field in fields.items() if not key.startswith("__index_level_")}
    table = table_of_frame(index, columns, content.name, "Parquet")
    if any(map(str.isdecimal, hints.wanted)) and all(key is not None for key, _ in index):
        table.fields = columns | table.fields  # Columns are numbered as they stand in the file.
    return table


def _column(file: Any, key: str) -> Any:
    column = file.read([key], use_threads=False).column(0)
    return (column.cast(column.type.value_type) if hasattr(column.type, "index_type") else column).to_numpy()
