"""Compile a kernel at its first call, and keep the machine code for later processes.

Kernels allocate nothing: their callers pass scratch arrays. That lets them run without Numba's
reference counting, which at 40 sites costs as much as the arithmetic.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.serialize import dumps

from l96run.runtime.lazy import importing, without_collection

_CHECKSUM_BYTES = 32
_IMPORT = re.compile(rb"^from l96run\.kernels(?:\.| import )(\w+)", re.MULTILINE)


class _KernelCode(JITCodeLibrary):
    """Optimised once, as a whole. Numba would first optimise each function by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperCode(_KernelCode):
    """Becomes machine code only as a part of the kernels that call it."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)  # Only calls from Python need one.

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        code = _HelperCode if self.state.flags.no_cpython_wrapper else _KernelCode
        self.state.library = code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with without_collection():
            return super().compile_extra(function)


_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": _Compiler}


def kernel(function: Callable[..., Any], module: str | None = None) -> Any:
    """A loop that Python calls. `module` is where it was put together, if that is not where it is written."""
    compiled = numba.njit(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        # Kernels use no extension of Numba, and the search for those reads every installed package's metadata.
        compiled._compilation_chain_init_hook = lambda: None
        try:
            compiled._cache = _SafeCache(function, module or function.__module__)
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            _announce(kept=False)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A loop that only kernels call."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper so short, at 40 sites, that a call would cost as much as its work."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function)


@functools.cache
def _announce(kept: bool) -> None:
    when = "first run only" if kept else "every run, until NUMBA_CACHE_DIR names a writable folder"
    logging.getLogger("l96run").info(f"compiling the kernels that this run needs ({when})")


@functools.cache
def _sources(name: str) -> bytes:
    """The text of a module of kernels, and of all such modules that it imports."""
    text = Path(__file__).with_name(f"{name}.py").read_bytes()
    return text + b"".join(_sources(other.decode()) for other in _IMPORT.findall(text))


class _SafeCache(FunctionCache):
    """Numba's cache, with one self-checking file for each kernel, CPU and version of the sources.

    The stock cache fails on a truncated file or a full disk, misses changes in other source files, and has
    an index that unlike nodes on a shared disk can race for. It also loads the whole compiler, and SciPy,
    before it looks, which costs more than a short run.
    """

    def __init__(self, function: Callable[..., Any], module: str) -> None:
        super().__init__(function)
        self._module = module.rpartition(".")[2]

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((signature, codegen.magic_tuple(), numba.__version__)).encode() + _sources(self._module)
        return Path(self.cache_path, f"{self._impl.filename_base}.{hashlib.sha256(key).hexdigest()[:16]}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return self._impl.rebuild(context, pickle.loads(payload))
        _announce(kept=True)
        with importing():
            context.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        payload = dumps(self._impl.reduce(compiled))
        path = self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(draft, path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
