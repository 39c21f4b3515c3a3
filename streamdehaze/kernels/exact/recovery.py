"""The arithmetic that `Correction` describes, on vectors of pixels, for every layout."""

from collections.abc import Callable
from typing import NamedTuple

from streamdehaze.correction import Correction
from streamdehaze.kernels.simd.jit import inline
from streamdehaze.kernels.simd.lanes import Lanes, larger, look_up, smaller, zeros
from streamdehaze.picture import Floats, Picture

_Triple = tuple[float, float, float]
_Pixel = tuple[Lanes, Lanes, Lanes]
Maps = tuple[Lanes, Lanes, Lanes, _Pixel]  # a, b, keep, veil
_Lines = tuple[Lanes, Lanes, Lanes, Lanes]  # a, b, and the bases of t's two bounds
_Block = tuple[tuple[Lanes, Lanes, Lanes, Lanes], Lanes, Lanes]  # 2 × 2 lumas, U, V


class Terms(NamedTuple):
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


def terms_for(correction: Correction, picture: Picture, order: list[int]) -> Terms:
    """Return the terms for a picture whose components are the colours in `order`."""
    coding, packed = picture.coding, picture.layout.kind == "packed"
    airlight, luma = correction.airlight.tolist(), coding.luma.tolist()
    unbounded = min(airlight) == 0 or packed  # RGB is clipped instead, as in the textbook
    top, depth = (0.0, 0.0) if unbounded else map(float, correction.shadow_line)
    rounding = 0.0 if picture.layout.dtype == "float32" else 0.5
    (_, _, red_v), (_, green_u, green_v), (_, blue_u, _) = coding.to_rgb.tolist()

    def triple(value: Callable[[int], float]) -> _Triple:
        return value(0), value(1), value(2)

    return Terms(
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
    )


@inline
def _colours(pixel: _Pixel, terms: Terms, yuv: bool) -> _Pixel:
    if not yuv:
        return pixel
    y, u, v = pixel
    return y + v * terms.red_v, y + (u * terms.green_u + v * terms.green_v), y + u * terms.blue_u


@inline
def _luma(pixel: _Pixel, terms: Terms, yuv: bool) -> Lanes:
    if yuv:
        return pixel[0]
    return pixel[0] * terms.luma[0] + pixel[1] * terms.luma[1] + pixel[2] * terms.luma[2]


@inline
def _lines(pixel: _Pixel, a: Lanes, b: Lanes, terms: Terms, yuv: bool, each: bool) -> _Lines:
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
def _gain(luma: Lanes, lines: _Lines, terms: Terms) -> Lanes:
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
def recover_rgb(pixel: _Pixel, maps: Maps, terms: Terms, each: bool) -> _Pixel:
    """Correct pixels of three colours."""
    a, b, keep, veil = maps
    gain = _gain(_luma(pixel, terms, False), _lines(pixel, a, b, terms, False, each), terms)
    return (
        _unveil(pixel[0], keep, veil[0], gain),
        _unveil(pixel[1], keep, veil[1], gain),
        _unveil(pixel[2], keep, veil[2], gain),
    )


@inline
def _recover_luma(luma: Lanes, lines: _Lines, maps: Maps, terms: Terms) -> tuple[Lanes, Lanes]:
    """Return the new luma, and the gain that its chroma needs."""
    gain = _gain(luma, lines, terms)
    return _unveil(luma, maps[2], maps[3][0], gain), gain


@inline
def recover_block(block: _Block, maps: Maps, terms: Terms, each: bool) -> _Block:
    """Four lumas and their chroma. Where fewer share it, the compiler drops the repeats."""
    (y0, y1, y2, y3), u, v = block
    a, b, keep, veil = maps
    lines = _lines((y0, u, v), a, b, terms, True, each)
    p0, p1 = _recover_luma(y0, lines, maps, terms), _recover_luma(y1, lines, maps, terms)
    p2, p3 = _recover_luma(y2, lines, maps, terms), _recover_luma(y3, lines, maps, terms)
    gain = (p0[1] + p1[1] + p2[1] + p3[1]) * 0.25
    u, v = _unveil(u, keep, veil[1], gain), _unveil(v, keep, veil[2], gain)
    return (p0[0], p1[0], p2[0], p3[0]), u, v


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
def tone_rgb(pixel: _Pixel, curves: Floats) -> _Pixel:
    """Send pixels through the tone curves."""
    return _curve(curves[0], pixel[0]), _curve(curves[1], pixel[1]), _curve(curves[2], pixel[2])


@inline
def _tone_yuv(pixel: _Pixel, curves: Floats, terms: Terms) -> _Pixel:
    toned = tone_rgb(_colours(pixel, terms, True), curves)
    luma = _luma(toned, terms, False)
    return luma, (toned[2] - luma) / terms.blue_u, (toned[0] - luma) / terms.red_v


@inline
def tone_block(block: _Block, curves: Floats, terms: Terms) -> _Block:
    """Send blocks through the tone curves, by way of RGB."""
    (y0, y1, y2, y3), u, v = block
    p0, p1 = _tone_yuv((y0, u, v), curves, terms), _tone_yuv((y1, u, v), curves, terms)
    p2, p3 = _tone_yuv((y2, u, v), curves, terms), _tone_yuv((y3, u, v), curves, terms)
    _, u, v = _mean(p0, p1, p2, p3)
    return (p0[0], p1[0], p2[0], p3[0]), u, v


@inline
def to_component(sample: Lanes, terms: Terms, index: int) -> Lanes:
    """Scale a sample so that black is 0 and white is 1."""
    return sample * terms.scale[index] + terms.shift[index]


@inline
def to_sample(component: Lanes, terms: Terms, index: int) -> Lanes:
    """Invert `to_component`, within the range of a sample."""
    return smaller(larger(component * terms.span[index] + terms.zero[index], 0), terms.peak)
