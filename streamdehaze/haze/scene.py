"""The small view of a frame that the default method and the haze reading work on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamdehaze.kernels.pool import pool
from streamdehaze.kernels.windows import maximum, minimum
from streamdehaze.picture import Array, Floats

_THUMBNAIL_SIDE = 135  # pixels on the short side; haze is smooth, so more shows nothing new

WIDE = 0.22  # of the short side: wider than captions, lamps, the sun and most vehicles
_WHITE = 0.9  # in every channel
_STANDS_OUT = 0.25  # above the surroundings
_MARGIN = 0.09  # of the short side: the window in which a white thing disturbs others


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
    valid: Array | None  # as the thumbnail's, and False on captions, lamps and the like
    cell: int
    luma_weights: Floats

    @classmethod
    def of(cls, thumbnail: Thumbnail) -> "Scene":
        """Sum up a thumbnail."""
        image, valid, cell, luma_weights = thumbnail
        maps = pool(image, luma_weights)
        halved = None if valid is None else valid[::2, ::2]
        if (things := _white_things(maps[:3].min(axis=0))) is not None:
            halved = ~things if halved is None else halved & ~things
        if halved is not None and not halved[::2, ::2].any():
            halved = None
        return cls(maps[:3], maps[3:6], maps[6], maps[7], halved, 2 * cell, luma_weights)

    def window(self, share: float) -> int:
        """Return the odd window that spans `share` of the short side, at any frame size."""
        return _window(self.luma, share)

    def sample(self, values: Floats) -> Floats:
        """Return a quarter of a map's valid values in a row: enough for any statistic."""
        sparse = values[..., ::2, ::2]
        if self.valid is not None:
            return sparse[..., self.valid[::2, ::2]]
        return np.reshape(sparse, (*values.shape[:-2], -1))


def _window(values: Floats, share: float) -> int:
    return int(share * min(values.shape) / 2) * 2 + 1


def _white_things(darkest: Floats) -> Array | None:
    """Find what is white but too small to be sky or fog."""
    white = darkest > _WHITE
    if not white.any():
        return None
    wide = _window(darkest, WIDE)
    things = white & (darkest - maximum(minimum(darkest, wide), wide) > _STANDS_OUT)
    return maximum(things.astype(np.float32), _window(darkest, _MARGIN)) > 0
