"""The published methods' pass over a frame: walk its layout, and correct every pixel."""

from collections.abc import Callable
from functools import cache

import numpy as np

from streamdehaze.correction import Correction
from streamdehaze.kernels.bands import in_bands
from streamdehaze.kernels.exact.enlarge import Grid, enlarged, prepare_row
from streamdehaze.kernels.exact.recovery import (
    Maps,
    Terms,
    recover_block,
    recover_rgb,
    terms_for,
    to_component,
    to_sample,
    tone_block,
    tone_rgb,
)
from streamdehaze.kernels.exact.weighted_sum import weighted_sum
from streamdehaze.kernels.simd.jit import inline, variant
from streamdehaze.kernels.simd.lanes import (
    LANES,
    prefetch,
    read,
    scratch,
    write,
)
from streamdehaze.picture import Array, Floats, Layout, Picture

_NO_CURVES = np.zeros((3, 2), np.float32)


def apply(
    correction: Correction,
    source: Picture,
    target: Picture,
    bands: int = 1,
) -> None:
    """Write the corrected `source` to `target`, which has the same size, layout and coding."""
    layout, coding = source.layout, source.coding
    order = [0, 1, 2] if layout.kind != "packed" else coding.to_rgb.argmax(axis=0).tolist()
    terms = terms_for(correction, source, order)
    curves = _NO_CURVES if correction.curves is None else correction.curves[order]
    veil = np.empty((4, *correction.keep.shape), np.float32)
    veil[0] = correction.keep
    for component, weights in enumerate(coding.from_rgb, 1):
        weighted_sum(weights, correction.veil, out=veil[component])
    run = _kernel(layout, correction.curves is not None, correction.guard_each_colour)
    columns = -(-source.width // layout.chroma_width)

    def work(_band: int, start: int, stop: int) -> None:
        grids = (
            Grid(correction.guided, correction.cell, scratch(2, 2, columns)),
            Grid(veil, correction.veil_cell, scratch(2, 4, columns)),
        )
        run(source.planes, target.planes, source.width, *grids, terms, curves, start, stop)

    in_bands(work, -(-source.height // layout.chroma_height), bands)


@inline
def _maps(guided: Grid, veil: Grid, weights: tuple[float, float], x: int) -> Maps:
    rows, weight = veil.rows, weights[1]
    return (
        enlarged(guided.rows, 0, x, weights[0]),
        enlarged(guided.rows, 1, x, weights[0]),
        enlarged(rows, 0, x, weight),
        (enlarged(rows, 1, x, weight), enlarged(rows, 2, x, weight), enlarged(rows, 3, x, weight)),
    )


@inline
def _prefetch(source: Array, target: Array, index: int) -> None:
    """Ask for memory two rows ahead: the processor alone loses track at every page."""
    prefetch(source, index + 2 * len(target))
    prefetch(target, index + 2 * len(target))


@cache
def _kernel(layout: Layout, curved: bool, each_colour: bool) -> Callable[..., None]:
    """Return the kernel for one layout. Its constants are folded in when it is compiled."""
    make = _packed_kernel if layout.kind == "packed" else _yuv_kernel
    return variant(*layout, curved, each_colour)(make(layout, curved, each_colour))


def _packed_kernel(layout: Layout, curved: bool, each_colour: bool) -> Callable[..., None]:
    channels = layout.channels

    def packed(
        source: tuple[Array],
        target: tuple[Array],
        width: int,
        guided: Grid,
        veil: Grid,
        terms: Terms,
        curves: Floats,
        start: int,
        stop: int,
    ) -> None:
        for row in range(start, stop):
            weights = (
                prepare_row(guided, row, row == start, 1, 1),
                prepare_row(veil, row, row == start, 1, 1),
            )
            before, after = source[0][row], target[0][row]
            for x in range(0, width, LANES):
                first, second, third, alpha = read(before, x, channels)
                pixel = (
                    to_component(first, terms, 0),
                    to_component(second, terms, 0),
                    to_component(third, terms, 0),
                )
                pixel = recover_rgb(pixel, _maps(guided, veil, weights, x), terms, each_colour)
                if curved:
                    pixel = tone_rgb(pixel, curves)
                first = to_sample(pixel[0], terms, 0)
                second, third = to_sample(pixel[1], terms, 0), to_sample(pixel[2], terms, 0)
                write(after, x, channels, (first, second, third, alpha))

    return packed


def _yuv_kernel(layout: Layout, curved: bool, each_colour: bool) -> Callable[..., None]:
    across, down, paired = layout.chroma_width, layout.chroma_height, layout.kind == "semiplanar"

    def yuv(
        source: tuple[Array, ...],
        target: tuple[Array, ...],
        width: int,
        guided: Grid,
        veil: Grid,
        terms: Terms,
        curves: Floats,
        start: int,
        stop: int,
    ) -> None:
        last = source[0].shape[0] - 1
        for row in range(start, stop):  # of chroma; the pixels that share it share the maps too
            weights = (
                prepare_row(guided, row, row == start, across, down),
                prepare_row(veil, row, row == start, across, down),
            )
            top = row * down
            bottom = min(top + 1, last) if down == 2 else top
            upper, lower = source[0][top, :width], source[0][bottom, :width]
            new_upper, new_lower = target[0][top], target[0][bottom]
            us, vs, new_us, new_vs = (
                source[1][row],
                source[-1][row],
                target[1][row],
                target[-1][row],
            )
            for x in range(0, (width + across - 1) // across, LANES):
                _prefetch(upper, new_upper, x * across)
                _prefetch(lower, new_lower, x * across)
                _prefetch(us, new_us, x * (1 + paired))
                _prefetch(vs, new_vs, x * (1 + paired))
                y0, y1, _, _ = read(upper, x, across)
                y2, y3, _, _ = read(lower, x, across) if down == 2 else (y0, y1, y0, y1)
                u, v = read(us, x, 2)[:2] if paired else (read(us, x, 1)[0], read(vs, x, 1)[0])
                y0, y1 = to_component(y0, terms, 0), to_component(y1, terms, 0)
                y2, y3 = to_component(y2, terms, 0), to_component(y3, terms, 0)
                block = (y0, y1, y2, y3), to_component(u, terms, 1), to_component(v, terms, 1)
                block = recover_block(block, _maps(guided, veil, weights, x), terms, each_colour)
                if curved:
                    block = tone_block(block, curves, terms)
                (y0, y1, y2, y3), u, v = block
                write(new_upper, x, across, (to_sample(y0, terms, 0), to_sample(y1, terms, 0)))
                if down == 2:
                    write(new_lower, x, across, (to_sample(y2, terms, 0), to_sample(y3, terms, 0)))
                u, v = to_sample(u, terms, 1), to_sample(v, terms, 1)
                if paired:
                    write(new_us, x, 2, (u, v))
                else:
                    write(new_us, x, 1, (u,))
                    write(new_vs, x, 1, (v,))

    return yuv
