"""The first pass over a frame: the mean colour of each quarter of each cell of a grid.

Rows are added up as they lie in memory, so that interleaved channels are taken apart only once for
several rows. Bytes are added as 16-bit words, of which a vector holds twice as many as of floats.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.kernels.simd.fixed import WORDS
from streamdehaze.kernels.simd.packing import sums_of_byte_pairs, sums_of_pairs, unwoven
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
    BYTE,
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


class _Strip(NamedTuple):
    """What is read of one plane for a row of quarters."""

    rows: list[Buffer]
    ahead: Number  # samples from each row to its like in the next strip
    columns: Number
    group: Number  # of columns in a quarter
    channels: int

    def prefetch(self, sample: Number) -> None:
        """Ask for a place in the next strip: the processor alone loses track at every page."""
        for row in self.rows:
            row.part(self.ahead).prefetch(sample)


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
        for row in steps(start, stop, step):
            for half in steps(0, 2):
                components: list[tuple[Buffer, Number]] = []
                strips = []
                for plane, (channels, across, down) in zip(planes, shapes, strict=True):
                    columns, height = (width + across - 1) // across, cell // (2 * down)
                    top, group = (2 * row + half) * height, cell // (2 * across)
                    ahead = height * (1 + half * 2 * (step - 1)) * plane.shape[1]
                    strip = _Strip(_rows_of(plane, top, height), ahead, columns, group, channels)
                    strips.append(strip)
                    totals = [lines[len(components) + index] for index in range(min(channels, 3))]
                    if channels == 1 and plane.element == BYTE:
                        with when(group > 1):
                            _add_up_by_pairs(strip, lines, 2 * pitch, totals[0])
                        with when(group < 2):
                            _add_up(strip, lines, 2 * pitch, totals)
                    else:
                        _add_up(strip, lines, 2 * pitch, totals)
                    components += [(line, 1.0 / (ROWS_A_QUARTER * group)) for line in totals]
                targets = quarters.part(((2 * half) * rows + row) * pitch, 12, rows * pitch)
                _write_colours((components * 3)[:3], matrix, targets, pitch, strips[0])

    return traced(thumbnail, *layout)


def _rows_of(plane: Buffer, top: Number, height: Number) -> list[Buffer]:
    """Return `ROWS_A_QUARTER` of `height` rows. The last row repeats below the plane."""
    middles = [(2 * part + 1) * height // (2 * ROWS_A_QUARTER) for part in range(ROWS_A_QUARTER)]
    return [plane[smaller(top + y, plane.shape[0] - 1)] for y in middles]


def _add_up(strip: _Strip, lines: Buffer, wanted: Number, totals: list[Buffer]) -> None:
    """Write the sums of `wanted` quarters to `totals`, which has a line for each colour."""
    channels = strip.channels
    summed_as = WORD if strip.rows[0].element == BYTE else FLOAT
    own = [lines[3 + index].seen_as(summed_as) for index in range(len(totals))]
    sums = own[0] if channels == 1 else lines[6].seen_as(summed_as)
    for start, vectors in _vectors(strip, strip.columns * channels):
        sums.store(start, sum(vector.to(summed_as, signed=False) for vector in vectors))
    if channels > 1:
        _split(sums, strip.columns, channels, own)
    for line, target in zip(own, totals, strict=True):
        last = line.load(strip.columns - 1, 0)
        _add_columns(line, strip.columns, last, strip.group, wanted, target)


def _add_up_by_pairs(strip: _Strip, lines: Buffer, wanted: Number, totals: Buffer) -> None:
    """The same in half the steps, for one channel of bytes and quarters of two columns or more."""
    sums, pairs = lines[3].seen_as(WORD), strip.columns >> 1
    for start, vectors in _vectors(strip, 2 * pairs):
        sums.store(start >> 1, sum(map(sums_of_byte_pairs, vectors)))
    last = sum(row[strip.columns - 1].to(WORD, signed=False) for row in strip.rows)
    _add_columns(sums, pairs, 2 * last, strip.group >> 1, wanted, totals)


def _vectors(strip: _Strip, samples: Number) -> Iterator[tuple[Number, list[Number]]]:
    """Yield, at run time, where each vector of the first samples starts, and each row's vector."""
    for x in steps(0, samples, WORDS):
        start = smaller(x, samples - WORDS)  # the last vector overlaps the one before
        strip.prefetch(start)
        yield start, [row.load(start, WORDS) for row in strip.rows]


def _split(sums: Buffer, columns: Number, channels: int, lines: list[Buffer]) -> None:
    lanes = LANES if sums.element == FLOAT else WORDS
    for x in steps(0, columns, lanes):
        strands = unwoven(sums.load(x * channels, lanes * channels), channels)
        for line, strand in zip(lines, strands, strict=False):  # alpha has no line
            line.store(x, strand)


def _add_columns(
    line: Buffer, columns: Number, beyond: Number, group: Number, wanted: Number, totals: Buffer
) -> None:
    """Write `wanted` sums of groups of a line, continued by `beyond`, to `totals` as floats."""
    for x in steps(columns, wanted * group, LANES):
        line.store(x, as_value(beyond, line.element, LANES))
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
    strip: _Strip,
) -> None:
    for x in steps(0, pitch, LANES):
        # Adding up asks for more at once than memory can take on. Here it would stand idle.
        strip.prefetch(x * (2 * strip.group * strip.channels))
        for side in 0, 1:
            sums = [line.load(2 * x, 2 * LANES).every(2, side) for line, _ in components]
            for colour, (*weights, value) in enumerate(matrix):
                for total, weight, (_, share) in zip(sums, weights, components, strict=True):
                    value += total * (weight * share)
                targets[4 * colour + side].store(x, clamp(value, 0, 1))
