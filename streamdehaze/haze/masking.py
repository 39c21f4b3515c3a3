"""Keep black bars and ignored regions out of an estimate."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamdehaze.kernels.nearest import nearest_valid
from streamdehaze.picture import Array, Box, Floats

_BAR_LEVEL = 0.04  # nothing in a bar is brighter, compression noise included
_LEAST_PICTURE = 0.2  # of a side; with less between the bars, it is a dark scene with a light


def mask(thumbnail: Floats, cell: int, ignored: Sequence[Box], *, bars: bool) -> Array | None:
    """Paint over what must not count, in place, and return where the rest is (None: everywhere).

    The paint is the nearest valid colour, so that windows near the border see no false edge.
    """
    valid = None
    if ignored:
        valid, targets, sources = _repairs(thumbnail.shape[1:], cell, tuple(ignored))
        flat = thumbnail.reshape(3, -1)
        flat[:, targets] = flat[:, sources]
    for turned in (False, True) if bars else ():
        image = thumbnail.swapaxes(1, 2) if turned else thumbnail
        if span := _between_bars(image[1]):
            first, last = span
            image[:, :first], image[:, last + 1 :] = image[:, first, None], image[:, last, None]
            valid = np.ones(thumbnail.shape[1:], bool) if valid is None else valid.copy()
            lines = valid.T if turned else valid
            lines[:first] = lines[last + 1 :] = False
    return valid


def _between_bars(green: Floats) -> tuple[int, int] | None:
    """Return the first and last row of the picture proper, if there are bars."""
    if green[0].max() > _BAR_LEVEL and green[-1].max() > _BAR_LEVEL:
        return None
    # A bar may carry a clock or subtitles, so most of the row decides, not its brightest pixel.
    lit = np.flatnonzero((green > _BAR_LEVEL).mean(axis=1) > 0.5)
    if len(lit) < max(_LEAST_PICTURE * len(green), 3):
        return None
    first, last = int(lit[0]), int(lit[-1])
    return first + (first > 0), last - (last < len(green) - 1)  # the border rows are half bar


@lru_cache(maxsize=16)
def _repairs(
    shape: tuple[int, int], cell: int, boxes: tuple[Box, ...]
) -> tuple[Array, Array, Array]:
    """Return the valid pixels, and the flat indices of the others and of their replacements."""
    valid = np.ones(shape, bool)
    for left, top, right, bottom in boxes:
        valid[top // cell : -(-bottom // cell), left // cell : -(-right // cell)] = False
    targets = np.flatnonzero(~valid)
    return valid, targets, nearest_valid(valid).ravel()[targets]
