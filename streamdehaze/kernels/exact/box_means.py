"""Means and regressions over a square window, which holds fewer values at the edges.

Each keeps running sums down the columns, whose rounding adds up to about 1e-6 over a frame.
"""

import numpy as np

from streamdehaze.kernels.exact.sliding_window import STRIDE, Runs, slide
from streamdehaze.kernels.memory import empty
from streamdehaze.kernels.simd.jit import inline, kernel
from streamdehaze.kernels.simd.lanes import (
    LANES,
    Lanes,
    lane_numbers,
    larger,
    load,
    read,
    scratch,
    smaller,
    store,
    write,
)
from streamdehaze.picture import Floats


def box_mean(maps: Floats, radius: int) -> Floats:
    """Return the mean within `radius`, of one map or of each in a stack."""
    stack = np.ascontiguousarray(maps, np.float32).reshape(-1, *maps.shape[-2:])
    means = empty(stack.shape)
    _box_mean(stack, *_workspace(stack.shape[1:], radius, len(stack)), means)
    return means.reshape(maps.shape)


def box_regression(guide: Floats, source: Floats, radius: int, eps: float) -> Floats:
    """Return (a, b): in each window, the ridge regression `source ≈ a·guide + b`."""
    lines = empty((2, *guide.shape))
    guide, source = (np.ascontiguousarray(values, np.float32) for values in (guide, source))
    _box_regression(guide, source, float(eps), *_workspace(guide.shape, radius, 4), lines)
    return lines


def _workspace(shape: tuple[int, ...], radius: int, layers: int) -> tuple[int, Runs, Floats]:
    radius = min(radius, max(shape))
    rows = scratch(3, layers, shape[1] + 2 * radius + STRIDE)  # column sums, totals, 1 / counts
    return radius, Runs.of(2 * radius + 1), rows


@inline
def _share(position: int, radius: int, size: int) -> float:
    return 1 / (min(position + radius, size - 1) - max(position - radius, 0) + 1)


@inline
def _edges(y: int, radius: int, height: int) -> tuple[int, int, np.float32, np.float32]:
    """Return the rows that enter and leave the window at `y`, and 1 for each that exists."""
    ahead = y + min(radius, height)
    enters, leaves = np.float32(ahead < height), np.float32(y > radius)
    return min(ahead, height - 1), max(y - radius - 1, 0), enters, leaves


@kernel
def _box_mean(stack: Floats, radius: int, runs: Runs, rows: Floats, means: Floats) -> None:
    layers, height, width = stack.shape
    totals, shares = rows[1, 0], rows[2, 0]
    for x in range(width):
        shares[x] = _share(x, radius, width)
    for layer in range(layers):
        sums = rows[0, layer, radius:]
        for y in range(-min(radius, height), height):
            new, old, enters, leaves = _edges(y, radius, height)
            entering, leaving = stack[layer, new], stack[layer, old]
            for x in range(width):
                sums[x] += entering[x] * enters - leaving[x] * leaves
            if y < 0:
                continue
            slide(rows[0, layer], width, runs, totals, True)
            for x in range(0, width, LANES):
                mean = load(totals, x) * load(shares, x) * _share(y, radius, height)
                write(means[layer, y], x, 1, (mean,))


@inline
def _add(row: Floats, x: int, change: Lanes) -> None:
    store(row, x, load(row, x) + change)


@inline
def _move_down(sums: Floats, guide: Floats, source: Floats, y: int, radius: int) -> None:
    height, width = guide.shape
    new, old, enters, leaves = _edges(y, radius, height)
    for x in range(0, width, LANES):
        inside = smaller(larger((width - x) - lane_numbers(), 0), 1)
        more, less = inside * enters, inside * leaves
        # The guide is centred, to keep digits in the variance.
        g, p = (read(guide[new], x, 1)[0] - 0.5) * more, read(source[new], x, 1)[0] * more
        old_g, old_p = (read(guide[old], x, 1)[0] - 0.5) * less, read(source[old], x, 1)[0] * less
        _add(sums[0], radius + x, g - old_g)
        _add(sums[1], radius + x, p - old_p)
        _add(sums[2], radius + x, g * g - old_g * old_g)
        _add(sums[3], radius + x, g * p - old_g * old_p)


@kernel
def _box_regression(
    guide: Floats, source: Floats, eps: float, radius: int, runs: Runs, rows: Floats, lines: Floats
) -> None:
    height, width = guide.shape
    sums, totals, shares = rows[0], rows[1], rows[2, 0]
    for x in range(width):
        shares[x] = _share(x, radius, width)
    for y in range(-min(radius, height), height):
        _move_down(sums, guide, source, y, radius)
        if y < 0:
            continue
        for moment in range(4):
            slide(sums[moment], width, runs, totals[moment], True)
        for x in range(0, width, LANES):
            share = load(shares, x) * _share(y, radius, height)
            g, p = load(totals[0], x) * share, load(totals[1], x) * share
            variance = load(totals[2], x) * share - g * g
            a = (load(totals[3], x) * share - g * p) / (larger(variance, 0) + eps)
            write(lines[0, y], x, 1, (a,))
            write(lines[1, y], x, 1, (p - a * (g + 0.5),))
