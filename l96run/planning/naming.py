"""Output names that tell experiments apart, whatever text they are made from."""

import hashlib
import json
import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from l96run.config.source import Source
from l96run.runtime.errors import as_called
from l96run.runtime.shell import command_line
from l96run.storage.header import Header

RESULTS = Path("results")
_LONGEST_SUFFIX = 100
_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".dat", ".json", ".npy", ".npz", ".mat", ".out", ".xlsx", ".parquet")


def _fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]


def name_part(assignments: Iterable[str]) -> str:
    """'key=value' texts as part of a file name. If anything had to go, a fingerprint keeps it unique."""
    assignments = list(assignments)
    text = "_".join(assignments)
    safe = re.sub(r"(?:[^A-Za-z0-9_=.+-]|\.{2,})+", "-", text)[:_LONGEST_SUFFIX]
    return text if safe == text else f"{safe.rstrip('-.')}_{_fingerprint(repr(assignments))}"


def chosen_path(source: Source) -> Path | None:
    """The path in the config's own `output.file`, if it has one."""
    output = source.with_absolute_paths().get("output")
    named = output.get("file") if isinstance(output, dict) else None
    return Path(named) if isinstance(named, str) else None


def output_path(source: Source, header: Header, given: str | os.PathLike[str] | None) -> Path:
    path = chosen_path(source) if given is None else Path(given)
    if path is not None:
        _warn_of_another_format(path, header.kind)
        return path
    if source.stem is None:  # A dict or standard input has no name, so the experiment itself gives one.
        method = header.config.get("method") if header.kind == "assimilation" else None
        identity = json.dumps(header.identity, sort_keys=True)
        return RESULTS / f"{name_part([method['name'] if method else header.kind])}_{_fingerprint(identity)}.h5"
    return RESULTS / usual_name(source.stem, source.assignments)


def usual_name(stem: str, assignments: Iterable[str]) -> str:
    return "_".join(filter(None, [stem, name_part(assignments)])) + ".h5"


def distinct_stems(configs: Sequence[Path]) -> list[str]:
    """A different file stem for each config. Equal names get their folder's before them, or else a fingerprint."""
    stems = [config.stem for config in configs]
    for longer in (_with_folder, _with_fingerprint):
        counts = Counter(stem.casefold() for stem in stems)  # Some file systems ignore case.
        stems = [longer(one) if counts[stem.casefold()] > 1 else stem for one, stem in zip(configs, stems, strict=True)]
    return stems


def _with_folder(config: Path) -> str:
    return f"{Path(os.path.abspath(config)).parent.name}_{config.stem}"


def _with_fingerprint(config: Path) -> str:
    return f"{config.stem}_{_fingerprint(os.path.abspath(config))}"


def _warn_of_another_format(path: Path, kind: str) -> None:
    if path.suffix.lower() in _OTHER_FORMATS and kind in ("nature", "assimilation", "sweep"):
        export = f"`{command_line(['l96run', 'export', 'FILE.h5', '-o', str(path)])}`"
        way = f"then use {as_called(export, 'l96run.export')}"
        way = as_called("add --csv for a table", way) if kind == "sweep" else way
        logging.getLogger("l96run").warning(
            f"{path} will be an HDF5 file, whatever its name says; write to a name that ends in .h5, and {way}"
        )
