"""Names for several runs that say how their experiments differ."""

from collections.abc import Sequence
from typing import Any

from l96run.config.yaml_writer import one_line
from l96run.plots.station_view import StationView
from l96run.review.words import numbered, shortest_names, without_folders
from l96run.runtime.errors import printable
from l96run.storage.reader import StoredFile

_MOST_KEYS = 4
_LONGEST_VALUE = 30


def is_in_memory(stored: StoredFile) -> bool:
    return stored.file_name is None


def file_name(stored: StoredFile) -> str:
    """The file's name for a title, or '' for a result in memory."""
    others = stored.system.label.removeprefix(str(stored.path)) if isinstance(stored, StationView) else ""
    return "" if is_in_memory(stored) else printable(stored.path.name + others)


def model_name(stored: StoredFile) -> str:
    """Runs of one model are drawn on the same scales. It is empty for any file that is not a run of ours."""
    is_a_run = stored.kind in ("assimilation", "nature") and not isinstance(stored, StationView)
    return stored.config["model"]["name"] if is_a_run else ""


def heading(stored: StoredFile, subject: str = "") -> str:
    return ": ".join(filter(None, [file_name(stored), subject]))


def file_names(files: Sequence[StoredFile]) -> list[str]:
    """A distinct name for each file. A result in memory is named by its place in the list."""
    names = shortest_names([str(stored.path) for stored in files])
    return numbered([f"run {k + 1}" if is_in_memory(stored) else printable(names[k]) for k, stored in enumerate(files)])


def file_labels(files: Sequence[StoredFile]) -> list[str]:
    """The `file_names` without their endings, if they are then still distinct."""
    names = file_names(files)
    stems = [name.removesuffix(stored.path.suffix) for name, stored in zip(names, files, strict=True)]
    return stems if len(set(stems)) == len(stems) else names


def run_labels(files: Sequence[StoredFile]) -> list[str]:
    """Each run's name with the settings that distinguish it, such as 'b: method=letkf, inflation.factor=1.05'."""
    return [": ".join(filter(None, pair)) for pair in zip(file_labels(files), differences(files), strict=True)]


def differences(files: Sequence[StoredFile]) -> list[str]:
    """For each run, its values of the few keys that tell the runs apart."""
    settings = [_settings(stored) for stored in files]
    keys = _telling_keys(settings)
    return [", ".join(f"{key}={_short(own[key])}" for key in keys if key in own) for own in settings]


def _settings(stored: StoredFile) -> dict[str, str]:
    flat = {key.removesuffix(".name"): _text(without_folders(value)) for key, value in stored.header.identity.items()}
    if flat.get("inflation") == "multiplicative":  # As a config would say it.
        flat["inflation"] = flat.pop("inflation.factor")
    return {key: value for key, value in flat.items() if not key.startswith("output.")}


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value.replace("a file with digest ", "file ") if isinstance(value, str) else one_line(value)


def _short(text: str) -> str:
    return printable(text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "...")


def _telling_keys(settings: list[dict[str, str]]) -> list[str]:
    every = list(dict.fromkeys(key for own in settings for key in own))
    differing = [key for key in every if len({own.get(key) for own in settings}) > 1]

    def is_an_option(key: str) -> bool:
        """Whether the key belongs to a choice, such as the method, that itself differs between the runs."""
        return any(key.startswith(f"{other}.") for other in differing)

    def follows_from_a_choice(key: str) -> bool:
        """Whether the key differs only because a choice does, as 3D-Var has no `members`."""
        return is_an_option(key) and len({own[key] for own in settings if key in own}) == 1

    def groups(keys: list[str]) -> int:
        return len({tuple(own.get(key) for key in keys) for own in settings})

    candidates = [key for key in differing if not follows_from_a_choice(key)]
    candidates.sort(key=lambda key: (key not in ("method", "model"), key == "burn_in", key.count(".")))
    needed: list[str] = []
    for key in candidates + differing:
        if groups([*needed, key]) > groups(needed):
            needed.append(key)
    spare = [key for key in candidates if key not in needed and key != "burn_in" and not is_an_option(key)]
    return sorted(needed + spare[: max(0, _MOST_KEYS - len(needed))], key=(candidates + differing).index)
