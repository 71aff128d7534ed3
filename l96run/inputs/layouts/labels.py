"""A column's entries as labels, and the rows that `keep` chooses by them, for assimilation and diagnosis alike."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from l96run.inputs.formats.table import FileArray, Table
from l96run.runtime.arrays import Array
from l96run.runtime.errors import excerpt

Labelling = tuple[list[str], Array]
"""Some labels, and the index of each entry's among them."""
ANSWERS = {**dict.fromkeys(("true", "t", "yes", "y"), 1.0), **dict.fromkeys(("false", "f", "no", "n"), 0.0)}
_PRINTED_REAL = re.compile(r"[-+]?[0-9]+\.(0*|[0-9]{8,}|[0-9]+[eE][-+][0-9]+)")
"""What a program makes of a label that it holds as a real: 120.0 or 1.2e+02. But 007 and 1.10 were written so."""


def categories(field: FileArray) -> Labelling:
    """The distinct entries as they were written, with '' for a missing one."""
    if field.text is None:
        distinct, index = np.unique(field.values, return_inverse=True)
        return list(map(label_of, distinct.tolist())), index.reshape(field.shape)
    distinct, index = np.unique(field.labels, return_inverse=True)
    spelt = (unicodedata.normalize("NFKC", label).strip("'\" ") for label in distinct.tolist())
    labels = np.array([label_of(float(one)) if _PRINTED_REAL.fullmatch(one) else one for one in spelt], str)
    if not field.has_words:
        labels[index.ravel()[np.isnan(field.values.ravel())]] = ""
    distinct, merged = np.unique(labels, return_inverse=True)
    return distinct.tolist(), merged[index].reshape(field.shape)


def label_of(number: float) -> str:
    return "" if math.isnan(number) else f"{number:.{16 if number % 1 == 0 else 7}g}"


def number_of(label: str) -> float:
    """The number that a label spells, with 1 for true and 0 for false, or else NaN."""
    try:
        return float(label)
    except ValueError:
        return ANSWERS.get(label.lower(), math.nan)


def near_twins(labels: Iterable[str], what: str) -> list[str]:
    """A warning, if two labels differ only in case or spaces."""
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault("".join(label.casefold().split()), label)) != label:
            return [f"{what} {excerpt(other)} and {excerpt(label)} differ only in case or spaces, and are kept apart"]
    return []


def is_among(table: Table, name: str, allowed: Sequence[float | str], keep: str, warn: Callable[[str], None]) -> Array:
    """Where a field has one of the values. `keep` is the key or flag as the user wrote it.

    Text matches the label that is spelt so, if there is one. Otherwise numbers match, in either precision.
    """
    field, found = table.fields[name], np.zeros(table.fields[name].shape, bool)
    labels, index = categories(field) if field.text is not None else ([], found)
    words = [one for one in allowed if isinstance(one, str)]
    if labels:
        found = np.isin(labels, words)[index]
        for text in (text for label in labels for word in words for text in near_twins([word, label], f"in {keep},")):
            warn(text)
    others = [one for one in allowed if one not in labels]
    numbers = np.array([number_of(one) if isinstance(one, str) else one for one in others], float)
    if not field.has_words and not field.is_date and not found.any() and np.isnan(numbers).any():
        raise table.fault(f"{excerpt(name)} holds numbers, so {keep} needs numbers for it")
    if field.has_words and labels:  # Among words, 'y' and 't' are not each other.
        numbers = numbers[[not isinstance(one, str) or one.lower() in ("true", "false", "0", "1") for one in others]]
    values = np.array(list(map(number_of, labels)))[index] if field.has_words and labels else field.values
    with np.errstate(over="ignore"):
        return found | np.isin(values, np.append(numbers, numbers.astype(np.float32)))


def order_by_number(names: Sequence[str]) -> Array | None:
    """The order of the numbers in names such as x0, x1, x10, x2, if they differ only in those and are out of order."""
    parts = [part for name in names if (part := re.fullmatch(r"([^#0-9]*)([0-9]{1,9})([^0-9]*)", name))]
    if len(parts) < len(names) or len({part.group(1, 3) for part in parts}) != 1:
        return None
    order = np.argsort([int(part[2]) for part in parts], kind="stable")
    return order if (np.diff(order) < 0).any() else None


def mixed(*columns: Array) -> Array:
    """A hash of each row of the columns."""
    code = np.zeros(columns[0].size, np.uint64)
    for column in columns:
        code = (code ^ (np.nan_to_num(column).astype(float) + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(29)
    return (code >> np.uint64(12)).astype(float)


def occurrences(*keys: Array) -> Array:
    """For each row, how many earlier ones have the same keys."""
    order, index = np.lexsort(keys), np.arange(keys[0].size)
    is_new = np.any([np.diff(key[order], prepend=np.nan) != 0 for key in keys], axis=0)
    counts = np.empty_like(index)
    counts[order] = index - np.maximum.accumulate(np.where(is_new, index, 0))
    return counts
