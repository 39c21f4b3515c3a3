"""Send a vector of pairs through its curves, from what a layout stores to what it stores."""

from collections.abc import Sequence

from streamdehaze.correction import Bend
from streamdehaze.kernels.curves.bending import Chroma, Units, bend_colour, bend_grey, green_of
from streamdehaze.kernels.curves.rows import Rows
from streamdehaze.kernels.simd.fixed import scaled
from streamdehaze.kernels.simd.values import Number

Pair = list[Number]  # the left pixels, and the right

_WHITE = 255 / 256  # of a byte of red, green or blue, on the scale of `Units`


def correct_packed(channels: list[Pair], bend: Bend, darkest_share: Number, units: Units) -> None:
    """Correct grey or three colours in place. Alpha stays."""
    for side in 0, 1:
        colours = [channel[side] for channel in channels[:3]]
        if len(colours) == 1:
            colours = [bend_grey(colours[0], bend, darkest_share, units)]
        else:
            first, green, third = colours
            luma = green + scaled(first - green, units.first_weight)
            luma += scaled(third - green, units.third_weight)
            chroma = first - luma, third - luma
            [luma], chroma = bend_colour([luma], chroma, bend, darkest_share, units)
            colours = [luma + part for part in (chroma[0], green_of(chroma, units), chroma[1])]
        for channel, colour in zip(channels, colours, strict=False):
            channel[side] = colour


def correct_yuv(
    lumas: list[Pair],
    us: Sequence[Number],
    vs: Sequence[Number],
    bend: Bend,
    darkest_share: Number,
    units: Units,
) -> list[Chroma]:
    """Correct the lumas of each row in place. Return the new chroma for each of `us` and `vs`."""
    chromas = []
    for index, (u, v) in enumerate(zip(us, vs, strict=True)):
        sides = (0, 1) if len(us) == 1 else (index,)
        sharers = [(line, side) for line in lumas for side in sides]
        chroma = (u - units.neutral) * units.first_per_u, (v - units.neutral) * units.third_per_v
        shared = [line[side] for line, side in sharers]
        bent, chroma = bend_colour(shared, chroma, bend, darkest_share, units)
        for (line, side), luma in zip(sharers, bent, strict=True):
            line[side] = luma
        chromas.append(chroma)
    return chromas


def write_yuv(
    target: Rows, x: Number, lumas: list[Pair], chromas: list[Chroma], units: Units
) -> None:
    """Store the results of `correct_yuv` in the layout that they came from."""
    for line, pair in enumerate(lumas):
        target.write(line, x, [pair])
    us = [scaled(blue, 1.0 / units.first_per_u) + units.neutral for blue, _ in chromas]
    vs = [scaled(red, 1.0 / units.third_per_v) + units.neutral for _, red in chromas]
    target.write_chroma(x, us, vs)


def write_colours(
    target: Rows, x: Number, lumas: list[Pair], chromas: list[Chroma], units: Units, order: str
) -> None:
    """Store the results of `correct_yuv` as bytes in an order such as "bgr", at full range."""
    less_luma = [
        {"b": blue, "g": green_of((blue, red), units), "r": red}
        for blue, red in (chromas[0], chromas[-1])
    ]
    for line, pair in enumerate(lumas):
        channels = [
            [pair[side] + (less_luma[side][colour] - units.black) for side in (0, 1)]
            for colour in order
        ]
        target.write(line, x, channels, gain=_WHITE / units.white)
