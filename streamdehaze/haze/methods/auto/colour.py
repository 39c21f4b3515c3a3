"""The default method's colours: the veil's tint comes off, and the things' own colours come back.

A chroma is blue and red, each less luma. A tint is a chroma over its luma.
"""

from streamdehaze.haze.cells import Cells
from streamdehaze.haze.methods.auto.conditions import Conditions
from streamdehaze.kernels.grid.filters import blurred
from streamdehaze.kernels.grid.maps import Grid
from streamdehaze.kernels.simd.values import (
    Number,
    blend,
    clamp,
    larger,
    ramp,
    smaller,
    square_root,
)

_Pair = tuple[Number, Number]

_AROUND = 0.16  # of the short side: the radius of a cell's surroundings
_CAST_SHARE = 0.6  # of a cast that comes off; with all of it, dust would look like a grey print
_NIGHT_SHARE = 0.6  # of that, where lamps give the colour

# Each is a ramp from none to all.
_LIKELY_CAST = 0.15, 0.5  # the model's verdict
_VISIBLE_TINT = 0.03, 0.14
_HEAVY_TINT = 0.08, 0.35  # under which the things' own colours are too uncertain to enlarge
_CLIPPED_TINT = 0.4, 0.75  # at which a channel nears 0, and the hue no longer follows the light's
_SAME_HUE = 0.6, 0.9  # the cosine between two tints
_STANDS_OUT = 0.008, 0.04  # chroma against that of the surroundings
_COLOURED = 0.03, 0.1  # chroma against that of the haze


def colour_maps(
    grid: Grid,
    cells: Cells,
    base: Number,
    lit: Number,
    full_gain: Number,
    level: Number,
    conditions: Conditions,
) -> list[Number]:
    """Return the two tints and the colour gain of `Bend`, for a `base` that has become `lit`."""
    luma = cells.luma
    chroma = cells.colour[2] - luma, cells.colour[0] - luma
    brightness, blue, red = blurred(grid, [luma, *chroma], grid.span(_AROUND))
    around = blue / (brightness + 0.01), red / (brightness + 0.01)
    tint = _tint_of_the_haze(around, level, conditions)
    heaviness = _size(tint)

    # A slight tint, multiplied by the gain, is a cast: it would turn a grey road brown.
    coloured = larger(
        ramp(_size(_less(chroma, around, luma)), *_STANDS_OUT),
        ramp(_size(_less(chroma, tint, luma)), *_COLOURED),
    )
    gain = full_gain * coloured * (1 - 0.9 * ramp(heaviness, *_HEAVY_TINT))

    # Take so much tint off that a surface of the haze's hue keeps `kept` of it after the gain.
    share = (
        _CAST_SHARE * blend(1, _NIGHT_SHARE, conditions.glow) * ramp(conditions.strength, 0, 0.5)
    )
    kept = 1 - share * ramp(conditions.cast, *_LIKELY_CAST) * ramp(heaviness, *_VISIBLE_TINT)
    dimming = smaller(lit / (base + 1e-3), 1)
    amount = smaller(base, 1.3 * level) * (1 - kept * dimming / (1 + gain))

    # Where a channel is clipped, and in coloured lights, only fade the colour and keep its hue.
    along = clamp(_dot(tint, chroma) / (_dot(chroma, chroma) + 1e-4), 0, 1.0 / (base + 0.02))
    clipped = ramp(_size(chroma) / (luma + 0.02), *_CLIPPED_TINT)
    taken = [blend(t, own * along, clipped) * amount for t, own in zip(tint, chroma, strict=True)]
    return blurred(grid, [*taken, gain], 1)


def _tint_of_the_haze(around: _Pair, level: Number, conditions: Conditions) -> _Pair:
    """Return the airlight's tint, or the surroundings' in lamplight and where dust gives it."""
    red, _, blue = conditions.airlight
    airlight = blue / level - 1, red / level - 1
    lengths = square_root(_dot(airlight, airlight) * _dot(around, around) + 1e-7)
    in_dust = ramp(conditions.cast, 0.3, 0.8) * ramp(_dot(airlight, around) / lengths, *_SAME_HUE)
    local = larger(in_dust, conditions.glow)
    return blend(airlight[0], around[0], local), blend(airlight[1], around[1], local)


def _less(chroma: _Pair, tint: _Pair, luma: Number) -> _Pair:
    return chroma[0] - tint[0] * luma, chroma[1] - tint[1] * luma


def _size(pair: _Pair) -> Number:
    return larger(abs(pair[0]), abs(pair[1]))


def _dot(first: _Pair, second: _Pair) -> Number:
    return first[0] * second[0] + first[1] * second[1]
