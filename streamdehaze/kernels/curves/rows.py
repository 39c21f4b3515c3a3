"""Walk a frame's rows inside a traced kernel, whatever its layout, a vector of pairs at a time."""

from collections.abc import Iterator, Sequence

from streamdehaze.kernels.curves.pairs import Pairs
from streamdehaze.kernels.simd.packing import mean_of_four
from streamdehaze.kernels.simd.tracing import Buffer, steps
from streamdehaze.kernels.simd.values import Number, smaller, where
from streamdehaze.picture import Layout

_AHEAD = 4096  # pixels: two rows of 1080p. A constant, since it then takes no register
_CACHE_LINE = 64  # bytes


def vectors_across(width: Number, pairs: Pairs) -> Iterator[Number]:
    """Yield the first pixel of each vector of a row, at run time.

    The last vector overlaps the one before it. An odd row takes one more, which goes first, so that
    only its last pixel remains.
    """
    span, odd = 2 * pairs.lanes, width & 1
    for offset in steps(-odd * span, width - odd, span):
        yield where(offset < 0, width - span, smaller(offset, width - odd - span))


class Rows:
    """The pixels of a frame that share one row of chroma. Make it outside the loop along them."""

    def __init__(
        self, layout: Layout, planes: Sequence[Buffer], pairs: Pairs, row: Number, count: int
    ) -> None:
        """Find row number `row` of chroma, and the `count` rows of the first plane that it has."""
        self._layout, self._pairs, self._is_shared = layout, pairs, layout.chroma_width == 2
        first, last = planes[0], planes[0].shape[0] - 1
        self._lines = [first[smaller(row * count + line, last)] for line in range(count)]
        self._chroma = [plane[row] for plane in planes[1:]]
        self._pitch = first.shape[1]
        self.is_inner = (row > 0) & (row * count + count - 1 < last)  # with rows above and below

    def prefetch(self, x: Number, *, whole_rows: bool = False) -> None:
        """Ask for memory that lies ahead: the processor alone loses track at every page.

        With `whole_rows` it is all that cleaning the next rows will read, which it does in a rush.
        """
        layout = self._layout
        ahead = self._pitch * (len(self._lines) + 1) if whole_rows else _AHEAD * layout.channels
        for line in self._lines:
            for part in range(0, 2 * self._pairs.lanes * layout.channels, _CACHE_LINE):
                line.prefetch(x * layout.channels + (ahead + part))
        for line in self._chroma:
            start = (x * 2 if len(self._chroma) == 1 else x) >> int(self._is_shared)
            line.prefetch(start + _AHEAD // 2)

    def read(self, x: Number) -> list[list[Number]]:
        """Return each packed channel, or the lumas of each row and then U and V.

        Each is a vector of left and one of right pixels, or a single one where they share it.
        """
        channels = self._layout.channels
        groups = [group for line in self._lines for group in self._pairs.read(line, x, channels)]
        return groups + self._read_chroma(x) if self._chroma else groups

    def samples(self, x: Number) -> list[Number]:
        """Return the vectors of `read` in one list, without alpha."""
        return self._without_alpha(self.read(x))

    def means_around(self, x: Number) -> list[Number]:
        """Return, for the `samples` of the first plane, the means of their four neighbours.

        Call it only if the rows are `is_inner`. The first and the last pixel get nonsense.
        """
        channels, groups = self._layout.channels, []
        count, ways = 2 * self._pairs.lanes * channels, (channels, self._pitch)
        for line in self._lines:
            starts = [x * channels + way * sign for way in ways for sign in (-1, 1)]
            mean = mean_of_four(*(line.load(start, count) for start in starts))
            groups += self._pairs.split(mean, channels)
        return self._without_alpha(groups)

    def write(
        self, line: int, x: Number, channels: Sequence[Sequence[Number]], gain: Number = 1.0
    ) -> None:
        """Store the channels of a row of the first plane.

        The curves keep luma in its range, so only colours are clipped.
        """
        is_luma = self._layout.kind != "packed"
        self._pairs.write(self._lines[line], x, channels, in_range=is_luma, gain=gain)

    def write_chroma(self, x: Number, us: list[Number], vs: list[Number]) -> None:
        """Store U and V as `read` gives them."""
        lines, pairs = self._chroma, self._pairs
        if len(lines) == 1:
            pairs.write(lines[0], x, [us + vs] if self._is_shared else [us, vs])
            return
        for line, samples in zip(lines, (us, vs), strict=True):
            if self._is_shared:
                pairs.write_shared(line, x >> 1, samples[0])
            else:
                pairs.write(line, x, [samples])

    def _read_chroma(self, x: Number) -> list[list[Number]]:
        """Return U and V: one vector of each if pairs share them, or else two."""
        lines, pairs = self._chroma, self._pairs
        if len(lines) == 1 and self._is_shared:
            return [[samples] for samples in pairs.read(lines[0], x)[0]]
        if len(lines) == 1:
            return pairs.read(lines[0], x, 2)
        if self._is_shared:
            return [[pairs.read_shared(line, x >> 1)] for line in lines]
        return [pairs.read(line, x)[0] for line in lines]

    def _without_alpha(self, groups: list[list[Number]]) -> list[Number]:
        colours = groups[:3] if self._layout.kind == "packed" else groups
        return [vector for group in colours for vector in group]
