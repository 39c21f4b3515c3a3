"""The default method's pass over a frame: walk its layout, and send each pixel through `Curves`."""

from collections.abc import Sequence
from functools import cache

from streamdehaze.correction import Bend, Curves
from streamdehaze.kernels.bands import in_bands
from streamdehaze.kernels.curves.bending import Units, bend_colour, bend_grey, green_of
from streamdehaze.kernels.curves.pairs import Pairs
from streamdehaze.kernels.curves.widening import Widened, new_rows
from streamdehaze.kernels.padding import padded
from streamdehaze.kernels.simd.fixed import scaled
from streamdehaze.kernels.simd.tracing import Buffer, Kernel, steps, traced
from streamdehaze.kernels.simd.values import Number, smaller, where
from streamdehaze.picture import Layout, Picture

_ROWS_AHEAD = 1
_CACHE_LINE = 64  # bytes


class CurvePass:
    """Applies `Curves` to frames of one size, layout and coding."""

    def __init__(self, picture: Picture, cell: int, bands: int) -> None:
        self._kernel, self._units = curves_kernel(picture.layout), tuple(Units.of(picture))
        self._rows = [new_rows(picture.width, cell, picture.layout.dtype) for _ in range(bands)]

    def apply(self, curves: Curves, source: Picture, target: Picture) -> None:
        """Write the corrected `source` to `target`, which shares no memory with it."""
        before, after = padded(source), padded(target)
        given = before.planes, after.planes, before.width, self._units, tuple(curves)

        def work(band: int, start: int, stop: int) -> None:
            self._kernel(*given, self._rows[band], start, stop)

        in_bands(work, -(-source.height // source.layout.chroma_height), len(self._rows))
        if after is not target:
            target.paste(after, 0, 0, target.width, target.height)


@cache
def curves_kernel(layout: Layout) -> Kernel:
    """Return the kernel for one layout. Its rows are those of chroma."""

    def curves(
        source: tuple[Buffer, ...],
        target: tuple[Buffer, ...],
        width: Number,
        unit_fields: tuple[Number, ...],
        curve_fields: tuple[Number, ...],
        rows: Buffer,
        start: Number,
        stop: Number,
    ) -> None:
        units, curves = Units(*unit_fields), Curves(*curve_fields)
        maps = Widened(curves, units, rows)
        walk = _Walk(layout, source, target, units, curves.darkest_share)
        span, odd = 2 * walk.pairs.lanes, width & 1
        for row in steps(start, stop):
            maps.move_to((row + 0.5) * layout.chroma_height)
            # The last vector overlaps the one before it. An odd row takes one more, which goes
            # first, so that only its last pixel remains.
            for offset in steps(-odd * span, width - odd, span):
                x = where(offset < 0, width - span, smaller(offset, width - odd - span))
                correct = walk.packed if layout.kind == "packed" else walk.yuv
                walk.prefetch(row, x)
                correct(row, x, maps.at(x >> 1, walk.pairs.lanes))

    return traced(curves, *layout)


class _Walk:
    """Corrects one vector of pairs."""

    def __init__(
        self,
        layout: Layout,
        source: Sequence[Buffer],
        target: Sequence[Buffer],
        units: Units,
        darkest_share: Number,
    ) -> None:
        self._layout, self._source, self._target, self._units = layout, source, target, units
        self._limits = darkest_share, units
        self.pairs = Pairs(layout.dtype, units.peak)

    def prefetch(self, row: Number, x: Number) -> None:
        """Ask for memory some rows ahead: the processor alone loses track at every page."""
        layout = self._layout
        for planes in self._source, self._target:
            for line in range(layout.chroma_height):
                ahead = planes[0][(row + _ROWS_AHEAD) * layout.chroma_height + line]
                for part in range(0, 2 * self.pairs.lanes * layout.channels, _CACHE_LINE):
                    ahead.prefetch(x * layout.channels + part)
            for plane in planes[1:]:
                plane[row + _ROWS_AHEAD].prefetch(x * (4 - len(planes)) // layout.chroma_width)

    def packed(self, row: Number, x: Number, bend: Bend) -> None:
        units = self._units
        channels = self.pairs.read(self._source[0][row], x, self._layout.channels)
        for side in 0, 1:
            colours = [channel[side] for channel in channels[:3]]
            if len(colours) == 1:
                colours = [bend_grey(colours[0], bend, *self._limits)]
            else:
                first, green, third = colours
                luma = green + scaled(first - green, units.first_weight)
                luma += scaled(third - green, units.third_weight)
                [luma], chroma = bend_colour(
                    [luma], (first - luma, third - luma), bend, *self._limits
                )
                colours = [luma + part for part in (chroma[0], green_of(chroma, units), chroma[1])]
            for channel, colour in zip(channels, colours, strict=False):  # alpha stays
                channel[side] = colour
        self.pairs.write(self._target[0][row], x, channels)

    def yuv(self, row: Number, x: Number, bend: Bend) -> None:
        units, down, luma_plane = self._units, self._layout.chroma_height, self._source[0]
        rows = [smaller(row * down + line, luma_plane.shape[0] - 1) for line in range(down)]
        lumas = [self.pairs.read(luma_plane[y], x)[0] for y in rows]
        us, vs = self._read_chroma(row, x)
        for index in range(len(us)):
            sides = (0, 1) if len(us) == 1 else (index,)
            sharers = [(line, side) for line in lumas for side in sides]
            chroma = (
                (us[index] - units.neutral) * units.first_per_u,
                (vs[index] - units.neutral) * units.third_per_v,
            )
            shared = [line[side] for line, side in sharers]
            bent, (blue, red) = bend_colour(shared, chroma, bend, *self._limits)
            for (line, side), luma in zip(sharers, bent, strict=True):
                line[side] = luma
            us[index] = scaled(blue, 1.0 / units.first_per_u) + units.neutral
            vs[index] = scaled(red, 1.0 / units.third_per_v) + units.neutral
        for y, line in zip(rows, lumas, strict=True):
            self.pairs.write(self._target[0][y], x, [line], in_range=True)
        self._write_chroma(row, x, us, vs)

    def _read_chroma(self, row: Number, x: Number) -> list[list[Number]]:
        """Return U and V: one vector of each if pairs share them, or else two."""
        lines, is_shared = (
            [plane[row] for plane in self._source[1:]],
            self._layout.chroma_width == 2,
        )
        if len(lines) == 1 and is_shared:
            return [[samples] for samples in self.pairs.read(lines[0], x)[0]]
        if len(lines) == 1:
            return self.pairs.read(lines[0], x, 2)
        if is_shared:
            return [[self.pairs.read_shared(line, x >> 1)] for line in lines]
        return [self.pairs.read(line, x)[0] for line in lines]

    def _write_chroma(self, row: Number, x: Number, us: list[Number], vs: list[Number]) -> None:
        lines, is_shared = (
            [plane[row] for plane in self._target[1:]],
            self._layout.chroma_width == 2,
        )
        if len(lines) == 1:
            self.pairs.write(lines[0], x, [us + vs] if is_shared else [us, vs])
            return
        for line, samples in zip(lines, (us, vs), strict=True):
            if is_shared:
                self.pairs.write_shared(line, x >> 1, samples[0])
            else:
                self.pairs.write(line, x, [samples])
