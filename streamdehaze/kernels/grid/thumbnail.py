"""The first pass over a frame: the mean colour of each quarter of each cell of a grid.

Rows are added up as they lie in memory, so that interleaved channels are taken apart only once for
several rows, and as floats, which every processor shuffles well.
"""

from functools import cache

from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.kernels.simd.fixed import WORDS
from streamdehaze.kernels.simd.processor import LANES
from streamdehaze.kernels.simd.tracing import Buffer, Kernel, Variable, as_long_as, steps, traced
from streamdehaze.kernels.simd.values import (
    FLOAT,
    INDEX,
    WORD,
    Number,
    as_value,
    clamp,
    larger,
    smaller,
)
from streamdehaze.picture import Coding, Floats, Layout

QUARTER_MAPS = 12  # red, green and blue, each for the top left, top right, bottom left and right
ROWS_A_QUARTER = 4  # that are read at most, evenly spread; more would change nothing that is seen


def new_lines(pitch: int, cell: int) -> Floats:
    """Return the scratch memory for one thread: a line for each component, and four for sums."""
    return new_maps(1, 7, max(pitch * cell, 2 * WORDS) + WORDS).reshape(7, -1)


def colour_matrix(coding: Coding) -> tuple[tuple[float, ...], ...]:
    """Return, for red, green and blue, the weights of three samples and an offset."""
    weights = coding.to_rgb.astype(float) / coding.span
    return tuple((*row, -float(weights[i] @ coding.zero)) for i, row in enumerate(weights.tolist()))


@cache
def thumbnail_kernel(layout: Layout) -> Kernel:
    """Return the kernel for one layout.

    It fills the rows `start` to `stop`, `step` apart, of `quarters`. The cell's side is a power of
    two from 4 up, and no plane's rows may be shorter than `WORDS` samples.
    """
    shared = layout.chroma_width, layout.chroma_height
    # For each plane: its channels, and the pixels that one sample covers, across and down.
    shapes = {
        "packed": [(layout.channels, 1, 1)],
        "planar": [(1, 1, 1), (1, *shared), (1, *shared)],
        "semiplanar": [(1, 1, 1), (2, *shared)],
    }[layout.kind]

    def thumbnail(
        planes: tuple[Buffer, ...],
        width: Number,
        cell: Number,
        matrix: tuple[tuple[Number, ...], ...],
        lines: Buffer,
        quarters: Buffer,
        start: Number,
        stop: Number,
        step: Number,
    ) -> None:
        _, rows, pitch = quarters.shape
        for row in steps(start, stop, step):
            for half in steps(0, 2):
                components: list[tuple[Buffer, Number]] = []
                for plane, (channels, across, down) in zip(planes, shapes, strict=True):
                    columns, height = (width + across - 1) // across, cell // (2 * down)
                    own = [lines[len(components) + index] for index in range(min(channels, 3))]
                    sums = own[0] if channels == 1 else lines[3]
                    ahead = height * (1 + half * 2 * (step - 1)) * plane.shape[1]
                    count = _add_rows(
                        plane, (2 * row + half) * height, height, columns * channels, ahead, sums
                    )
                    if channels > 1:
                        _split(sums, columns, channels, own)
                    _add_columns(own, columns, cell // (2 * across), 2 * pitch)
                    components += [(line, 1.0 / (count * cell // (2 * across))) for line in own]
                targets = quarters.part(((2 * half) * rows + row) * pitch, 12, rows * pitch)
                _write_colours((components * 3)[:3], matrix, targets, pitch)

    return traced(thumbnail, *layout)


def _add_rows(
    plane: Buffer, top: Number, height: Number, samples: Number, ahead: Number, sums: Buffer
) -> Number:
    """Add up some of `height` rows, and return how many. The last row repeats below the plane."""
    stride = larger(height // ROWS_A_QUARTER, 1)
    is_bytes = plane.element != FLOAT and plane.element.width == 8
    element = WORD if is_bytes else FLOAT
    for x in steps(0, samples, WORDS):
        start = smaller(x, samples - WORDS)  # the last vector overlaps the one before
        total = Variable(0, element, WORDS)
        for y in steps(top + stride // 2, top + height, stride):
            row = plane[smaller(y, plane.shape[0] - 1)]
            row.prefetch(start + ahead)  # the processor alone loses track at every page
            total.value += row.load(start, WORDS).to(element, signed=False)
        sums.store(start, total.value.to(FLOAT))
    return height // stride


def _split(sums: Buffer, columns: Number, channels: int, lines: list[Buffer]) -> None:
    for x in steps(0, columns, LANES):
        samples = sums.load(x * channels, LANES * channels)
        for channel, line in enumerate(lines):
            line.store(x, samples.every(channels, channel))


def _add_columns(lines: list[Buffer], columns: Number, group: Number, wanted: Number) -> None:
    """Turn the start of each line into `wanted` sums of groups. Its last value repeats."""
    for line in lines:
        last = as_value(line[columns - 1], FLOAT, LANES)
        for x in steps(columns, wanted * group, LANES):
            line.store(x, last)
    length = Variable(wanted * group, INDEX)
    with as_long_as(lambda: length.value > wanted):
        length.value >>= 1
        for x in steps(0, length.value, LANES):
            for line in lines:
                pairs = line.load(2 * x, 2 * LANES)
                line.store(x, pairs.every(2) + pairs.every(2, 1))


def _write_colours(
    components: list[tuple[Buffer, Number]],
    matrix: tuple[tuple[Number, ...], ...],
    targets: Buffer,
    pitch: Number,
) -> None:
    for x in steps(0, pitch, LANES):
        for side in 0, 1:
            means = [
                line.load(2 * x, 2 * LANES).every(2, side) * share for line, share in components
            ]
            for colour, (*weights, offset) in enumerate(matrix):
                value = sum((m * w for m, w in zip(means, weights, strict=True)), offset)
                targets[4 * colour + side].store(x, clamp(value, 0, 1))
