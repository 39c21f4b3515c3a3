"""Sum up a thumbnail in blocks of 2 × 2."""

import numpy as np

from streamdehaze.kernels.jit import inline, kernel
from streamdehaze.kernels.lanes import LANES, Lanes, larger, read, smaller, write, zeros
from streamdehaze.picture import Floats


def pool(thumbnail: Floats, luma: Floats) -> Floats:
    """Return eight maps at half size: mean R, G, B; least R, G, B; mean luma; and luma's slope.

    The slope is the steepest step within the block or on to the next one, across or down.
    """
    height, width = thumbnail.shape[1:]
    pooled = np.empty((8, (height + 1) // 2, (width + 1) // 2), np.float32)
    _pool(thumbnail, luma, pooled)
    return pooled


@inline
def _step(first: Lanes, second: Lanes) -> Lanes:
    return larger(first - second, second - first)


@kernel
def _pool(thumbnail: Floats, weights: Floats, pooled: Floats) -> None:
    last, width = thumbnail.shape[1] - 1, thumbnail.shape[2]
    for row in range(pooled.shape[1]):
        top, bottom, below = 2 * row, min(2 * row + 1, last), min(2 * row + 2, last)
        for x in range(0, pooled.shape[2], LANES):
            y0 = y1 = y2 = y3 = beside = under = zeros()
            for colour in range(3):
                plane, weight = thumbnail[colour], weights[colour]
                p0, p1, _, _ = read(plane[top], x, 2)
                p2, p3, _, _ = read(plane[bottom], x, 2)
                write(pooled[colour, row], x, 1, ((p0 + p1 + p2 + p3) * 0.25,))
                write(pooled[3 + colour, row], x, 1, (smaller(smaller(p0, p1), smaller(p2, p3)),))
                y0, y1 = y0 + p0 * weight, y1 + p1 * weight
                y2, y3 = y2 + p2 * weight, y3 + p3 * weight
                beside += read(plane[bottom, min(2 * x + 2, width - 1) :], 0, 2)[0] * weight
                under += read(plane[below], x, 2)[1] * weight
            write(pooled[6, row], x, 1, ((y0 + y1 + y2 + y3) * 0.25,))
            across = larger(larger(_step(y0, y1), _step(y2, y3)), _step(y3, beside))
            down = larger(larger(_step(y0, y2), _step(y1, y3)), _step(y3, under))
            write(pooled[7, row], x, 1, (larger(across, down),))
