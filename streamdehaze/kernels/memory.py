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

_spare: deque[Array] = deque()  # oldest first; only its atomic operations are used, so no lock


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """Like `np.empty`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not _SMALLEST <= size <= _MOST_KEPT:
        return np.empty(shape, dtype)
    block = _reuse(size)
    # Through a memoryview, so that every view of the result keeps this very array alive.
    owner = np.frombuffer(block.data, dtype)
    weakref.finalize(owner, _keep, block).atexit = False
    return owner.reshape(shape)


def _reuse(size: int) -> Array:
    with contextlib.suppress(IndexError):
        for _ in range(len(_spare)):
            block = _spare.pop()
            if block.size == size:
                return block
            _spare.appendleft(block)
    return np.empty(size, np.uint8)


def _keep(block: Array) -> None:
    _spare.append(block)
    with contextlib.suppress(IndexError):
        while sum(spare.size for spare in _spare.copy()) > _MOST_KEPT:
            _spare.popleft()
