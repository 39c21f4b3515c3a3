"""The first pass over a frame: reduce it to an RGB thumbnail."""

from collections.abc import Callable
from functools import cache

import numpy as np

from streamdehaze.kernels.bands import in_bands
from streamdehaze.kernels.memory import empty
from streamdehaze.kernels.simd.jit import inline, kernel, variant
from streamdehaze.kernels.simd.lanes import (
    LANES,
    larger,
    load,
    prefetch,
    read,
    scratch,
    smaller,
    store,
    write,
)
from streamdehaze.picture import Array, Floats, Picture

_CACHED_PIXELS = 50_000  # of a large thumbnail are converted while they are still in the cache


def shrink(picture: Picture, cell: int, bands: int = 1) -> Floats:
    """Return the mean colour of each `cell` × `cell` block, as (3, rows, columns) from 0 to 1.

    The last row and column of the picture are repeated to fill the blocks at its edges.
    """
    layout, coding = picture.layout, picture.coding
    rows, columns = -(-picture.height // cell), -(-picture.width // cell)
    thumbnail = empty((3, rows, columns))
    shared = layout.chroma_width, layout.chroma_height
    if layout.kind == "packed":
        jobs = [(layout.channels, (1, 1), thumbnail)]
    elif layout.kind == "semiplanar":
        jobs = [(1, (1, 1), thumbnail), (2, shared, thumbnail[1:])]
    else:
        jobs = [(1, (1, 1), thumbnail), (1, shared, thumbnail[1:]), (1, shared, thumbnail[2:])]
    matrix: Floats = np.divide(coding.to_rgb, coding.span, dtype=np.float32)
    offset = -matrix @ np.array(coding.zero, np.float32)
    chunk = _CACHED_PIXELS // columns + 1

    def work(_band: int, start: int, stop: int) -> None:
        lines = scratch(3, (columns + 2) * cell)
        for top in range(start, stop, chunk):
            bottom = min(top + chunk, stop)
            for plane, (channels, (across, down), means) in zip(picture.planes, jobs, strict=True):
                average = _averager(layout.dtype, channels)
                width = -(-picture.width // across)
                average(plane, width, cell, across, down, lines, means, top, bottom)
            if layout.kind == "packed" and layout.channels == 1:
                thumbnail[1:, top:bottom] = thumbnail[0, top:bottom]
            _to_rgb(thumbnail.reshape(3, -1), matrix, offset, top * columns, bottom * columns)

    in_bands(work, rows, bands)
    return thumbnail


@cache
def _averager(dtype: str, channels: int) -> Callable[..., None]:
    """Return the kernel that averages one plane, whose samples each cover `across` × `down`."""
    colours = min(channels, 3)

    @variant(dtype, channels)
    def average(
        plane: Array,
        width: int,
        cell: int,
        across: int,
        down: int,
        lines: Floats,
        means: Floats,
        start: int,
        stop: int,
    ) -> None:
        height = (cell + down - 1) // down
        last = plane.shape[0] - 1
        for row in range(start, stop):
            top = row * cell // down
            if cell == across == 1:  # nothing to add up
                for x in range(0, width, LANES):
                    samples = read(plane[top], x, channels)
                    for colour in range(colours):
                        write(means[colour, row], x, 1, (samples[colour],))
                continue
            for y in range(top, top + height, 2):  # two rows at a time halve the traffic in sums
                upper, lower = plane[min(y, last)], plane[min(y + 1, last)]
                both = np.float32(y + 1 < top + height)
                for x in range(0, width, LANES):
                    prefetch(upper, 2 * (len(upper) + x * channels))
                    above, below = read(upper, x, channels), read(lower, x, channels)
                    for colour in range(colours):
                        total = above[colour] + below[colour] * both
                        if y > top:
                            total += load(lines[colour], x)
                        store(lines[colour], x, total)
            for colour in range(colours):
                _average_across(lines[colour], width, cell, across, height, means[colour, row])

    return average


@inline
def _average_across(
    sums: Floats, width: int, cell: int, across: int, height: int, means: Floats
) -> None:
    """Finish a row of means from the sums of `height` rows."""
    columns = means.shape[0]
    taps = (cell + across - 1) // across
    weight = np.float32(1 / (taps * height))
    for x in range(width, (columns - 1) * cell // across + taps):
        sums[x] = sums[width - 1]
    if cell % across == 0:
        cell, across = cell // across, 1
    while cell % 2 == 0:  # neighbours add up a vector at a time
        cell //= 2
        taps = cell
        for x in range(0, columns * cell, LANES):
            even, odd, _, _ = read(sums, x, 2)
            store(sums, x, even + odd)
    if cell == across == 1:
        for x in range(0, columns, LANES):
            write(means, x, 1, (read(sums, x, 1)[0] * weight,))
        return
    for x in range(0, columns * cell // across + 1, LANES):  # a sum from every place on...
        total = load(sums, x)
        for tap in range(1, taps):
            total += load(sums, x + tap)
        store(sums, x, total * weight)
    for column in range(columns):  # ...of which few are wanted; `across` is 1 or 2
        means[column] = sums[np.uint64(column * cell >> across - 1)]


@kernel
def _to_rgb(planes: Floats, matrix: Floats, offset: Floats, start: int, stop: int) -> None:
    for x in range(0, stop - start, LANES):
        first = read(planes[0, start:stop], x, 1)[0]
        second = read(planes[1, start:stop], x, 1)[0]
        third = read(planes[2, start:stop], x, 1)[0]
        for colour in range(3):
            row = matrix[colour]
            value = first * row[0] + second * row[1] + third * row[2] + offset[colour]
            write(planes[colour, start:stop], x, 1, (smaller(larger(value, 0), 1),))
