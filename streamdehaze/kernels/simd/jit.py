"""The kinds of function that numba compiles, each when it is first needed."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from streamdehaze.kernels.simd.caching import cached

_Function = TypeVar("_Function", bound=Callable[..., Any])


_OPTIONS = {
    "error_model": "numpy",  # no test before each division
    "fastmath": {"contract", "reassoc", "nsz"},  # NaN keeps its meaning, so it can be clamped
    "_nrt": False,  # kernels allocate nothing, so array views need no reference counts
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function, *, nogil: bool = True) -> _Function:
    """Make a function that Python calls. It may not allocate: pass it its scratch space."""
    return cast(_Function, cached(function, {**_OPTIONS, "nogil": nogil}))


def variant(*name: object) -> Callable[[_Function], _Function]:
    """Like `kernel`, for a closure over constants.

    `name` must tell it from its siblings, since the cache knows a kernel by its name.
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
