"""Arrays as the bytes of a file that other programs read. Every number keeps all its digits."""

import csv
import io
from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from l96run.inputs.formats.dates import DATE
from l96run.inputs.formats.in_memory import ONLY_ARRAY
from l96run.inputs.formats.table import FileArray, Table
from l96run.runtime.arrays import Array


def as_csv(header: list[str] | None, rows: Array, words: Array | None = None) -> bytes:
    """The rows as CSV, with `words` as a last column of text."""
    titles = io.StringIO()
    csv.writer(titles, lineterminator="\n").writerows([header] if header else [])
    lines = [",".join(map(repr, row)).replace("nan", "NaN") for row in rows.tolist()]
    if words is not None:
        lines = [f"{line},{word}" for line, word in zip(lines, words, strict=True)]
    return (titles.getvalue() + "\n".join([*lines, ""])).encode()


def as_npy(array: Array) -> bytes:
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def as_npz(arrays: Mapping[str, Array]) -> bytes:
    np.savez(stream := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    return stream.getvalue()


def as_mat(arrays: Mapping[str, Array]) -> bytes:
    from scipy.io import savemat

    savemat(stream := io.BytesIO(), arrays, oned_as="column", long_field_names=True)
    # Without the date in its header, the same arrays give the same file.
    return b"MATLAB 5.0 MAT-file, written by l96run".ljust(116) + stream.getvalue()[116:]


def suffix_for(table: Table) -> str:
    return ".csv" if table.has_columns else ".npy" if list(table.fields) == [ONLY_ARRAY] else ".h5"


def as_file(table: Table) -> bytes:
    """A table that a Python caller gave, as a file that reads back the same."""
    if suffix_for(table) == ".npy":
        return as_npy(table.fields[ONLY_ARRAY].values)
    if table.has_columns:
        text = io.StringIO()
        titles = [f"{name} (h)" if field.units == "h" else name for name, field in table.fields.items()]
        columns = (_entries(field).tolist() for field in table.fields.values())
        csv.writer(text, lineterminator="\n").writerows([titles, *zip(*columns, strict=True)])
        return text.getvalue().encode()
    import h5py

    with h5py.File(content := io.BytesIO(), "w", track_order=True) as file:
        for name, field in table.fields.items():
            entries = _entries(field)
            dataset = file.create_dataset(name, data=np.char.encode(entries) if entries.dtype.kind == "U" else entries)
            dataset.attrs.update(units=field.units, **({"calendar": field.clock.calendar} if field.clock else {}))
            for axis, dimension in zip(dataset.dims, field.dims, strict=False):
                axis.label = dimension
    return content.getvalue()


def _entries(field: FileArray) -> Array:
    if field.is_text:
        return field.labels
    if field.units != DATE or field.dates is None:
        return field.values
    moments = (None if np.isnan(at) else datetime(1970, 1, 1) + timedelta(hours=at) for at in field.dates.flat)
    return np.array([_to_the_millisecond(moment) if moment else "" for moment in moments]).reshape(field.shape)


def _to_the_millisecond(moment: datetime) -> str:
    return (moment + timedelta(microseconds=500)).isoformat(timespec="milliseconds").removesuffix(".000")
