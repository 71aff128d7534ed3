"""Whether a user's function gives the same result whenever it is given the same arguments."""

import inspect
import pickle
import random
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_LONGEST_COMPARED = 100


def why_it_varies(call: Callable[[], Any], source: Any, watch_counters: bool = True) -> str | None:
    """The end of a sentence about the bound method `source`, which `call` runs; None if nothing shows that it varies.

    Rare noise, or a count that matters only later, leaves the first results equal. So the generators and the numbers
    that the code can reach are watched too.
    """
    first = np.array(call())  # This call may fill caches.
    before = _memory(source, watch_counters)
    later = [np.array(call()) for _ in range(2)]
    changed = [name for name, value in _memory(source, watch_counters).items() if before.get(name, value) != value]
    if any(not np.array_equal(first, result, equal_nan=first.dtype.kind in "fc") for result in later):
        return "gives another result each time"
    return f"changes {changed[0]} at each call" if changed else None


def _memory(source: Any, watch_counters: bool) -> dict[str, Any]:
    function, owner = inspect.unwrap(source), source.__self__
    places: list[Mapping[str, Any]] = [
        getattr(function, "__globals__", {}),
        vars(type(owner)),
        vars(owner),
        owner.__pydantic_private__ or {},
    ]
    if code := getattr(function, "__code__", None):
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        places.append({name: cell.cell_contents for name, cell in cells if cell != type(cell)()})
    found = {
        f"'{name}'": _summary(value, watch_counters)
        for place in places
        for name, value in list(place.items())
        if name[:2] != "__"
    }
    shared = pickle.dumps(np.random.get_state())  # noqa: NPY002
    return {"the state of np.random": shared, "the state of the module random": random.getstate()} | found


def _summary(value: Any, watch_counters: bool, depth: int = 2) -> Any:
    """A snapshot of the counters and random generators within a value, to compare before and after a call."""
    if watch_counters and isinstance(value, int | float | np.number):
        return repr(value)
    if isinstance(value, np.random.Generator | np.random.BitGenerator | np.random.RandomState):
        return pickle.dumps(value)
    if watch_counters and depth and type(value) in (list, dict) and len(value) <= _LONGEST_COMPARED:
        items = value.values() if isinstance(value, dict) else value
        return [_summary(item, watch_counters, depth - 1) for item in items]
    return None
