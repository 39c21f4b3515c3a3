"""Measure a stream's noise: how much its stillest places change in a moment."""

import itertools
import math
import operator
from collections.abc import Sequence
from functools import cache

import numpy as np

from streamdehaze.kernels.simd.tracing import Buffer, Kernel, Variable, steps, traced
from streamdehaze.kernels.simd.values import FLOAT, Number, larger, smaller, where
from streamdehaze.picture import Array, Box, Picture

_PATCH_WIDTH, _PATCH_HEIGHT = 16, 4  # pixels; wide, since each row costs a trip to memory
_PATCHES_ACROSS, _PATCHES_DOWN = 10, 9
_STILL_SHARE = 0.25  # of the patches, which are taken to hold nothing that moves
_STILL_BIAS = 0.9  # the share of pure noise that the patch at that rank shows
_CLIPPED = 0.03  # this near to black or white, bars and burnt-out skies hide the noise
_SPAN = 0.15  # seconds between the two frames, since a codec repeats its noise for several
_INTERVAL = 0.45  # seconds between measurements
_RISE = 0.5  # of the way to a higher measurement, which may be a keyframe or a jolt


class NoiseMeter:
    """For frames of one size, layout and coding. Now and then it compares two, in a few patches."""

    def __init__(self, picture: Picture, ignored: Sequence[Box]) -> None:
        self._corners = _corners(picture.width, picture.height, ignored)
        self._patches = np.zeros((len(self._corners), _PATCH_HEIGHT, _PATCH_WIDTH), np.float32)
        self._variances = np.zeros(len(self._corners), np.float32)
        self._wait = 0.0  # seconds
        self._has_last_frame = False
        self._noise: float | None = None

    def measure(self, picture: Picture, seconds: float) -> float:
        """Take the next frame. Return the standard deviation of luma or green, where white is 1.

        That is 0 until two frames have been compared.
        """
        self._wait -= seconds
        if self._wait <= 0:
            black, white = float(picture.coding.zero[0]), float(picture.coding.span[0])
            given = picture.planes[0], self._corners, black, white, self._patches, self._variances
            usable = np.zeros(1, np.float32)
            _kernel(picture.layout.channels)(*given, usable)
            if self._has_last_frame:
                self._follow(int(usable.item()))
            self._wait = _INTERVAL if self._has_last_frame else _SPAN
            self._has_last_frame = not self._has_last_frame
        return self._noise or 0.0

    def _follow(self, usable: int) -> None:
        self._variances.sort()
        variance = self._variances.item(int(_STILL_SHARE * usable)) if usable else 0.0
        found = math.sqrt(variance) / _STILL_BIAS
        held = found if self._noise is None else self._noise
        self._noise = min(found, held + _RISE * (found - held))  # too low a guess is safe


def _corners(width: int, height: int, ignored: Sequence[Box]) -> Array:
    """Return the left and the top of each patch. They are evenly spread, outside `ignored`."""

    def spread(count: int, room: int) -> list[int]:
        return [int((index + 0.5) / count * room) for index in range(count) if room >= 0]

    lefts = spread(_PATCHES_ACROSS, width - _PATCH_WIDTH)
    tops = spread(_PATCHES_DOWN, height - _PATCH_HEIGHT)
    corners = [
        (x, y)
        for y, x in itertools.product(tops, lefts)
        if not any(
            left - _PATCH_WIDTH < x < right and top - _PATCH_HEIGHT < y < bottom
            for left, top, right, bottom in ignored
        )
    ]
    return np.array(corners, np.int64).reshape(-1, 2)


@cache
def _kernel(channels: int) -> Kernel:
    def compare_patches(
        plane: Buffer,
        corners: Buffer,
        black: Number,
        white: Number,
        patches: Buffer,
        variances: Buffer,
        usable: Buffer,
    ) -> None:
        """Renew `patches`, and write the variance of each one's noise; infinity if clipped."""
        count = Variable(0.0)
        for index in steps(0, corners.shape[0]):
            left, top = corners[index][0], corners[index][1]
            levels, changes = [], []
            for line in range(_PATCH_HEIGHT):
                pixels = plane[top + line].load(left * channels, _PATCH_WIDTH * channels)
                samples = pixels.every(channels, min(channels - 1, 1)).to(FLOAT, signed=False)
                levels.append((samples - black) * (1.0 / white))
                changes.append(levels[-1] - patches[index][line].load(0, _PATCH_WIDTH))
                patches[index][line].store(0, levels[-1])
            # A change holds the noise of two frames. And a patch that is smooth now has no more
            # noise than that, whatever has passed through it.
            variance = smaller(_variance(changes) * 0.5, _variance(levels))
            is_usable = abs(_mean(levels) - 0.5) < 0.5 - _CLIPPED
            variances[index] = where(is_usable, larger(variance, 0), math.inf)
            count.value += where(is_usable, 1.0, 0.0)
        usable[0] = count.value

    return traced(compare_patches, channels, brief=True)


def _variance(rows: list[Number]) -> Number:
    mean = _mean(rows)
    return _mean([(row - mean) * (row - mean) for row in rows])


def _mean(rows: list[Number]) -> Number:
    total: Number = sum(rows)
    return total.folded(operator.add) * (1 / (_PATCH_WIDTH * _PATCH_HEIGHT))
