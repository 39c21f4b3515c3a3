"""Decide, frame by frame, whether and how hard the pass cleans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdehaze.haze.denoising.motion import WINDOWS
from streamdehaze.haze.denoising.noise_meter import NoiseMeter
from streamdehaze.haze.denoising.shares import MEMORY_MAPS, Aim, weigh_past
from streamdehaze.haze.scene import Scene
from streamdehaze.haze.weather import ramp
from streamdehaze.kernels.grid.maps import new_maps
from streamdehaze.options.filter import Strength
from streamdehaze.picture import Box, Floats, Picture

_MOST_SHARE = 0.88  # of the past in a pixel: it leaves a quarter of the noise, and lags 7 frames
_BEARABLE = 0.5 / 255  # noise in the result that is no larger than its rounding
_QUIET, _NOISY = 0.85 / 255, 1.1 / 255  # noises between which cleaning comes in
_MOST_NOISE = 12 / 255  # more is far likelier a moving texture or a snowstorm than a sensor
_FULL_STRENGTH = 0.2  # of dehazing, up to which cleaning fades in with it
_CLOSE, _APART = 0.11, 0.25  # seconds between frames, over which the past stops being of use
# The meter cannot tell a passing texture from noise. So it is trusted only as far as the camera has
# rested for longer than it has panned, and for good once that lead is this many seconds.
_PROOF = 0.4


class Cleaning(NamedTuple):
    """What the curves need to know of a frame that will be denoised."""

    noise: float  # see `Curves`
    removed: Floats  # one map: what cleaning takes off each cell's mean luma


class Denoiser:
    """For the frames of one scene. Drop it when one of them does not go through the pass."""

    def __init__(
        self, scene: Scene, picture: Picture, ignored: Sequence[Box], amount: Strength
    ) -> None:
        self._scene, self._amount = scene, amount
        self._meter = NoiseMeter(picture, ignored)
        self._memory = new_maps(MEMORY_MAPS, scene.rows, scene.columns)
        self._removed = new_maps(1, scene.rows, scene.columns)
        self._deviations = np.zeros(len(WINDOWS), np.float32)
        self._panning = np.zeros(1, np.float32)
        self._has_past = False
        self._trust = 0.0
        self._noise_at_rest = 0.0

    def weigh(
        self, picture: Picture, seconds: float, strength: float, maps: Floats
    ) -> Cleaning | None:
        """Write the past's and the neighbours' shares to the `maps` of `Curves`.

        Return None if the frame is to go without cleaning.
        """
        noise = self._meter.measure(picture, seconds)
        if not (_QUIET < noise < _MOST_NOISE and seconds < _APART):
            self._has_past, self._trust = False, 0.0
            return None
        share = _MOST_SHARE * ramp(noise, _QUIET, _NOISY) * ramp(strength, 0, _FULL_STRENGTH)
        share *= 1 - ramp(seconds, _CLOSE, _APART)
        bearable = _BEARABLE
        if not isinstance(self._amount, str):
            bearable, share = 0.0, share * self._amount
        aim = Aim(noise, bearable, share, self._trust, float(self._has_past))
        scene = self._scene
        given = scene.quarters, scene.columns, scene.cell, scene.luma_weights, tuple(aim)
        remembered = self._memory, self._deviations, self._panning
        weigh_past(*given, scene.scratch, *remembered, maps, self._removed)
        self._has_past, panning = True, self._panning.item()
        if self._trust < 1:
            self._trust = ramp(self._trust + (1 - 2 * panning) * seconds / _PROOF, 0, 1)
        if self._trust < 1 or not panning:
            self._noise_at_rest = noise
        if panning == 1 and not aim.trust:
            return None
        return Cleaning(min(noise, self._noise_at_rest), self._removed)
