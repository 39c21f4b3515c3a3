"""Mean, minimum and maximum over a square window. Each takes one map or a stack of them."""

import math

import numpy as np

from streamdehaze.kernels.jit import inline, kernel
from streamdehaze.kernels.lanes import LANES, Lanes, load, read, scratch, smaller, store, write
from streamdehaze.picture import Floats


def box_mean(maps: Floats, radius: int) -> Floats:
    """Return the mean within `radius`. At the edges the window holds fewer values."""
    stack = _stack(maps)
    means = np.empty_like(stack)
    height, width = stack.shape[1:]
    radius = min(radius, max(height, width))
    _box_mean(
        stack,
        radius,
        math.isqrt(2 * radius + 1),
        np.empty(width),
        scratch(3, width + 2 * radius),
        means,
    )
    return means.reshape(maps.shape)


def minimum(maps: Floats, side: int) -> Floats:
    """Return the minimum over `side` × `side`. An even window reaches further up and left."""
    return _extreme(maps, side, 1.0)


def maximum(maps: Floats, side: int) -> Floats:
    """Return the maximum over the window of `minimum`."""
    return _extreme(maps, side, -1.0)


def _extreme(maps: Floats, side: int, sign: float) -> Floats:
    stack = _stack(maps)
    result = np.empty_like(stack)
    _minimum(stack, side, math.isqrt(side), sign, scratch(2, stack.shape[2] + side), result)
    return result.reshape(maps.shape)


def _stack(maps: Floats) -> Floats:
    return np.ascontiguousarray(maps, np.float32).reshape(-1, *maps.shape[-2:])


@inline
def _fold(total: Lanes, row: Floats, x: int, count: int, step: int, summing: bool) -> Lanes:
    for tap in range(count):
        value = load(row, x + tap * step)
        total = total + value if summing else smaller(total, value)
    return total


@inline
def _gather_runs(line: Floats, length: int, run: int, runs: Floats, summing: bool) -> None:
    """A window is some runs and a remainder: about 2·√side steps in place of `side`."""
    for x in range(0, length, LANES):
        store(runs, x, _fold(load(line, x), line, x + 1, run - 1, 1, summing))


@inline
def _window(
    line: Floats, runs: Floats, x: int, run: int, count: int, rest: int, summing: bool
) -> Lanes:
    total = _fold(load(runs, x), runs, x + run, count - 1, run, summing)
    return _fold(total, line, x + count * run, rest, 1, summing)


@kernel
def _box_mean(
    stack: Floats, radius: int, run: int, columns: Floats, lines: Floats, means: Floats
) -> None:
    layers, height, width = stack.shape
    line, runs, shares = lines[0], lines[1], lines[2]
    inside = line[radius : radius + width]
    count, rest = divmod(2 * radius + 1, run)
    for x in range(width):
        shares[x] = 1 / (min(x + radius, width - 1) - max(x - radius, 0) + 1)
    for layer in range(layers):
        for x in range(width):
            columns[x] = 0  # float64, so that the running sums do not drift
        for y in range(-min(radius, height), height):
            ahead = y + min(radius, height)
            entering, leaving = (
                stack[layer, min(ahead, height - 1)],
                stack[layer, max(y - radius - 1, 0)],
            )
            enters, leaves = np.float64(ahead < height), np.float64(y > radius)
            for x in range(width):
                columns[x] += entering[x] * enters - leaving[x] * leaves
                inside[x] = columns[x]
            if y < 0:
                continue
            _gather_runs(line, width + 2 * radius + 1 - run, run, runs, True)
            share = 1 / (min(y + radius, height - 1) - max(y - radius, 0) + 1)
            for x in range(0, width, LANES):
                total = _window(line, runs, x, run, count, rest, True)
                write(means[layer, y], x, 1, (total * load(shares, x) * share,))


@kernel
def _minimum(
    stack: Floats, side: int, run: int, sign: float, lines: Floats, result: Floats
) -> None:
    layers, height, width = stack.shape
    line, runs = lines[0], lines[1]
    before = side // 2
    count, rest = divmod(side, run)
    for x in range(len(line)):
        line[x] = np.inf
    for layer in range(layers):
        for y in range(height):
            top, bottom = max(y - before, 0), min(y - before + side, height)
            for x in range(0, width, LANES):
                at = max(min(x, width - LANES), 0)  # overlap the last vector: partial ones are slow
                least = read(stack[layer, top], at, 1)[0] * sign
                for row in range(top + 1, bottom):
                    least = smaller(least, read(stack[layer, row], at, 1)[0] * sign)
                store(line, before + at, least)
            _gather_runs(line, width + side - run, run, runs, False)
            for x in range(0, width, LANES):
                at = max(min(x, width - LANES), 0)
                least = _window(line, runs, at, run, count, rest, False)
                write(result[layer, y], at, 1, (least * sign,))
