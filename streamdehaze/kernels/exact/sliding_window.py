"""Sums and minima over a sliding window along a row, inside other kernels.

A window is taken as some runs and a remainder: about 2·√side steps in place of `side`.
"""

import math
from typing import NamedTuple

from streamdehaze.kernels.simd.jit import inline
from streamdehaze.kernels.simd.lanes import LANES, Lanes, load, smaller, store
from streamdehaze.picture import Floats

_Four = tuple[Lanes, Lanes, Lanes, Lanes]

STRIDE = 4 * LANES  # four sums at once hide each other's latency; lines need this much to spare


class Runs(NamedTuple):
    """side = length·number + rest."""

    length: int
    number: int
    rest: int

    @classmethod
    def of(cls, side: int) -> "Runs":
        """Split a window."""
        length = math.isqrt(side)
        return cls(length, *divmod(side, length))


@inline
def slide(line: Floats, width: int, runs: Runs, result: Floats, summing: bool) -> None:
    """Put in `result` the sum, or the minimum, of the `width` windows along a padded line."""
    length, number, rest = runs
    for x in range(0, width + length * (number - 1), STRIDE):
        _put(result, x, fold(get_four(line, x), line, x + 1, length - 1, 1, summing))
    for x in range(0, width, STRIDE):  # in place: each window reads only from its own start on
        total = fold(get_four(result, x), result, x + length, number - 1, length, summing)
        _put(result, x, fold(total, line, x + number * length, rest, 1, summing))


@inline
def get_four(row: Floats, x: int) -> _Four:
    """Load a stride."""
    return load(row, x), load(row, x + LANES), load(row, x + 2 * LANES), load(row, x + 3 * LANES)


@inline
def _put(row: Floats, x: int, vectors: _Four) -> None:
    for index in range(4):
        store(row, x + index * LANES, vectors[index])


@inline
def fold(total: _Four, row: Floats, x: int, count: int, step: int, summing: bool) -> _Four:
    """Combine a stride with `count` others, `step` apart in a row."""
    a, b, c, d = total
    for tap in range(count):
        p, q, r, s = get_four(row, x + tap * step)
        if summing:
            a, b, c, d = a + p, b + q, c + r, d + s
        else:
            a, b, c, d = smaller(a, p), smaller(b, q), smaller(c, r), smaller(d, s)
    return a, b, c, d
