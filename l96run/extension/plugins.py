"""Run the user's own Python files. Only the command line, the environment or a caller names them, never a config."""

import contextlib
import importlib
import linecache
import logging
import os
import sys
import threading
import traceback
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from l96run.extension.options import Options
from l96run.extension.plugin_source import Importer, PluginSource, read_plugin
from l96run.extension.registry import Component, Origin, collecting, offer, registered
from l96run.runtime.errors import InputError, L96Error, as_called

VARIABLE = "L96RUN_PLUGINS"
PathLike = str | os.PathLike[str]

_importer, _lock = Importer(), threading.RLock()
_sources: tuple[PluginSource, ...] = ()
_digest_of: dict[type[Component], str] = {}


class Shipment(NamedTuple):
    """The plug-ins in use, in a form that can be sent to a worker."""

    sources: tuple[PluginSource, ...] = ()
    classes: bytes | None = None
    """Those that a script or notebook registered itself, pickled by value."""


def load(paths: Iterable[PathLike] | PathLike | None = None) -> None:
    """Use the files in L96RUN_PLUGINS and then these, in place of those of any earlier call."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths or ()
    listed = filter(None, os.environ.get(VARIABLE, "").split(os.pathsep))
    sources = [*map(_read_listed, listed), *(read_plugin(os.path.expanduser(path)) for path in given)]
    last_of_each = {source.digest: source for source in reversed(sources)}
    install(Shipment(tuple(reversed(last_of_each.values()))))


def _read_listed(path: str) -> PluginSource:
    try:
        return read_plugin(os.path.expanduser(path))
    except InputError as error:
        raise InputError(f"{VARIABLE}: {error}") from None


def loaded(with_classes: bool = False) -> Shipment:
    if not with_classes:
        return Shipment(_sources)
    from l96run.extension.sent_classes import packed

    return Shipment(_sources, packed(registered(Origin.SESSION)))


def install(shipment: Shipment) -> None:
    """Make these the plug-ins in use. Files that are in use already do not run again."""
    with _lock:
        if shipment.sources != _sources:
            _install_files(shipment.sources)
        if shipment.classes is not None:  # After the files, from whose classes they may derive.
            from l96run.extension.sent_classes import unpacked

            offer(Origin.SESSION, unpacked(shipment.classes))


def _install_files(sources: tuple[PluginSource, ...]) -> None:
    global _sources
    _sources = ()
    _digest_of.clear()
    offer(Origin.FILE, ())
    _importer.serve(_modules(sources))
    found = {component: source.digest for source in sources for component in _run(source)}
    _digest_of.update(found)
    offer(Origin.FILE, found)
    _sources = sources


def _modules(sources: Iterable[PluginSource]) -> dict[str, tuple[str, str]]:
    modules: dict[str, tuple[str, str]] = {}
    for source in sources:
        for name, (path, text) in source.modules().items():
            if modules.setdefault(name, (path, text))[1] != text:
                raise InputError(f"the plug-ins import both {modules[name][0]} and {path} as '{name}'; rename one")
    return modules


def _run(source: PluginSource) -> list[type[Component]]:
    try:
        # What the file prints must not end up in a line of --json.
        with collecting() as components, contextlib.redirect_stdout(sys.stderr):
            importlib.import_module(source.module_name)
    except (Exception, SystemExit) as error:
        raise failure(error) or InputError(f"{source.path}: {_described(error)}") from error
    if not components:
        logging.getLogger("l96run").warning(f"{source.path} registers nothing; put @l96run.register above its class")
    return components


def failure(error: BaseException) -> InputError | None:
    """A one-line InputError at the user's own file and line, if the error arose in a plug-in; otherwise None."""
    files = {path for path, _ in _importer.modules.values()}
    files |= {getattr(sys.modules.get(one.__module__), "__file__", "") for one in registered(Origin.PACKAGE)}
    if isinstance(error, SyntaxError) and error.filename in files:
        path, number, function = error.filename, error.lineno or 1, "<module>"
    else:
        frames = traceback.walk_tb(error.__traceback__)
        own = [(frame.f_code, number) for frame, number in frames if frame.f_code.co_filename in files]
        if not own:
            return None
        code, number = own[-1]
        path, function = code.co_filename, code.co_name
    place = f"{path}, line {number}" + ("" if function == "<module>" else f", in {function}")
    return InputError(f"{place}: {_described(error)}; the line is: {linecache.getline(path, number).strip()}")


def _described(error: BaseException) -> str:
    text = " ".join(str(error.msg if isinstance(error, SyntaxError) else error).split())
    return text if isinstance(error, L96Error) else ": ".join(filter(None, [type(error).__name__, text]))


def digests(config: Options) -> dict[str, str]:
    """By dotted key, such as 'model': the digest of the plug-in file behind each choice that comes from one."""
    if not _digest_of:
        return {}
    return {key: _digest_of[type(block)] for key, block in _blocks(config, "") if type(block) in _digest_of}


def _blocks(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Options):
        yield key, value
        for field in type(value).model_fields:
            yield from _blocks(getattr(value, field), f"{key}.{field}".lstrip("."))
    elif isinstance(value, tuple) and value and isinstance(value[0], Options):
        for index, item in enumerate(value):
            yield from _blocks(item, f"{key}.{index}")
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _blocks(item, f"{key}.{name}")


def require_loaded(stored: Mapping[str, str], keys: Iterable[str], file: object) -> None:
    """Refuse to go on from a result unless the plug-ins that made it, at these keys, are in use and unchanged."""
    for key in keys:
        if key in stored and stored[key] not in _digest_of.values():
            found = f"{', '.join(one.path for one in _sources)} is another, or has changed; give" if _sources else "add"
            way = as_called("--plugin FILE.py", "plugins=[FILE]")
            raise InputError(
                f"{file}: its {key} came from a plug-in (digest {stored[key]}); {found} that file as {way}"
            )


def require_same(stored: Mapping[str, str], config: Options, file: object) -> None:
    """Refuse a config rebuilt from a result, if a plug-in has taken the place of a choice that made the result."""
    for key, digest in digests(config).items():
        if stored.get(key) != digest:
            path = next(source.path for source in _sources if source.digest == digest)
            raise InputError(f"{file}: its {key} did not come from {path}, which would replace it; leave that file out")
