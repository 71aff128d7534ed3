"""Arrays as the bytes of a file that other programs read. Every number keeps all its digits."""

import io
from collections.abc import Mapping

import numpy as np

from l96run.runtime.arrays import Array


def as_csv(header: list[str] | None, rows: Array) -> bytes:
    lines = [",".join(header)] if header else []
    lines += (",".join(map(repr, row)).replace("nan", "NaN") for row in rows.tolist())
    return "\n".join([*lines, ""]).encode()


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
