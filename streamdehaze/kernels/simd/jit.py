"""Compile a kernel when it is first needed, and keep it on disk where that is possible."""

import contextlib
import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)

_COMPILED_FOLDERS = "kernels", "haze"  # whose code and constants end up in kernels

_OPTIONS = {
    "error_model": "numpy",  # no test before each division
    "fastmath": {"contract", "reassoc", "nsz"},  # NaN keeps its meaning, so it can be clamped
    "_nrt": False,  # kernels allocate nothing, so array views need no reference counts
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function, *, nogil: bool = True) -> _Function:
    """Make a function that Python calls. It may not allocate: pass it its scratch space."""
    dispatcher = numba.njit(**_OPTIONS, nogil=nogil)(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:  # no folder is writable
        _announce_uncached()
    return cast(_Function, dispatcher)


def variant(*name: object) -> Callable[[_Function], _Function]:
    """Like `kernel`, for a closure over constants, which `name` must tell from its siblings.

    Each gets a cache file of its own. Numba does not lock a shared one, so processes that compile
    different variants at once could mix them up.
    """

    def decorate(function: _Function) -> _Function:
        function.__qualname__ = "_".join(map(str, (function.__name__, *name)))
        return kernel(function)

    return decorate


def inline(function: _Function) -> _Function:
    """Make a function that only kernels call, and that is compiled into them."""
    return subroutine(function, forceinline=True)


def subroutine(function: _Function, **options: bool) -> _Function:
    """Make a function that only kernels call."""
    return cast(_Function, numba.njit(**_OPTIONS, **options, no_cpython_wrapper=True)(function))


class _Cache(FunctionCache):  # type: ignore[misc]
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
            _announce()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba watches a kernel's own file, but not the files of what it inlines or traces.
        return sig, codegen.magic_tuple(), _sources_digest()


@cache
def _sources_digest() -> str:
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for folder in _COMPILED_FOLDERS:
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _announce() -> None:
    _log.info("compiling kernels for this kind of input; later runs reuse them")


@cache
def _announce_uncached() -> None:
    _log.info("compiling kernels on every run: set NUMBA_CACHE_DIR to a writable folder")
