"""Keep compiled kernels on disk, keyed on the content of the code that they were made from.

Numba's own key is the time of one file. That misses the files that a kernel inlines or traces, and
it changes when a package is merely copied.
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

import streamdehaze

_COMPILED = "kernels", "haze", "correction.py", "picture.py"  # what may end up in a kernel
# The private methods of numba's cache that are relied on, and their parameters.
_RELIED_ON = {
    "__init__": ["self", "py_func"],
    "load_overload": ["self", "sig", "target_context"],
    "_load_overload": ["self", "sig", "target_context"],
    "save_overload": ["self", "sig", "data"],
    "_index_key": ["self", "sig", "codegen"],
}

_log = logging.getLogger(__name__)


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return `numba.njit(function)`, with the best cache that this numba and this disk allow."""
    dispatcher = numba.njit(**options)(function)
    try:
        if (quick := _quick_cache(function)) is not None and hasattr(dispatcher, "_cache"):
            dispatcher._cache = quick
            return dispatcher
        # The public cache starts more slowly. Its files are named after the function.
        function.__qualname__ += f"_{_digest()[:16]}"
        return numba.njit(**options, cache=True)(function)
    except (RuntimeError, OSError):  # no folder is writable, or there are no source files
        _announce("compiling kernels on every run: set NUMBA_CACHE_DIR to a writable folder")
        return dispatcher


def _quick_cache(function: Callable[..., Any]) -> Any:
    """Return a cache for a function, or None if numba's insides are no longer as expected."""
    kind = _quick_cache_class()
    quick = kind and kind(function)
    if not hasattr(getattr(quick, "_cache_file", None), "_source_stamp"):
        return None
    quick._cache_file._source_stamp = _digest()
    return quick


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
        """Numba's cache, made quick to open, and harmless when damaged or on a full disk."""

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

        def save_overload(self, sig: Any, data: Any) -> None:
            with contextlib.suppress(OSError):
                super().save_overload(sig, data)

        def _index_key(self, sig: Any, codegen: Any) -> Any:
            return sig, codegen.magic_tuple()  # the processor; the code is in the stamp

    return QuickCache if found == _RELIED_ON else None


@cache
def _digest() -> str:
    package, digest = Path(streamdehaze.__file__).parent, hashlib.sha256()
    if getattr(sys, "frozen", False):  # the code is inside the program
        with Path(sys.executable).open("rb") as program:
            return hashlib.file_digest(program, "sha256").hexdigest()
    for name in _COMPILED:
        for path in sorted(
            package.glob(f"{name}*" if name.endswith(".py") else f"{name}/**/*.py*")
        ):
            if path.parent.name != "__pycache__":
                digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _announce(message: str) -> None:
    _log.info(message)
