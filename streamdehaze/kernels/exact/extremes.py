"""Minimum and maximum over a square window."""

import numpy as np

from streamdehaze.kernels.exact.sliding_window import STRIDE, Runs, fold, get_four, slide
from streamdehaze.kernels.memory import empty
from streamdehaze.kernels.simd.jit import kernel
from streamdehaze.kernels.simd.lanes import LANES, read, scratch, smaller, store, write, zeros
from streamdehaze.picture import Floats

_SAME, _NEGATED = np.ones(1, np.float32), -np.ones(1, np.float32)


def minimum(values: Floats, side: int) -> Floats:
    """Return the minimum over `side` × `side`. An even window reaches further up and left."""
    return weighted_minimum(values[None], _SAME, side)


def maximum(values: Floats, side: int) -> Floats:
    """Return the maximum over the window of `minimum`."""
    return weighted_minimum(values[None], _NEGATED, side, sign=-1.0)


def weighted_minimum(stack: Floats, weights: Floats, side: int, sign: float = 1.0) -> Floats:
    """Return `sign` times the minimum of `stack * weights`, over the layers and the window."""
    height, width = stack.shape[1:]
    result = empty((height, width))
    rows = scratch(min(side, height) + 1, width + side + STRIDE)
    stack = np.ascontiguousarray(stack, np.float32)
    _minimum(stack, weights, side, Runs.of(side), sign, rows, result)
    return result


@kernel
def _minimum(
    stack: Floats, weights: Floats, side: int, runs: Runs, sign: float, rows: Floats, result: Floats
) -> None:
    layers, height, width = stack.shape
    line, recent = rows[0], rows[1:]  # a ring of rows, already done across
    before, after = side // 2, (side - 1) // 2
    for x in range(len(line)):
        line[x] = np.inf
    for y in range(-after, height):
        if y + after < height:
            for x in range(0, width, LANES):
                at = max(min(x, width - LANES), 0)  # overlap the last: partial vectors are slow
                least = zeros() + np.inf
                for layer in range(layers):
                    least = smaller(least, read(stack[layer, y + after], at, 1)[0] * weights[layer])
                store(line, before + at, least)
            slide(line, width, runs, recent[(y + after) % len(recent)], False)
        if y < 0:
            continue
        top, bottom = max(y - before, 0), min(y + after + 1, height)
        for x in range(0, width, STRIDE):
            least = get_four(recent[top % len(recent)], x)
            for row in range(top + 1, bottom):
                least = fold(least, recent[np.uint32(row) % np.uint32(len(recent))], x, 1, 1, False)
            for index in range(min(4, (width - x + LANES - 1) // LANES)):
                write(result[y], x + index * LANES, 1, (least[index] * sign,))
