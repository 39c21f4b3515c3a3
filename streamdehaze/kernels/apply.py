"""The second pass over a frame: apply a correction to every pixel.

The arithmetic, which `Correction` describes, is in `_lines`, `_gain`, `_unveil` and `_exposure`.
The two kernels only walk their layouts, packed and YUV.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from streamdehaze.correction import Correction
from streamdehaze.kernels.bands import in_bands
from streamdehaze.kernels.enlarge import Grid, enlarged, prepare_row
from streamdehaze.kernels.jit import inline, variant
from streamdehaze.kernels.lanes import (
    LANES,
    Lanes,
    larger,
    look_up,
    prefetch,
    read,
    scratch,
    smaller,
    write,
    zeros,
)
from streamdehaze.kernels.weigh import weigh
from streamdehaze.picture import Array, Box, Floats, Layout, Picture

_Triple = tuple[float, float, float]
_Pixel = tuple[Lanes, Lanes, Lanes]
_Maps = tuple[Lanes, Lanes, Lanes, _Pixel]  # a, b, keep, veil
_Lines = tuple[Lanes, Lanes, Lanes, Lanes]  # a, b, and the bases of t's two bounds
_Block = tuple[tuple[Lanes, Lanes, Lanes, Lanes], Lanes, Lanes]  # 2 × 2 lumas, U, V

_NO_CURVES = np.zeros((3, 2), np.float32)


class _Terms(NamedTuple):
    """What is the same for every pixel. "Colours" are R, G, B for YUV, else the components."""

    scale: _Triple  # component = sample * scale + shift
    shift: _Triple
    span: _Triple  # sample = component * span + zero
    zero: _Triple
    peak: float
    luma: _Triple  # weights of the colours
    red_v: float  # the four entries of a YUV matrix that are neither 0 nor 1
    green_u: float
    green_v: float
    blue_u: float
    t_min: float
    shadow_top: float  # t >= shadow_top - min(colour * shadow_slopes)
    shadow_slopes: _Triple
    shadow_slope: float  # the same for luma
    highlight_base: float  # t >= highlight_base + highlight_slope * brightness
    highlight_slope: float
    lift: float


def apply(
    correction: Correction,
    source: Picture,
    target: Picture,
    spared: Sequence[Box] = (),
    bands: int = 1,
) -> None:
    """Write the corrected `source` to `target`, which has the same size, layout and coding."""
    layout, coding = source.layout, source.coding
    order = [0, 1, 2] if layout.kind != "packed" else coding.to_rgb.argmax(axis=0).tolist()
    terms = _terms(correction, source, order)
    curves = _NO_CURVES if correction.curves is None else correction.curves[order]
    veil = np.empty((4, *correction.keep.shape), np.float32)
    veil[0] = correction.keep
    for component, weights in enumerate(coding.from_rgb, 1):
        weigh(weights, correction.veil, out=veil[component])
    run = _kernel(layout, correction.curves is not None, correction.guard_each_colour)
    columns = -(-source.width // layout.chroma_width)

    def work(start: int, stop: int) -> None:
        grids = (
            Grid(correction.guided, correction.cell, scratch(2, 2, columns)),
            Grid(veil, correction.veil_cell, scratch(2, 4, columns)),
        )
        run(source.planes, target.planes, source.width, *grids, terms, curves, start, stop)

    in_bands(work, -(-source.height // layout.chroma_height), bands)
    for box in spared:
        target.paste(source, *box)


def _terms(correction: Correction, picture: Picture, order: list[int]) -> _Terms:
    coding, packed = picture.coding, picture.layout.kind == "packed"
    airlight, luma = correction.airlight.tolist(), coding.luma.tolist()
    unbounded = min(airlight) == 0 or (packed and correction.clips_rgb)
    top, depth = (0.0, 0.0) if unbounded else map(float, correction.shadow_line)
    rounding = 0.0 if picture.layout.dtype == "float32" else 0.5
    (_, _, red_v), (_, green_u, green_v), (_, blue_u, _) = coding.to_rgb.tolist()

    def triple(value: Callable[[int], float]) -> _Triple:
        return value(0), value(1), value(2)

    return _Terms(
        triple(lambda i: 1 / coding.span[i]),
        triple(lambda i: -coding.zero[i] / coding.span[i]),
        coding.span,
        triple(lambda i: coding.zero[i] + rounding),
        coding.peak,
        triple(lambda i: luma[order[i]]),
        red_v,
        green_u,
        green_v,
        blue_u,
        float(correction.t_min),
        top,
        triple(lambda i: depth / max(airlight[order[i]], 1e-3)),
        depth / max(float(coding.luma @ correction.airlight), 1e-3),
        float(correction.highlight_line[0]),
        float(correction.highlight_line[1]),
        float(correction.lift),
    )


@inline
def _colours(pixel: _Pixel, terms: _Terms, yuv: bool) -> _Pixel:
    if not yuv:
        return pixel
    y, u, v = pixel
    return y + v * terms.red_v, y + (u * terms.green_u + v * terms.green_v), y + u * terms.blue_u


@inline
def _luma(pixel: _Pixel, terms: _Terms, yuv: bool) -> Lanes:
    if yuv:
        return pixel[0]
    return pixel[0] * terms.luma[0] + pixel[1] * terms.luma[1] + pixel[2] * terms.luma[2]


@inline
def _lines(pixel: _Pixel, a: Lanes, b: Lanes, terms: _Terms, yuv: bool, each: bool) -> _Lines:
    """Return t and its bounds as lines in luma, for this pixel and those that share its chroma."""
    luma = _luma(pixel, terms, yuv)
    red, green, blue = _colours(pixel, terms, yuv)
    slopes = terms.shadow_slopes
    darkest = smaller(smaller(red * slopes[0], green * slopes[1]), blue * slopes[2])
    shadow_base = terms.shadow_top - darkest + terms.shadow_slope * luma
    highlight_base = zeros() + terms.highlight_base
    if each:
        highlight_base += (larger(larger(red, green), blue) - luma) * terms.highlight_slope
    return a, b, shadow_base, highlight_base


@inline
def _gain(luma: Lanes, lines: _Lines, terms: _Terms) -> Lanes:
    """1/t − 1."""
    a, b, shadow_base, highlight_base = lines
    floor = larger(
        shadow_base - terms.shadow_slope * luma, highlight_base + terms.highlight_slope * luma
    )
    t = larger(larger(a * luma + b, terms.t_min), floor)
    return larger(1 / t - 1, 0)


@inline
def _unveil(component: Lanes, keep: Lanes, veil: Lanes, gain: Lanes) -> Lanes:
    return component + (keep * component - veil) * gain


@inline
def _exposure(luma: Lanes, terms: _Terms) -> Lanes:
    return larger(1 + terms.lift - terms.lift * luma, 1)


@inline
def _recover_rgb(pixel: _Pixel, maps: _Maps, terms: _Terms, each: bool) -> _Pixel:
    a, b, keep, veil = maps
    gain = _gain(_luma(pixel, terms, False), _lines(pixel, a, b, terms, False, each), terms)
    clear = (
        _unveil(pixel[0], keep, veil[0], gain),
        _unveil(pixel[1], keep, veil[1], gain),
        _unveil(pixel[2], keep, veil[2], gain),
    )
    exposure = _exposure(_luma(clear, terms, False), terms)
    return clear[0] * exposure, clear[1] * exposure, clear[2] * exposure


@inline
def _recover_luma(luma: Lanes, lines: _Lines, maps: _Maps, terms: _Terms) -> _Pixel:
    """Return the new luma, and the gain and exposure that its chroma needs."""
    gain = _gain(luma, lines, terms)
    clear = _unveil(luma, maps[2], maps[3][0], gain)
    exposure = _exposure(clear, terms)
    return clear * exposure, gain, exposure


@inline
def _recover_block(block: _Block, maps: _Maps, terms: _Terms, each: bool) -> _Block:
    """Four lumas and their chroma. Where fewer share it, the compiler drops the repeats."""
    (y0, y1, y2, y3), u, v = block
    a, b, keep, veil = maps
    lines = _lines((y0, u, v), a, b, terms, True, each)
    p0, p1 = _recover_luma(y0, lines, maps, terms), _recover_luma(y1, lines, maps, terms)
    p2, p3 = _recover_luma(y2, lines, maps, terms), _recover_luma(y3, lines, maps, terms)
    _, gain, exposure = _mean(p0, p1, p2, p3)
    u, v = _unveil(u, keep, veil[1], gain), _unveil(v, keep, veil[2], gain)
    return (p0[0], p1[0], p2[0], p3[0]), u * exposure, v * exposure


@inline
def _mean(p0: _Pixel, p1: _Pixel, p2: _Pixel, p3: _Pixel) -> _Pixel:
    return (
        (p0[0] + p1[0] + p2[0] + p3[0]) * 0.25,
        (p0[1] + p1[1] + p2[1] + p3[1]) * 0.25,
        (p0[2] + p1[2] + p2[2] + p3[2]) * 0.25,
    )


@inline
def _curve(table: Floats, value: Lanes) -> Lanes:
    inside = smaller(larger(value, 0), 1)
    return look_up(table, inside * (len(table) - 1) + 0.5) + (value - inside)  # HDR passes white


@inline
def _tone_rgb(pixel: _Pixel, curves: Floats) -> _Pixel:
    return _curve(curves[0], pixel[0]), _curve(curves[1], pixel[1]), _curve(curves[2], pixel[2])


@inline
def _tone_yuv(pixel: _Pixel, curves: Floats, terms: _Terms) -> _Pixel:
    toned = _tone_rgb(_colours(pixel, terms, True), curves)
    luma = _luma(toned, terms, False)
    return luma, (toned[2] - luma) / terms.blue_u, (toned[0] - luma) / terms.red_v


@inline
def _tone_block(block: _Block, curves: Floats, terms: _Terms) -> _Block:
    (y0, y1, y2, y3), u, v = block
    p0, p1 = _tone_yuv((y0, u, v), curves, terms), _tone_yuv((y1, u, v), curves, terms)
    p2, p3 = _tone_yuv((y2, u, v), curves, terms), _tone_yuv((y3, u, v), curves, terms)
    _, u, v = _mean(p0, p1, p2, p3)
    return (p0[0], p1[0], p2[0], p3[0]), u, v


@inline
def _component(sample: Lanes, terms: _Terms, index: int) -> Lanes:
    return sample * terms.scale[index] + terms.shift[index]


@inline
def _sample(component: Lanes, terms: _Terms, index: int) -> Lanes:
    return smaller(larger(component * terms.span[index] + terms.zero[index], 0), terms.peak)


@inline
def _maps(guided: Grid, veil: Grid, weights: tuple[float, float], x: int) -> _Maps:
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
    name = *layout, curved, each_colour
    channels, across, down = layout.channels, layout.chroma_width, layout.chroma_height
    paired = layout.kind == "semiplanar"

    def packed(
        source: tuple[Array],
        target: tuple[Array],
        width: int,
        guided: Grid,
        veil: Grid,
        terms: _Terms,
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
                    _component(first, terms, 0),
                    _component(second, terms, 0),
                    _component(third, terms, 0),
                )
                pixel = _recover_rgb(pixel, _maps(guided, veil, weights, x), terms, each_colour)
                if curved:
                    pixel = _tone_rgb(pixel, curves)
                first = _sample(pixel[0], terms, 0)
                second, third = _sample(pixel[1], terms, 0), _sample(pixel[2], terms, 0)
                write(after, x, channels, (first, second, third, alpha))

    def yuv(
        source: tuple[Array, ...],
        target: tuple[Array, ...],
        width: int,
        guided: Grid,
        veil: Grid,
        terms: _Terms,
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
                y0, y1 = _component(y0, terms, 0), _component(y1, terms, 0)
                y2, y3 = _component(y2, terms, 0), _component(y3, terms, 0)
                block = (y0, y1, y2, y3), _component(u, terms, 1), _component(v, terms, 1)
                block = _recover_block(block, _maps(guided, veil, weights, x), terms, each_colour)
                if curved:
                    block = _tone_block(block, curves, terms)
                (y0, y1, y2, y3), u, v = block
                write(new_upper, x, across, (_sample(y0, terms, 0), _sample(y1, terms, 0)))
                if down == 2:
                    write(new_lower, x, across, (_sample(y2, terms, 0), _sample(y3, terms, 0)))
                u, v = _sample(u, terms, 1), _sample(v, terms, 1)
                if paired:
                    write(new_us, x, 2, (u, v))
                else:
                    write(new_us, x, 1, (u,))
                    write(new_vs, x, 1, (v,))

    return variant(*name)(packed) if layout.kind == "packed" else variant(*name)(yuv)
