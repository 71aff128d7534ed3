"""What a user probably meant by a key that its block does not have."""

from collections.abc import Iterator
from typing import Any, get_args, get_origin

from l96run.config.yaml_writer import one_line
from l96run.extension.options import Options, UnknownKey
from l96run.extension.registry import Component, choices
from l96run.runtime.errors import Key, dotted

_DEVIATIONS = ("std", "sd", "stdev", "stddev", "sigma", "deviation")
_MOST_HOMES = 3


def advice_on(error: UnknownKey, block: Key, root: type[Options]) -> str:
    """The message for an unknown key in the block at this dotted key. `root` is the class of the whole config."""
    word, value = dotted(error.key), error.value
    if len(error.key) > 1:
        for part in reversed(error.key[1:]):
            value = {part: value}
        return f"dots in a key work only after --set and under 'sweep'; write '{error.key[0]}: {one_line(value)}'"
    keys = sorted(dict.fromkeys(_keys_of(root, ())), key=len)
    here = tuple(part for part in block if isinstance(part, str))
    if here[:2] == ("observations", "types") and len(here) == 3 and ("observations", word) in keys:
        return error.problem
    homes = [key for key in keys if key[-1] == word]
    below = [key for key in homes if here and key[: len(here)] == here]
    if not below and word.rpartition("_")[2] in _DEVIATIONS and (here or not homes):
        return _as_a_variance(word, value, here, keys) or error.problem
    homes = below or [key for key in homes if key[:2] != ("nature", "model")]
    if not homes or (*here, word) in keys:
        return error.problem
    if len(homes[0]) == 1:
        return f"is a top-level key; move it out of '{dotted(here)}', to the start of a line"
    listed = " or ".join(map(dotted, homes[:_MOST_HOMES]))
    return f"is no key of '{dotted(here)}'; write {listed}" if here else f"is no top-level key; write {listed}"


def _as_a_variance(word: str, value: Any, here: Key, keys: list[Key]) -> str | None:
    """Advice for a key that gives a standard deviation, since a config always takes the variance."""
    stem = word.rpartition("_")[0]
    names = (f"{stem}_variance", "error_variance", "variance", "noise_variance")
    within = ("observations", *here[3:]) if here[:2] == ("observations", "types") else here
    near = [name for name in names if (*within, name) in keys] or ["observations.error_variance"] * (not here)
    try:
        square = [float(f"{one**2:.12g}") for one in value] if isinstance(value, list) else float(f"{value**2:.12g}")
    except (TypeError, OverflowError):
        square = None
    example = f"{near[0]}: {one_line(square)}" if near and square is not None else "".join(near[:1])
    return f"unknown key; give the variance, which is the square of that, as '{example}'" if near else None


def _keys_of(block: type[Options], path: Key) -> Iterator[Key]:
    """Every dotted key below a block, with those of all the choices of a family."""
    for kind in choices(block.family) if issubclass(block, Component) else [block]:
        for name, field in kind.model_fields.items():
            yield (*path, name)
            for inner in _blocks_in(field.annotation) if name not in path else ():
                yield from _keys_of(inner, (*path, name))


def _blocks_in(annotation: Any) -> Iterator[type[Options]]:
    if isinstance(annotation, type) and issubclass(annotation, Options):
        yield annotation
    elif get_origin(annotation) is not dict:  # The keys of a mapping are the user's own names.
        for argument in get_args(annotation):
            yield from _blocks_in(argument)
