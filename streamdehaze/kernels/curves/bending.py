"""The arithmetic that `Curves` describes, for fixed-point numbers and floats alike."""

from collections.abc import Sequence
from typing import NamedTuple

from streamdehaze.correction import BRIGHTEST_SHARE, SAFE_MARGIN, STEEPEST_END, Bend
from streamdehaze.kernels.curves.pairs import full_scale
from streamdehaze.kernels.simd.fixed import excess, scaled
from streamdehaze.kernels.simd.values import Number, clamp, larger, smaller
from streamdehaze.picture import Picture

Chroma = tuple[Number, Number]  # the first and the third colour, less luma: blue and red in YUV

_CHROMA_SHARE = 0.75  # of the room to black or white by which each chroma may grow


class Units(NamedTuple):
    """What a frame's samples mean, on a scale where `pairs.full_scale` is 1."""

    peak: float  # the largest sample, as it is stored
    black: float
    white: float  # above black
    neutral: float  # U and V of grey
    first_per_u: float
    third_per_v: float
    first_weight: float  # in luma
    third_weight: float
    red_is_first: int  # 1 or 0

    @classmethod
    def of(cls, picture: Picture) -> "Units":
        """Return the units of a picture."""
        coding = picture.coding
        scale, ratio = (
            full_scale(picture.layout.dtype, coding.peak),
            coding.span[0] / coding.span[1],
        )
        red, _, blue = coding.luma.tolist()
        red_is_first = picture.layout.kind == "packed" and bool(coding.to_rgb[0, 0])
        return cls(
            coding.peak,
            coding.zero[0] / scale,
            coding.span[0] / scale,
            coding.zero[1] / scale,
            (2 - 2 * blue) * ratio,
            (2 - 2 * red) * ratio,
            *((red, blue) if red_is_first else (blue, red)),
            int(red_is_first),
        )


def green_of(chroma: Chroma, units: Units) -> Number:
    """Return green less luma."""
    per_green = -1.0 / (1 - units.first_weight - units.third_weight)
    first, third = chroma
    return scaled(first, units.first_weight * per_green) + scaled(
        third, units.third_weight * per_green
    )


def bend_grey(luma: Number, bend: Bend, darkest_share: Number, units: Units) -> Number:
    """Return the new luma of a pixel that has no chroma. Lumas are as stored, with their black."""
    return _bent(luma, bend, darkest_share, units, *_safe_range(units))


def bend_colour(
    lumas: Sequence[Number], chroma: Chroma, bend: Bend, darkest_share: Number, units: Units
) -> tuple[list[Number], Chroma]:
    """Return the new lumas of pixels that share their chroma, and the new chroma."""
    darkest, brightest = _safe_range(units)
    headroom = excess(brightest, _mean(lumas))  # lamps have none, and so keep their colour
    least, most = headroom * -STEEPEST_END, headroom * STEEPEST_END
    # A tint takes a colour towards grey, but never past it.
    first, third = (
        colour - clamp(colour, larger(smaller(tint, 0), least), smaller(larger(tint, 0), most))
        for colour, tint in zip(chroma, (bend.blue_tint, bend.red_tint), strict=True)
    )
    # Between these lumas, all three colours stay in the safe range.
    colours = first, third, green_of((first, third), units)
    lowest, highest = darkest - smaller(*colours), excess(brightest, larger(*colours))
    bent = [_bent(luma, bend, darkest_share, units, lowest, highest) for luma in lumas]
    mean = _mean(bent)
    room = scaled(smaller(excess(mean, lowest), excess(highest, mean)), _CHROMA_SHARE)
    first, third = (
        colour + clamp(colour * bend.colour_gain, -room, room) for colour in (first, third)
    )
    return bent, (first, third)


def _safe_range(units: Units) -> tuple[Number, Number]:
    return units.black + SAFE_MARGIN * units.white, units.black + (1 - SAFE_MARGIN) * units.white


def _bent(
    luma: Number, bend: Bend, darkest_share: Number, units: Units, lowest: Number, highest: Number
) -> Number:
    light, below, above = excess(luma, units.black), excess(luma, lowest), excess(highest, luma)
    change = smaller(light * bend.gain + bend.offset, light * STEEPEST_END)
    least = larger(scaled(below, -darkest_share), above * -STEEPEST_END)
    return luma + larger(smaller(change, scaled(above, BRIGHTEST_SHARE)), least)


def _mean(numbers: Sequence[Number]) -> Number:
    return scaled(_total(numbers), 1 / len(numbers)) if len(numbers) > 1 else numbers[0]


def _total(numbers: Sequence[Number]) -> Number:
    """Add by halves, which need not wait for each other."""
    half = len(numbers) // 2
    return _total(numbers[:half]) + _total(numbers[half:]) if half else numbers[0]
