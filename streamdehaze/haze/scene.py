"""The small view of a frame that the default method and the haze reading work on."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamdehaze.kernels.extremes import maximum, minimum
from streamdehaze.kernels.nearest import nearest_valid
from streamdehaze.kernels.pool import pool
from streamdehaze.picture import Array, Floats

_THUMBNAIL_SIDE = 135  # pixels on the short side; haze is smooth, so more shows nothing new

WIDE = 0.22  # of the short side: wider than captions, lamps, the sun and most vehicles
_WHITE = 0.9  # in every channel
_STANDS_OUT = 0.25  # above the surroundings
_MARGIN = 5  # the window that takes in a white thing's soft edge and the slope beside it


def thumbnail_cell(width: int, height: int) -> int:
    """Return how many pixels, each way, one pixel of the thumbnail stands for."""
    return max(round(min(width, height) / _THUMBNAIL_SIDE), 1)


class Thumbnail(NamedTuple):
    """A frame, reduced or not, as red, green and blue from 0 to 1."""

    image: Floats  # (3, rows, columns)
    valid: Array | None  # False in black bars and ignored regions; None where there are none
    cell: int  # pixels of the frame a pixel, each way
    luma_weights: Floats


@dataclass(frozen=True)
class Scene:
    """Maps at half the thumbnail's size, with values from 0 to 1."""

    colour: Floats  # (3, rows, columns): mean red, green and blue
    least: Floats  # (3, rows, columns): the least of each in the thumbnail
    luma: Floats
    slope: Floats  # luma's steepest step between pixels of the thumbnail
    valid: Array | None
    stand_ins: Array | None  # flat indices that replace white things by what is next to them
    samples: Array  # flat indices of an even quarter of the valid places, or their stand-ins
    cell: int
    luma_weights: Floats

    @classmethod
    def of(cls, thumbnail: Thumbnail) -> "Scene":
        """Sum up a thumbnail."""
        image, valid, cell, weights = thumbnail
        maps = pool(image, weights)
        valid = valid[::2, ::2] if valid is not None and valid[::4, ::4].any() else None
        things = _white_things(maps[:3].min(axis=0))
        stand_ins = None if things is None else nearest_valid(~things)
        places = np.arange(maps[0].size).reshape(maps[0].shape) if stand_ins is None else stand_ins
        samples = places[::2, ::2].ravel() if valid is None else places[::2, ::2][valid[::2, ::2]]
        return cls(
            maps[:3], maps[3:6], maps[6], maps[7], valid, stand_ins, samples, 2 * cell, weights
        )

    def without_white_things(self) -> "Scene":
        """Return the scene with captions, lamps and the like painted over."""
        if (stand_ins := self.stand_ins) is None:
            return self
        maps = self.colour, self.least, self.luma, self.slope
        colour, least, luma, slope = (_take(values, stand_ins) for values in maps)
        return replace(self, colour=colour, least=least, luma=luma, slope=slope, stand_ins=None)

    def window(self, share: float) -> int:
        """Return the odd window that spans `share` of the short side, at any frame size."""
        return _window(self.luma, share)

    def sample(self, values: Floats) -> Floats:
        """Return enough of a map's values for any statistic, without bars, captions or lamps."""
        return _take(values, self.samples)


def _take(values: Floats, places: Array) -> Floats:
    return values.reshape(*values.shape[:-2], -1).take(places, axis=-1)


def _window(values: Floats, share: float) -> int:
    return int(share * min(values.shape) / 2) * 2 + 1


def _white_things(darkest: Floats) -> Array | None:
    """Find what is white but too small to be sky or fog."""
    white = darkest > _WHITE
    if not white.any():
        return None
    wide = _window(darkest, WIDE)
    things = white & (darkest - maximum(minimum(darkest, wide), wide) > _STANDS_OUT)
    return maximum(things.astype(np.float32), _MARGIN) > 0
