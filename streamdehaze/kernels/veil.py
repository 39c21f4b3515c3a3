"""The default method's veil, in one pass. `haze.auto` says what the thresholds are for."""

from typing import NamedTuple

import numpy as np

from streamdehaze.kernels.jit import inline, kernel
from streamdehaze.kernels.lanes import LANES, Lanes, larger, read, smaller, write
from streamdehaze.picture import Floats


class Restraint(NamedTuple):
    """Where the correction holds back."""

    blank: float  # slopes between which `keep` rises from 0 to 1
    textured: float
    sky: float  # the distance from the airlight within which a colour is not restored in full
    neutral: float  # saturations between which the share of colour restored rises to 1...
    coloured: float
    neutral_share: float  # ...from this


def veil_maps(
    smooth: Floats, slope: Floats, airlight: Floats, luma_weights: Floats, restraint: Restraint
) -> tuple[Floats, Floats]:
    """Return `keep` and `veil` for a `Correction`, from a smoothed picture and its slope."""
    maps = np.empty((4, *slope.shape), np.float32)
    _veil(
        smooth.reshape(3, -1),
        slope.reshape(-1),
        airlight,
        luma_weights,
        restraint,
        maps.reshape(4, -1),
    )
    return maps[0], maps[1:]


@inline
def _ramp(value: Lanes, low: float, high: float) -> Lanes:
    return smaller(larger((value - low) * (1 / (high - low)), 0), 1)


@inline
def _extremes(values: tuple[Lanes, Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    first, second, third = values
    return smaller(smaller(first, second), third), larger(larger(first, second), third)


@kernel
def _veil(
    smooth: Floats,
    slope: Floats,
    airlight: Floats,
    weights: Floats,
    limits: Restraint,
    maps: Floats,
) -> None:
    for x in range(0, len(slope), LANES):
        keep = _ramp(read(slope, x, 1)[0], limits.blank, limits.textured)
        write(maps[0], x, 1, (keep,))
        colour = read(smooth[0], x, 1)[0], read(smooth[1], x, 1)[0], read(smooth[2], x, 1)[0]
        offset = colour[0] - airlight[0], colour[1] - airlight[1], colour[2] - airlight[2]
        lowest, highest = _extremes(offset)
        sky = 1 - _ramp(larger(highest, 0 - lowest), 0, limits.sky)
        lowest, highest = _extremes(colour)
        coloured = _ramp(highest - lowest, limits.neutral, limits.coloured)
        restored = (limits.neutral_share + (1 - limits.neutral_share) * coloured) * (1 - sky * sky)
        grey = offset[0] * weights[0] + offset[1] * weights[1] + offset[2] * weights[2]
        for channel in range(3):
            veil = airlight[channel] - (1 - keep) * colour[channel]
            write(maps[1 + channel], x, 1, (veil + (1 - restored) * (offset[channel] - grey),))
