"""Find a stand-in for each masked pixel."""

import numpy as np

from streamdehaze.kernels.simd.jit import inline, kernel
from streamdehaze.picture import Array


def nearest_valid(valid: Array) -> Array:
    """Return the flat index of each pixel's nearest valid one, by city blocks; or its own."""
    sources = np.arange(valid.size).reshape(valid.shape)
    distances = np.where(valid, 0, valid.size)
    _spread(distances, sources)
    return sources


@inline
def _offer(distances: Array, sources: Array, y: int, x: int, from_y: int, from_x: int) -> None:
    if distances[from_y, from_x] + 1 < distances[y, x]:
        distances[y, x], sources[y, x] = distances[from_y, from_x] + 1, sources[from_y, from_x]


@kernel
def _spread(distances: Array, sources: Array) -> None:
    bottom, right = distances.shape[0] - 1, distances.shape[1] - 1
    for y in range(bottom + 1):
        for x in range(right + 1):
            if distances[y, x]:
                _offer(distances, sources, y, x, max(y - 1, 0), x)
                _offer(distances, sources, y, x, y, max(x - 1, 0))
    for y in range(bottom, -1, -1):
        for x in range(right, -1, -1):
            if distances[y, x]:
                _offer(distances, sources, y, x, min(y + 1, bottom), x)
                _offer(distances, sources, y, x, y, min(x + 1, right))
