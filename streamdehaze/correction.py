"""What an estimate of the haze hands to the kernel that removes it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamdehaze.picture import Floats

EVERYWHERE = 1 << 30  # the cell of a map that has one value for the whole frame

# The bounds of `Curves`.
MOST_GAIN = 6.0  # of `Bend.gain`, and of `Bend.offset` either way; fixed point holds no more
SAFE_MARGIN = 0.02  # next to black and white, into which no colour is pushed
BRIGHTEST_SHARE = 0.65  # of its way to that margin that a pixel is brightened at most
STEEPEST_END = 3  # times its distance from black or white that a pixel may move away from it


class Bend(NamedTuple):
    """One cell's curve, or maps or vectors of them. All zeros change nothing."""

    blue_tint: Any  # taken off blue less luma, but never past grey
    red_tint: Any
    offset: Any  # luma changes by gain·luma + offset
    gain: Any
    colour_gain: Any  # the share by which the chroma that is left grows


# In `Curves.maps`: those of `Bend`, and after them the two for denoising.
GAIN_MAP, BEND_MAPS = Bend._fields.index("gain"), len(Bend._fields)
PAST_SHARE_MAP, AROUND_SHARE_MAP, ALL_MAPS = range(BEND_MAPS, BEND_MAPS + 3)


class Curves(NamedTuple):
    """The default method's recipe for one frame: a tone curve and a colour shift for each cell.

    A curve is a straight line, which turns towards black and white at its ends. So a small lamp
    stays white and a wire black, though their cell was fitted to the fog around them, and no
    colour is driven out of the gamut. The maps are enlarged bilinearly.

    With a `noise`, each pixel is first blended with the pixels around it and with its own past, by
    the shares in two more maps.
    """

    maps: Floats  # (ALL_MAPS, rows, pitch); without a `noise`, only BEND_MAPS are read
    columns: int
    cell: int  # pixels each way: a power of two, from 4 up
    darkest_share: float  # of its darkest colour above the margin that a pixel loses at most
    noise: float = 0.0  # a pixel's standard deviation, where white is 1; 0 for no denoising


@dataclass(frozen=True)
class Correction:
    """A published method's recipe for one frame, which is worked out exactly for each pixel.

    With `Y` a pixel's luma, `I` its colour, and the maps enlarged to the frame's size:

        t = a·Y + b, kept within its bounds
        J = I + (keep·I − veil)·(1/t − 1)

    With `keep` 1 and `veil` the airlight `A`, that is the textbook's `J = (I − A)/t + A`. A
    strength below 1 scales both.
    """

    airlight: Floats  # red, green, blue
    guided: Floats  # (2, rows, columns): a and b
    cell: int  # pixels a value of `guided`, each way
    keep: Floats  # (rows, columns)
    veil: Floats  # (3, rows, columns)
    veil_cell: int  # pixels a value of `keep` and `veil`, each way
    t_min: float
    # (top, depth): t >= top − depth·min(I/A), which keeps YUV's dark channels above black.
    shadow_line: tuple[float, float] = (1.0, 1.0)
    # (base, slope): t >= base + slope·Y, which keeps what is brighter than `A` from burning out.
    highlight_line: tuple[float, float] = (0.0, 0.0)
    guard_each_colour: bool = False  # that line takes the brightest channel in place of Y
    curves: Floats | None = None  # (3, levels): a last tone curve for red, green and blue

    def weakened(self, share: float) -> "Correction":
        """Return the correction that changes each pixel `share` times as much."""
        if share == 1:
            return self
        curves = self.curves
        if curves is not None:
            straight = np.linspace(0, 1, curves.shape[1], dtype=np.float32)
            curves = straight + share * (curves - straight)
        return replace(self, keep=self.keep * share, veil=self.veil * share, curves=curves)
