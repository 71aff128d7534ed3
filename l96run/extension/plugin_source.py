"""A plug-in as text: the user's file, and the files beside it that it imports. It runs anywhere, with no disk."""

import ast
import hashlib
import importlib.abc
import importlib.util
import linecache
import os
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

from l96run.runtime.errors import InputError

_LARGEST_BYTES = 10_000_000


class PluginSource(NamedTuple):
    files: tuple[tuple[str, str], ...]
    """Path and text; the plug-in itself comes first."""

    @property
    def path(self) -> str:
        return self.files[0][0]

    @property
    def digest(self) -> str:
        return hashlib.sha256("\0".join(text for _, text in self.files).encode()).hexdigest()[:16]

    @property
    def module_name(self) -> str:
        return f"l96run_plugin_{self.digest}"

    def modules(self) -> dict[str, tuple[str, str]]:
        neighbours = {os.path.basename(path).removesuffix(".py"): (path, text) for path, text in self.files[1:]}
        return {self.module_name: self.files[0], **neighbours}


def read_plugin(path: str) -> PluginSource:
    files = [(path, _text(path))]
    folder = os.path.dirname(os.path.realpath(path) if os.path.islink(path) else path)
    for _, text in files:  # It grows as neighbours are found.
        for name in _imported_names(text):
            neighbour = os.path.join(folder, f"{name}.py")
            if neighbour not in dict(files) and os.path.isfile(neighbour) and not _is_library(name, neighbour):
                files.append((neighbour, _text(neighbour)))
    return PluginSource(tuple(files))


def _text(path: str) -> str:
    if not os.path.isfile(path):
        problem = "is not a file" if os.path.exists(path) else "no such file"
        raise InputError(f"{path}: {problem}; a plug-in is a Python file, such as my_model.py")
    try:
        with open(path, "rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
        if len(content) > _LARGEST_BYTES or b"\0" in content or path.endswith((".yaml", ".yml", ".ipynb")):
            raise SyntaxError
        return importlib.util.decode_source(content)  # Line ends do not change the digest.
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (SyntaxError, UnicodeError):
        raise InputError(f"{path}: is not Python source in UTF-8; a plug-in is a file such as my_model.py") from None


def _imported_names(text: str) -> Iterator[str]:
    try:
        tree = ast.parse(text)
    except SyntaxError:  # Reported, with its line, when the file runs.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def _is_library(name: str, neighbour: str) -> bool:
    """A file that happens to be called numpy.py must not take NumPy's place."""
    if name in sys.stdlib_module_names:
        return True
    if "." in name or name not in sys.modules:
        return "." in name
    module = sys.modules[name]
    if isinstance(getattr(module, "__loader__", None), Importer):
        return False
    return os.path.realpath(getattr(module, "__file__", None) or "") != os.path.realpath(neighbour)


class Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Serves `import` from the texts, so that what runs is what was digested."""

    def __init__(self) -> None:
        self.modules: dict[str, tuple[str, str]] = {}

    def serve(self, modules: dict[str, tuple[str, str]]) -> None:
        """Serve these from now on, and run each of them anew."""
        for name in self.modules | modules:
            sys.modules.pop(name, None)
        self.modules = modules
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self.modules else None

    def exec_module(self, module: ModuleType) -> None:
        path, text = self.modules[module.__name__]
        module.__file__ = path
        linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path  # For tracebacks.
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))
