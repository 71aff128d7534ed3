"""Arrays that a Python caller gave in place of files. A tuned config needs them as files beside it."""

import csv
import io
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import h5py

from l96run.inputs.formats.in_memory import ONLY_ARRAY, digest_of
from l96run.inputs.formats.table import Field, Table
from l96run.inputs.formats.writing import as_npy

_FIRST_DATE = datetime(2000, 1, 1)  # Only the differences between dates count.


def array_path(config: Path, table: Table) -> Path:
    """Named after its content, so that it takes no other file's place."""
    suffix = ".csv" if table.has_columns else ".npy" if list(table.fields) == [ONLY_ARRAY] else ".h5"
    return config.with_name(f"{config.stem}_{digest_of(table)}{suffix}")


def as_file(table: Table) -> bytes:
    fields = {name: field for name, field in table.fields.items() if not field.is_text}
    if table.has_columns:
        text = io.StringIO()
        titles = (f"{name} (h)" if field.units == "h" else name for name, field in fields.items())
        csv.writer(text, lineterminator="\n").writerows([titles, *zip(*map(_cells, fields.values()), strict=True)])
        return text.getvalue().encode()
    if list(table.fields) == [ONLY_ARRAY]:
        return as_npy(fields[ONLY_ARRAY].values)
    content = io.BytesIO()
    with h5py.File(content, "w", track_order=True) as file:
        for name, field in fields.items():
            dataset = file.create_dataset(name, data=field.values)
            dataset.attrs["units"] = field.units
            for axis, dimension in zip(dataset.dims, field.dims, strict=False):
                axis.label = dimension
    return content.getvalue()


def _cells(field: Field) -> list[Any]:
    values = field.values.tolist()
    return [(_FIRST_DATE + timedelta(hours=hours)).isoformat() for hours in values] if field.units == "date" else values
