"""Keep compiled kernels on disk, keyed on the content of the code that they were made from.

Numba's own key is the time of one file. That misses the files that a kernel inlines or traces, and
it changes when a package is merely copied.

Numba also writes a function's index before its code, locks neither, and reuses the code's file
name. A full disk, a kill or a second process could thus leave an index that points at other code.
So each version, processor and signature has files of its own here, which can hold nothing else.
"""

import contextlib
import hashlib
import inspect
import logging
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

import streamdehaze

_COMPILED = "kernels", "haze", "correction.py", "picture.py"  # what may end up in a kernel
_NAME_DIGITS = 12  # of a hash in a file's name; Windows allows only short paths
# The private methods of numba's cache that are relied on, and their parameters.
_RELIED_ON = {
    "__init__": ["self", "py_func"],
    "load_overload": ["self", "sig", "target_context"],
    "_load_overload": ["self", "sig", "target_context"],
    "_index_key": ["self", "sig", "codegen"],
}

_log = logging.getLogger(__name__)


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return `numba.njit(function)`, with the best cache that this numba and this disk allow."""
    if getattr(sys, "frozen", False):
        # Numba chooses the folder by the source's path, which here may differ on every run.
        source = Path(sys.executable, *function.__module__.split(".")).with_suffix(".py")
        function.__code__ = function.__code__.replace(co_filename=str(source))
    dispatcher = numba.njit(**options)(function)
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT
        return dispatcher
    name, load_or_compile = function.__qualname__, dispatcher.compile
    digest = _digest()  # now, since an upgrade may replace the files while this code runs on

    def compile_in_own_files(signature: Any) -> Any:
        with global_compiler_lock:
            processor = dispatcher.targetctx.codegen().magic_tuple()
            target = hashlib.sha256(repr((processor, signature)).encode()).hexdigest()
            function.__qualname__ = f"{name}_{digest}_{target[:_NAME_DIGITS]}"  # names the files
            _open_cache(dispatcher, function)
            try:
                return load_or_compile(signature)
            except OSError:  # the disk is full, but the kernel is in memory by now
                return load_or_compile(signature)

    dispatcher.compile = compile_in_own_files
    return dispatcher


def _open_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    try:
        kind = _quick_cache_class()
        quick = kind(function) if kind and hasattr(dispatcher, "_cache") else None
        if quick and hasattr(getattr(quick, "_cache_file", None), "_source_stamp"):
            quick._cache_file._source_stamp = _digest()
            dispatcher._cache = quick
        else:  # numba's insides are no longer as expected; its public cache starts more slowly
            dispatcher.enable_caching()
    except (RuntimeError, OSError):  # no folder is writable, or there are no source files
        _announce("compiling kernels on every run: set NUMBA_CACHE_DIR to a writable folder")
    else:
        _remove_outdated(Path(dispatcher.stats.cache_path))


@cache
def _remove_outdated(folder: Path) -> None:
    """Delete what other versions compiled. Numba gives each folder of sources its own cache."""
    for path in folder.glob("*.nb[ic]*"):
        if _digest() not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


@cache
def _quick_cache_class() -> Any:
    try:
        from numba.core.caching import FunctionCache

        found = {
            name: list(inspect.signature(getattr(FunctionCache, name)).parameters)
            for name in _RELIED_ON
        }
    except (ImportError, AttributeError):
        return None

    class QuickCache(FunctionCache):  # type: ignore[misc]
        """Numba's cache, made quick to open, and harmless when damaged."""

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            # The base class first loads numba's whole library and SciPy's BLAS, which takes longer
            # than the rest of start-up. Kernels that allocate nothing use neither.
            try:
                compiled = self._load_overload(sig, target_context)
            except Exception:  # unpickling a damaged file can raise anything
                compiled = None
                with contextlib.suppress(OSError):
                    self.flush()
            if compiled is None:
                _announce("compiling kernels for this kind of input; later runs reuse them")
            return compiled

        def _index_key(self, sig: Any, codegen: Any) -> Any:
            return sig, codegen.magic_tuple()  # the processor; the code is in the stamp

    return QuickCache if found == _RELIED_ON else None


@cache
def _digest() -> str:
    package, digest = Path(streamdehaze.__file__).parent, hashlib.sha256()
    digest.update(numba.__version__.encode())
    if getattr(sys, "frozen", False):  # the code is inside the program
        with Path(sys.executable).open("rb") as program:
            return hashlib.file_digest(program, "sha256").hexdigest()[:_NAME_DIGITS]
    for name in _COMPILED:
        for path in sorted(
            package.glob(f"{name}*" if name.endswith(".py") else f"{name}/**/*.py*")
        ):
            if path.parent.name != "__pycache__":
                digest.update(path.read_bytes())
    return digest.hexdigest()[:_NAME_DIGITS]


@cache
def _announce(message: str) -> None:
    _log.info(message)
