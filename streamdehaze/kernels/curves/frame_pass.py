"""The default method's pass over a frame: walk its layout, and send each pixel through `Curves`."""

from functools import cache

from streamdehaze.correction import ALL_MAPS, BEND_MAPS, Curves
from streamdehaze.kernels.bands import in_bands
from streamdehaze.kernels.curves.bending import Units
from streamdehaze.kernels.curves.cleaning import clean_row
from streamdehaze.kernels.curves.history import History, new_history
from streamdehaze.kernels.curves.pairs import Pairs
from streamdehaze.kernels.curves.pixels import correct_packed, correct_yuv, write_colours, write_yuv
from streamdehaze.kernels.curves.rows import Rows, vectors_across
from streamdehaze.kernels.curves.widening import Widened, new_rows
from streamdehaze.kernels.padding import padded
from streamdehaze.kernels.simd.tracing import Buffer, Kernel, steps, traced
from streamdehaze.kernels.simd.values import Number
from streamdehaze.picture import Array, Layout, Picture

_COLOURS = Layout("packed", "uint8", 3)


def can_write_colours(source: Picture) -> bool:
    """Tell whether the pass can turn a picture into BGR or RGB: it can for ordinary 8-bit video."""
    layout = source.layout
    is_ordinary = layout.dtype == "uint8" and source.coding.transfer == "sdr"
    return is_ordinary and layout.chroma_width == 2 and source.width % 2 == 0


class CurvePass:
    """Applies `Curves` to frames of one size, layout and coding."""

    def __init__(self, picture: Picture, cell: int, bands: int) -> None:
        self._units = tuple(Units.of(picture))
        self._rows = [new_rows(picture.width, cell, picture.layout.dtype) for _ in range(bands)]
        self._history: tuple[Array, ...] = ()  # made when a frame is first denoised

    def apply(self, curves: Curves, source: Picture, target: Picture) -> None:
        """Write the corrected `source` to `target`, which shares no memory with it.

        The target has the source's layout or, where `can_write_colours`, three bytes a pixel.
        """
        order = ""
        if target.layout != source.layout:
            order = "rgb" if target.coding.to_rgb[0, 0] else "bgr"
        kernel = curves_kernel(source.layout, order, curves.noise > 0)
        before, after = padded(source), padded(target)
        if curves.noise and not self._history:
            self._history = (new_history(before),)
        history = self._history if curves.noise else ()
        given = before.planes, after.planes, history, before.width, self._units, tuple(curves)

        def work(band: int, start: int, stop: int) -> None:
            kernel(*given, self._rows[band], start, stop)

        in_bands(work, -(-source.height // source.layout.chroma_height), len(self._rows))
        if after is not target:
            target.paste(after, 0, 0, target.width, target.height)


@cache
def curves_kernel(layout: Layout, order: str = "", denoises: bool = False) -> Kernel:
    """Return the kernel for one layout. Its rows are those of chroma.

    With an `order` such as "bgr", it writes those colours in place of the YUV that it reads.
    """

    def curves(
        source: tuple[Buffer, ...],
        target: tuple[Buffer, ...],
        history: tuple[Buffer, ...],  # empty unless it denoises
        width: Number,
        unit_fields: tuple[Number, ...],
        curve_fields: tuple[Number, ...],
        rows: Buffer,
        start: Number,
        stop: Number,
    ) -> None:
        units, curves = Units(*unit_fields), Curves(*curve_fields)
        maps, pairs = (
            Widened(curves, units, rows, width, ALL_MAPS if denoises else BEND_MAPS),
            Pairs(layout.dtype, units.peak),
        )
        lines = layout.chroma_height
        for row in steps(start, stop):
            maps.move_to((row + 0.5) * lines)
            before = Rows(layout, source, pairs, row, lines)
            after = Rows(_COLOURS if order else layout, target, pairs, row, lines)
            if denoises:
                cleaned = History(layout, history[0][row], pairs)
                clean_row(before, cleaned, maps, pairs, width, curves.noise * units.white)
            for x in vectors_across(width, pairs):
                before.prefetch(x, whole_rows=denoises)
                after.prefetch(x)
                channels = before.read(x)
                if denoises:  # all but alpha comes from the history, and LLVM drops the other reads
                    cleaned.prefetch(x)
                    vectors = iter(cleaned.read(x))
                    channels = [[next(vectors, own) for own in group] for group in channels]
                curve = maps.at(x >> 1, pairs.lanes), curves.darkest_share, units
                if layout.kind == "packed":
                    correct_packed(channels, *curve)
                    after.write(0, x, channels)
                else:
                    *lumas, us, vs = channels
                    chromas = correct_yuv(lumas, us, vs, *curve)
                    if order:
                        write_colours(after, x, lumas, chromas, units, order)
                    else:
                        write_yuv(after, x, lumas, chromas, units)

    return traced(curves, *layout, order, denoises)
