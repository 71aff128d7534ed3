"""Datasets and attributes through h5py's low-level interface.

Its usual classes write the same files, but take three times as long, which would be most of a short run.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, TypeAlias

import h5py
import numpy as np
from h5py import h5a, h5d, h5o, h5p, h5s, h5t

from l96run.runtime.arrays import Array

Dataset: TypeAlias = h5d.DatasetID
TEXT = h5py.string_dtype()
_SCALAR, _TEXT_IN_FILE, _TEXT_IN_MEMORY = h5s.create(h5s.SCALAR), h5t.py_create(TEXT, logical=True), h5t.py_create(TEXT)


def set_attributes(owner: Any, **values: str | int) -> None:
    """`owner` is the low-level `id` of a file, a group or a dataset."""
    for key, value in values.items():
        if h5a.exists(owner, name := key.encode()):
            h5a.delete(owner, name)
        if isinstance(value, str):
            h5a.create(owner, name, _TEXT_IN_FILE, _SCALAR).write(np.array(str(value), TEXT), _TEXT_IN_MEMORY)
        else:
            h5a.create(owner, name, h5t.STD_I64LE, _SCALAR).write(np.array(value, np.int64), h5t.NATIVE_INT64)


def store(group: h5py.Group, name: str, values: Array) -> Dataset:
    """A dataset of fixed size with these values, in their own type."""
    values, kind = np.asarray(values, order="C"), h5t.py_create(values.dtype, logical=True)
    dataset = h5d.create(group.id, name.encode(), kind, h5s.create_simple(values.shape), _storage(None), _naming(name))
    dataset.write(h5s.ALL, h5s.ALL, values)
    return dataset


def create_series(group: h5py.Group, name: str, rows: int, chunks: tuple[int, ...], zeroed: bool = False) -> Dataset:
    """A dataset in double precision that grows along its first axis. Its `rows` are undefined unless `zeroed`."""
    space = h5s.create_simple((rows, *chunks[1:]), (h5s.UNLIMITED, *chunks[1:]))
    return h5d.create(group.id, name.encode(), h5t.IEEE_F64LE, space, _storage(chunks, zeroed), _naming(name))


def append_rows(series: Dataset, start: int, values: Array) -> None:
    """Write the values from row `start` on, and end the series there."""
    series.set_extent((start + len(values), *values.shape[1:]))
    space = series.get_space()
    space.select_hyperslab((start,) + (0,) * (values.ndim - 1), values.shape)
    series.write(_space_in_memory(values.shape), space, np.ascontiguousarray(values, float), h5t.NATIVE_DOUBLE)


def datasets_in(group: h5py.Group) -> Iterator[tuple[str, Dataset]]:
    """By name. A broken link is passed over."""
    owner = group.id
    for name in owner:
        with contextlib.suppress(KeyError):
            if isinstance(item := h5o.open(owner, name), h5d.DatasetID):
                yield name.decode(), item


def is_series(dataset: Dataset) -> bool:
    return bool(dataset.get_space().get_simple_extent_dims(maxdims=True)[:1] == (h5s.UNLIMITED,))


@functools.lru_cache(maxsize=16)
def _space_in_memory(shape: tuple[int, ...]) -> h5s.SpaceID:
    return h5s.create_simple(shape)


@functools.lru_cache(maxsize=16)
def _storage(chunks: tuple[int, ...] | None, zeroed: bool = True) -> h5p.PropDCID:
    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)  # As h5py does by default.
    if chunks is not None:
        properties.set_chunk(chunks)
    if not zeroed:
        properties.set_fill_time(h5d.FILL_TIME_NEVER)
    return properties


def _naming(name: str) -> h5p.PropLCID | None:
    if name.isascii() and "/" not in name:
        return None
    properties = h5p.create(h5p.LINK_CREATE)
    properties.set_create_intermediate_group(True)
    properties.set_char_encoding(h5t.CSET_UTF8)
    return properties
