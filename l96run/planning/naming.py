"""Output names that tell experiments apart, whatever text they are made from."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

from l96run.config.source import Source
from l96run.storage.header import Header

RESULTS = Path("results")
_LONGEST_SUFFIX = 100


def _fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]


def name_part(assignments: Iterable[str]) -> str:
    """'key=value' texts as part of a file name. If anything had to go, a fingerprint keeps it unique."""
    assignments = list(assignments)
    text = "_".join(assignments)
    safe = re.sub(r"(?:[^A-Za-z0-9_=.+-]|\.{2,})+", "-", text)[:_LONGEST_SUFFIX]
    return text if safe == text else f"{safe.rstrip('-.')}_{_fingerprint(repr(assignments))}"


def output_path(source: Source, header: Header, given: str | os.PathLike[str] | None) -> Path:
    if given is not None:
        return Path(given)
    named = (source.with_absolute_paths().get("output") or {}).get("file")
    if named is not None:
        return Path(named)
    if source.stem is None:  # A dict or standard input has no name, so the experiment itself gives one.
        method = header.config.get("method") if header.kind == "assimilation" else None
        identity = json.dumps(header.identity, sort_keys=True)
        return RESULTS / f"{name_part([method['name'] if method else header.kind])}_{_fingerprint(identity)}.h5"
    return RESULTS / ("_".join(filter(None, [source.stem, name_part(source.assignments)])) + ".h5")
