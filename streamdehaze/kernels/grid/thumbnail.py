"""The first pass over a frame: the mean colour of each quarter of each cell of a grid.

Rows are added up as they lie in memory, so that interleaved channels are taken apart only once for
several rows. Bytes are added as 16-bit words, of which a vector holds twice as many as of floats.
"""

from functools import cache

from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.kernels.simd.fixed import WORDS
from streamdehaze.kernels.simd.packing import sums_of_pairs, unwoven
from streamdehaze.kernels.simd.processor import LANES
from streamdehaze.kernels.simd.tracing import (
    Buffer,
    Kernel,
    Variable,
    as_long_as,
    steps,
    traced,
    when,
)
from streamdehaze.kernels.simd.values import (
    FLOAT,
    INDEX,
    WORD,
    Number,
    as_value,
    clamp,
    smaller,
)
from streamdehaze.picture import Coding, Floats, Layout

QUARTER_MAPS = 12  # red, green and blue, each for the top left, top right, bottom left and right
ROWS_A_QUARTER = 4  # that are read, evenly spread; more would change nothing that is seen


def new_lines(pitch: int, cell: int) -> Floats:
    """Return one thread's scratch memory: two lines for each component, and four to add in."""
    return new_maps(1, 10, max(pitch * cell, 2 * WORDS) + WORDS).reshape(10, -1)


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
        summed_as = WORD if layout.dtype == "uint8" else FLOAT
        for row in steps(start, stop, step):
            for half in steps(0, 2):
                components: list[tuple[Buffer, Number]] = []
                for plane, (channels, across, down) in zip(planes, shapes, strict=True):
                    columns, height = (width + across - 1) // across, cell // (2 * down)
                    top, group = (2 * row + half) * height, cell // (2 * across)
                    ahead = height * (1 + half * 2 * (step - 1)) * plane.shape[1]
                    own = [lines[3 + index].seen_as(summed_as) for index in range(min(channels, 3))]
                    sums = own[0] if channels == 1 else lines[6].seen_as(summed_as)
                    _add_rows(plane, top, height, columns * channels, ahead, sums)
                    if channels > 1:
                        _split(sums, columns, channels, own)
                    for line in own:
                        totals = lines[len(components)]
                        _add_columns(line, columns, group, 2 * pitch, totals)
                        components.append((totals, 1.0 / (ROWS_A_QUARTER * group)))
                targets = quarters.part(((2 * half) * rows + row) * pitch, 12, rows * pitch)
                _write_colours((components * 3)[:3], matrix, targets, pitch)

    return traced(thumbnail, *layout)


def _add_rows(
    plane: Buffer, top: Number, height: Number, samples: Number, ahead: Number, sums: Buffer
) -> None:
    """Add up `ROWS_A_QUARTER` of `height` rows. The last row repeats below the plane."""
    middles = [(2 * part + 1) * height // (2 * ROWS_A_QUARTER) for part in range(ROWS_A_QUARTER)]
    rows = [plane[smaller(top + y, plane.shape[0] - 1)] for y in middles]
    for x in steps(0, samples, WORDS):
        start = smaller(x, samples - WORDS)  # the last vector overlaps the one before
        for row in rows:
            row.part(ahead).prefetch(start)  # the processor alone loses track at every page
        first, *rest = (row.load(start, WORDS).to(sums.element, signed=False) for row in rows)
        sums.store(start, sum(rest, first))


def _split(sums: Buffer, columns: Number, channels: int, lines: list[Buffer]) -> None:
    lanes = LANES if sums.element == FLOAT else WORDS
    for x in steps(0, columns, lanes):
        strands = unwoven(sums.load(x * channels, lanes * channels), channels)
        for line, strand in zip(lines, strands, strict=False):  # alpha has no line
            line.store(x, strand)


def _add_columns(
    line: Buffer, columns: Number, group: Number, wanted: Number, totals: Buffer
) -> None:
    """Write `wanted` sums of groups of a line to `totals`, as floats. Its last value repeats."""
    last = as_value(line.load(columns - 1, 0), line.element, LANES)
    for x in steps(columns, wanted * group, LANES):
        line.store(x, last)
    with when(group < 2):
        for x in steps(0, wanted, LANES):
            totals.store(x, line.load(x, LANES).to(FLOAT))
    with when(group > 1):
        length = Variable(wanted * group >> 1, INDEX)
        _add_neighbours(line, length.value, totals)
        with as_long_as(lambda: length.value > wanted):
            length.value >>= 1
            _add_neighbours(totals, length.value, totals)


def _add_neighbours(line: Buffer, count: Number, totals: Buffer) -> None:
    for x in steps(0, count, LANES):
        pairs = line.load(2 * x, 2 * LANES)
        if line.element == FLOAT:
            totals.store(x, pairs.every(2) + pairs.every(2, 1))
        else:
            totals.store(x, sums_of_pairs(pairs).to(FLOAT))


def _write_colours(
    components: list[tuple[Buffer, Number]],
    matrix: tuple[tuple[Number, ...], ...],
    targets: Buffer,
    pitch: Number,
) -> None:
    for x in steps(0, pitch, LANES):
        for side in 0, 1:
            sums = [line.load(2 * x, 2 * LANES).every(2, side) for line, _ in components]
            for colour, (*weights, value) in enumerate(matrix):
                for total, weight, (_, share) in zip(sums, weights, components, strict=True):
                    value += total * (weight * share)
                targets[4 * colour + side].store(x, clamp(value, 0, 1))
