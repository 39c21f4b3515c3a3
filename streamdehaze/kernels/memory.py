"""Frame-sized arrays that reuse the memory of ones that nothing refers to any more.

The allocator hands such blocks back to the system, and faulting them in again takes as long as
the work that is done on them.
"""

import contextlib
import math
import weakref
from collections import deque

import numpy as np
from numpy.typing import DTypeLike

from streamdehaze.picture import Array

_SMALLEST, _MOST_KEPT = 1_000_000, 128_000_000  # bytes

# Only their atomic operations are used, so there is no lock.
_spare: deque[memoryview] = deque()  # oldest first
_lent: dict[int, weakref.ref[Array]] = {}  # the array that uses each block, by the block's `id`


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """Like `np.empty`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not _SMALLEST <= size <= _MOST_KEPT:
        return np.empty(shape, dtype)
    block = _reuse(size)
    # Through a memoryview, so that every view of the result keeps this very array alive.
    owner = np.frombuffer(block, dtype)
    _lent[id(block)] = weakref.ref(owner, lambda _: _keep(block))
    return owner.reshape(shape)


def _reuse(size: int) -> memoryview:
    for _ in range(len(_spare)):
        try:
            block = _spare.pop()
        except IndexError:  # another thread has taken it
            break
        if len(block) == size:
            return block
        _spare.appendleft(block)
    return np.empty(size, np.uint8).data


def _keep(block: memoryview) -> None:
    del _lent[id(block)]
    _spare.append(block)
    while sum(map(len, _spare.copy())) > _MOST_KEPT:
        with contextlib.suppress(IndexError):
            _spare.popleft()
