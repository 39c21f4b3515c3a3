"""What a picture's numbers mean, and how to show them in sRGB where an output cannot say so."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamdehaze.hdr_curves import hdr_light
from streamdehaze.picture import Array, Floats, Transfer

# x and y of white, red, green and blue, in the order of PNG's cHRM chunk.
Chromaticities = tuple[float, ...]

D50, _D65 = (0.3457, 0.3585), (0.3127, 0.3290)
_BT709 = (*_D65, 0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
_P3 = 0.680, 0.320, 0.265, 0.690, 0.150, 0.060
# These two are keyed by the numbers of ITU-T H.273. What is not listed is close to sRGB.
_WIDE_PRIMARIES: dict[int, Chromaticities] = {
    9: (*_D65, 0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, *_P3),
    12: (*_D65, *_P3),
}
HDR_TRANSFERS: dict[int, Transfer] = {16: "pq", 18: "hlg"}
_LINEAR_TRANSFER = 8
RGB_MATRIX, BT709_MATRIX, UNKNOWN_MATRIX, BT601_MATRIX = 0, 1, 2, 6  # also in ITU-T H.273
_DISPLAY_GAMMA = 2.2
_GAMMA_SLACK, _CHROMATICITY_SLACK = 0.1, 0.005  # differences from sRGB that nobody would see
_KNEE = 0.5  # of reference white; HDR's light above it is bent to fit below white
_BRADFORD = np.array(  # from XYZ to the eye's three responses, for adapting to another white
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_BAND_PIXELS = 2**18  # converted at a time, so that floats take little memory
_WHITE = 65535


class ColourSpace(NamedTuple):
    """Colours as numbers of ITU-T H.273 describe them, or as PNG's older chunks do."""

    primaries: int = 1
    transfer: int = 13
    gamma: float | None = None  # levels are light to this power
    chromaticities: Chromaticities | None = None

    @classmethod
    def coded(cls, primaries: int, transfer: int) -> "ColourSpace":
        """Return the space that two numbers stand for; plain sRGB if it is close to that."""
        space = cls(primaries, transfer)
        return cls() if space.is_srgb else space

    @property
    def is_hdr(self) -> bool:
        """Whether its levels go beyond reference white."""
        return self.transfer in HDR_TRANSFERS

    @property
    def is_wide(self) -> bool:
        """Whether its primaries or its white differ from those of sRGB."""
        return bool(np.abs(np.subtract(self._corners, _BT709)).max() > _CHROMATICITY_SLACK)

    @property
    def is_srgb(self) -> bool:
        """Whether a viewer that ignores it shows the picture right."""
        return not (self.is_hdr or self.is_wide or self.odd_gamma)

    @property
    def odd_gamma(self) -> float | None:
        """The power that gives levels from light, unless it is about that of a display."""
        gamma = 1.0 if self.transfer == _LINEAR_TRANSFER else self.gamma
        return gamma if gamma and abs(1 / gamma - _DISPLAY_GAMMA) > _GAMMA_SLACK else None

    @property
    def _corners(self) -> Chromaticities:
        return self.chromaticities or _WIDE_PRIMARIES.get(self.primaries, _BT709)

    def to_srgb(self, pixels: Array) -> Array:
        """Convert grey or RGB, with or without alpha. HDR is tone-mapped."""
        if self.is_srgb:
            return pixels
        light = _light_table(self, np.iinfo(pixels.dtype).max)
        matrix = (xyz_to_srgb(self._corners[:2]) @ _rgb_to_xyz(self._corners)).astype(np.float32)

        def convert(colours: Array) -> Array:
            shown = light[colours] @ matrix.T if colours.shape[2] == 3 else light[colours]
            if self.is_hdr:
                excess = np.maximum(shown - _KNEE, 0)
                shown = shown - excess + excess / (1 + excess / (1 - _KNEE))
            if self.odd_gamma:  # PNG's gamma is meant for a display with a plain power
                return np.asarray(shown.clip(0, 1) ** (1 / _DISPLAY_GAMMA))
            return srgb_levels(shown)

        return _by_bands(pixels, pixels.dtype, convert)

    def through_display_gamma(self, pixels: Array, change: Callable[[Array], Array]) -> Array:
        """Apply a change that expects a display's gamma, and return to this space's own."""
        if self.odd_gamma is None:
            return change(pixels)
        power, white = self.odd_gamma * _DISPLAY_GAMMA, np.iinfo(pixels.dtype).max
        shown = _by_bands(pixels, np.dtype(np.uint16), lambda c: (c / white) ** (1 / power))
        changed = change(shown)
        result = _by_bands(changed, pixels.dtype, lambda c: (c / _WHITE) ** power)
        return np.where(changed == shown, pixels, result)  # the way there and back may round


def srgb_levels(light: Floats) -> Floats:
    """Return sRGB's levels from 0 to 1, by IEC 61966-2-1."""
    light = light.clip(0, 1)
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def xyz_to_srgb(white: tuple[float, ...]) -> Array:
    """Return the matrix from XYZ, as seen under a white, to the light of sRGB."""
    gains = (_BRADFORD @ xyz_of(*_D65)) / (_BRADFORD @ xyz_of(*white))
    adaptation = np.linalg.inv(_BRADFORD) @ np.diag(gains) @ _BRADFORD
    matrix: Array = np.linalg.inv(_rgb_to_xyz(_BT709)) @ adaptation
    return matrix


def xyz_of(x: float, y: float) -> Array:
    """Return the colour of a chromaticity, with a luminance of 1."""
    return np.array([x / y, 1, (1 - x - y) / y])


def are_possible(corners: Chromaticities) -> bool:
    """Tell whether chromaticities span a triangle, and have a white."""
    return corners[1] > 0.01 and abs(float(np.linalg.det(_primaries(corners)))) > 0.01


def _primaries(corners: Chromaticities) -> Array:
    x, y = np.array(corners[2::2]), np.array(corners[3::2])
    return np.stack([x, y, 1 - x - y])


def _rgb_to_xyz(corners: Chromaticities) -> Array:
    primaries = _primaries(corners)
    matrix: Array = primaries * np.linalg.solve(primaries, xyz_of(*corners[:2]))
    return matrix


@lru_cache(maxsize=4)
def _light_table(space: ColourSpace, white: int) -> Floats:
    levels = np.linspace(0, 1, white + 1, dtype=np.float32)
    if space.is_hdr:
        return hdr_light(levels, HDR_TRANSFERS[space.transfer])
    if space.odd_gamma:
        return levels ** np.float32(1 / space.odd_gamma)
    return np.where(levels < 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)


def _by_bands(pixels: Array, dtype: np.dtype, convert: Callable[[Array], Array]) -> Array:
    """Return integers from a conversion of the colours to levels from 0 to 1. Alpha is kept."""
    source = np.atleast_3d(pixels)
    result = np.empty(source.shape, dtype)
    colours, white = 3 if source.shape[2] > 2 else 1, np.iinfo(dtype).max
    rows = max(_BAND_PIXELS // source.shape[1], 1)
    for top in range(0, len(source), rows):
        band, target = source[top : top + rows], result[top : top + rows]
        target[..., :colours] = convert(band[..., :colours]) * white + 0.5
        target[..., colours:] = band[..., colours:] * (white / np.iinfo(source.dtype).max) + 0.5
    return result.reshape(pixels.shape)
