"""Keep black bars and ignored regions out of an estimate."""

from functools import lru_cache

import numpy as np

from streamdehaze.kernels.nearest import nearest_valid
from streamdehaze.picture import Array, Box, Floats

_BAR_LEVEL = 0.04  # nothing in a bar is brighter, compression noise included
_LEAST_PICTURE = 0.2  # of a side; with less between the bars, it is a dark scene with a light
_BAR_EDGE = 2.5  # times as bright, the picture is at once; a night sky brightens by degrees


def between_bars(green: Floats) -> Box | None:
    """Return the part of a map that black bars leave, or None if it has none."""
    (top, bottom), (left, right) = _lit_rows(green), _lit_rows(green.T)
    return None if (bottom - top, right - left) == green.shape else (left, top, right, bottom)


def _lit_rows(green: Floats) -> tuple[int, int]:
    count, middle = len(green), green.shape[1] // 2
    step = max(middle // 2, 1)
    top, bottom = sorted(green[0, ::step].tolist()), sorted(green[-1, ::step].tolist())
    if top[len(top) // 2] > _BAR_LEVEL and bottom[len(top) // 2] > _BAR_LEVEL:
        return 0, count
    # A bar may carry a clock or subtitles, so most of the row decides, not its brightest pixel.
    levels = np.partition(green, middle, axis=1)[:, middle]
    lit = np.flatnonzero(levels > _BAR_LEVEL)
    if len(lit) < max(_LEAST_PICTURE * count, 5):
        return 0, count
    first, last = int(lit[0]), int(lit[-1])  # these rows may be half bar
    has_top_bar = first > 0 and levels[first + 1] > _BAR_EDGE * _BAR_LEVEL
    has_bottom_bar = last < count - 1 and levels[last - 1] > _BAR_EDGE * _BAR_LEVEL
    return first + 1 if has_top_bar else 0, last if has_bottom_bar else count


@lru_cache(maxsize=16)
def repairs(
    shape: tuple[int, int], cell: int, boxes: tuple[Box, ...]
) -> tuple[Array, Array, Array]:
    """Return a map's valid cells, and the flat indices of the others and of their replacements.

    A replacement is the nearest valid cell, so that windows near the border see no false edge.
    """
    valid = np.ones(shape, bool)
    for left, top, right, bottom in boxes:
        valid[top // cell : -(-bottom // cell), left // cell : -(-right // cell)] = False
    targets = np.flatnonzero(~valid)
    return valid, targets, nearest_valid(valid).ravel()[targets] if boxes else targets
