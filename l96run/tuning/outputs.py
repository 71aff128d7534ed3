"""The tuned config, and the rules for the files that a tuning writes."""

import contextlib
import hashlib
import os
from pathlib import Path
from typing import Any

from l96run.config.source import Source
from l96run.config.yaml_writer import one_line, to_yaml
from l96run.inputs.formats.in_memory import digest_of
from l96run.inputs.formats.table import Table
from l96run.inputs.formats.writing import as_file, suffix_for
from l96run.planning.naming import output_path
from l96run.runtime.arrays import Array
from l96run.runtime.errors import InputError, L96Error, named
from l96run.runtime.whole_file import write_whole
from l96run.storage.destination import Destination
from l96run.storage.draft import reporting_system_errors
from l96run.storage.header import COMPLETE, Header
from l96run.storage.reader import StoredFile
from l96run.storage.tuning_file import Findings, StoredTuning, figure_path, record_path, write_tuning
from l96run.tuning.changes import with_settings
from l96run.verdict.findings import Settings


def tuned_text(source: Source, given: Settings, changed: Settings, path: Path) -> str:
    tuned = with_settings(source, changed)
    if "file" in (tuned.data.get("output") or {}):  # Its result must not compete with the untuned one's.
        tuned = with_settings(tuned, {"output.file": None})
    saved = {name: _array_path(path, table).name for name, table in tuned.tables.items()}
    data = _relative(tuned.data, tuned.with_absolute_paths(), os.path.realpath(path.parent), saved)
    lines = ["# Tuned from the observations by `l96run tune`." + " Before, it had:" * bool(changed)]
    for key in changed:
        lines.append(f"#   {key}: {'unset' if given.get(key) is None else one_line(given[key])}"[:120])
    return "\n".join([*lines, to_yaml({key: value for key, value in data.items() if value != {}})])


def _array_path(config: Path, table: Table | bytes) -> Path:
    """The path at which to save an array or result that a Python caller gave. It is named after its content."""
    if isinstance(table, bytes):
        return config.with_name(f"{config.stem}_{hashlib.sha256(table).hexdigest()[:12]}.h5")
    return config.with_name(f"{config.stem}_{digest_of(table)}{suffix_for(table)}")


def _relative(written: Any, absolute: Any, folder: str, saved: dict[str, str]) -> Any:
    """The config with each relative path rewritten to lead from `folder` to the same file."""
    if isinstance(written, dict):
        return {key: _relative(value, absolute[key], folder, saved) for key, value in written.items()}
    if isinstance(written, list):
        return [_relative(one, other, folder, saved) for one, other in zip(written, absolute, strict=True)]
    if isinstance(written, str) and written in saved:
        return saved[written]
    if not isinstance(written, str) or written == absolute or os.path.isabs(os.path.expanduser(written)):
        return written
    target = os.path.join(os.path.realpath(os.path.dirname(absolute)), os.path.basename(absolute))
    try:
        path = os.path.relpath(target, folder)
    except ValueError:  # On Windows no relative path leads to another drive.
        return target
    return os.path.join(".", path) if path.startswith("~") else path


class Outputs:
    """The files that a tuning writes. It raises at once if one would replace anything but the same tuning's."""

    def __init__(self, source: Source, header: Header, given: str | os.PathLike[str] | None, force: bool) -> None:
        if given is None:
            usual = output_path(with_settings(source, {"output": None}), header, None)
            given = usual.with_name(f"{usual.stem}_tuned.yaml")
        self.config, self._force = Path(given), force
        if self.config.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"{self.config}: tuning writes a config; give a name that ends in .yaml")
        self._record = record_path(self.config)
        self._refuse_other_content()
        self._destination = Destination(self._record, header, force)
        self._arrays = source.tables
        with self._destination.drafting():  # Finds a folder that cannot be written before any work is done.
            pass

    def _refuse_other_content(self) -> None:
        earlier = None
        with contextlib.suppress(L96Error):
            earlier = StoredTuning(StoredFile(self._record)).text.encode()
        with reporting_system_errors(self.config):
            for path in (self.config, figure_path(self.config)):
                if path.exists() and not path.is_file():
                    raise InputError(f"{path}: is a folder or a device; name a file, such as tuned.yaml")
                if self._force or not path.exists() or not path.stat().st_size:
                    continue
                if earlier is None or (path == self.config and path.read_bytes() != earlier):
                    ways = f"{named('output')} for another name, or {named('force', True)} to replace it"
                    raise InputError(f"{path}: exists; use {ways}")

    def write(self, text: str, findings: Findings, trials: dict[str, Array]) -> StoredTuning:
        self._refuse_other_content()
        with self._destination.drafting() as draft:
            write_tuning(draft.file, self.config.name, text, findings, trials)
            self._destination.publish(draft, COMPLETE, len(trials["lost"]))
        with reporting_system_errors(self.config):
            for table in self._arrays.values():
                write_whole(_array_path(self.config, table), table if isinstance(table, bytes) else as_file(table))
            write_whole(self.config, text.encode())
        return StoredTuning(StoredFile(self._record))
