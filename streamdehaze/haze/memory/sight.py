"""What the memory takes from one frame: the kind of light, the outlines, and their contrast."""

from typing import Literal, NamedTuple

import numpy as np

from streamdehaze.picture import BT601_LUMA, Box, Floats

Light = Literal["sun", "overcast", "night", "infrared"]
LIGHTS: tuple[Light, ...] = "sun", "overcast", "night", "infrared"

ROWS, COLUMNS = 48, 64  # points, whatever the frame's size and shape
PLACE = 4  # points each way that share one value of contrast

# Added to luma before its logarithm is taken, or the dark would be all noise.
_BLACK, _SHADOW = 0.015, 0.12  # a level, and a share of the mean
_PLAIN_STEP = 0.06  # in that logarithm; a step this large counts as half an outline
_FAINTEST_STEP = 0.01  # added to a place's mean step, so that blank places all look alike
_DARK = 0.1  # a mean level that is night, with or without lamps
_COLOURLESS = 0.007  # variety of colour under which a camera has, at night, switched to infrared
_SUNNY = 0.1  # the same, above which daylight has both sunshine and blue shade in it


class Sight(NamedTuple):
    """One frame. Steps are in the logarithm of luma, so exposure hardly matters."""

    light: Light
    outlines: Floats  # (2, ROWS, COLUMNS): the steps across and down, squeezed into −1 to 1
    steps: Floats  # (ROWS, COLUMNS): their size


def sight_of(quarters: Floats, box: Box, *, is_lamplit: bool) -> Sight:
    """Take a box of a thumbnail's cells."""
    left, top, right, bottom = box
    cells = quarters[:, top:bottom, left:right].reshape(3, 2, 2, bottom - top, right - left)
    colours = cells.transpose(0, 3, 1, 4, 2).reshape(3, 2 * (bottom - top), -1)
    red, green, blue = _shrunk(_shrunk(colours, 1, ROWS + 1), 2, COLUMNS + 1)
    luma = red * BT601_LUMA[0] + green * BT601_LUMA[1] + blue * BT601_LUMA[2]
    luma += _BLACK + _SHADOW * luma.mean()
    level = np.log(luma)
    steps = np.stack([np.diff(level, axis=1)[1:], np.diff(level, axis=0)[:, 1:]])
    size = np.sqrt(np.square(steps).sum(0))

    variety = float(np.std((red - blue) / luma))
    light: Light = "sun" if variety > _SUNNY else "overcast"
    if is_lamplit or green.mean() < _DARK:
        light = "infrared" if variety < _COLOURLESS else "night"
    return Sight(light, steps / (size + _PLAIN_STEP), size)


def contrast_of(steps: Floats) -> Floats:
    """Return the logarithm of each place's mean step."""
    places = steps.reshape(ROWS // PLACE, PLACE, COLUMNS // PLACE, PLACE)
    contrast: Floats = np.log(places.mean((1, 3)) + _FAINTEST_STEP)
    return contrast


def _shrunk(maps: Floats, axis: int, count: int) -> Floats:
    """Return the means of `count` equal spans along an axis, which need not be whole."""
    length = maps.shape[axis]
    edges = np.linspace(0, length, count + 1)
    inside = np.minimum(edges.astype(int), length - 1)
    rest = (inside + 1 - edges).astype(np.float32).reshape(-1, *[1] * (maps.ndim - axis - 1))
    sums = maps.cumsum(axis).take(inside, axis) - maps.take(inside, axis) * rest
    means: Floats = np.diff(sums, axis=axis) * np.float32(count / length)
    return means
