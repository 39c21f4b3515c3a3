"""CMYK, L*a*b* and colour profiles, as they stand to sRGB."""

import contextlib
import itertools
from functools import lru_cache

import imagecodecs
import numpy as np

from streamdehaze.media.frames.colour_space import D50, srgb_levels, xyz_of, xyz_to_srgb
from streamdehaze.picture import Array
from streamdehaze.reports import Warn

_PROBES = np.array([list(itertools.product((60, 200), repeat=3))], np.uint8)
_UNSEEN_LEVELS = 5


@lru_cache(maxsize=4)
def is_srgb_profile(profile: bytes) -> bool:
    """Tell whether a profile leaves colours as they would be without it."""
    with contextlib.suppress(imagecodecs.CmsError, ValueError):
        srgb = imagecodecs.cms_profile("srgb")
        shown = imagecodecs.cms_transform(_PROBES, profile, srgb, colorspace="rgb")
        return bool(np.abs(shown.astype(int) - _PROBES).max() <= _UNSEEN_LEVELS)
    return False


def from_cmyk(inks: Array, profile: bytes | None, warn: Warn) -> Array:
    """Convert amounts of ink, by their profile if that is usable."""
    warn("its CMYK becomes sRGB")
    inks = np.ascontiguousarray(inks)
    if profile:
        with contextlib.suppress(imagecodecs.CmsError, ValueError):
            srgb = imagecodecs.cms_profile("srgb")
            return imagecodecs.cms_transform(
                inks, profile, srgb, colorspace="cmyk", outcolorspace="rgb"
            )
        warn("its colour profile cannot be used, so the colours are approximate")
    white = np.iinfo(inks.dtype).max
    result = np.empty((*inks.shape[:2], 3), inks.dtype)
    for target, row in zip(result, inks, strict=True):
        paper = white - row.astype(np.uint32)
        target[...] = (paper[:, :3] * paper[:, 3:] + white // 2) // white
    return result


def from_lab(samples: Array, warn: Warn, *, is_signed: bool) -> Array:
    """Convert CIE 1976 L*a*b* under D50. a* and b* are stored signed, or with 128 added."""
    warn("its L*a*b* becomes sRGB")
    white, matrix = np.iinfo(samples.dtype).max, xyz_to_srgb(D50) * xyz_of(*D50)
    half = (white + 1) // 2
    result = np.empty(samples.shape, samples.dtype)
    for target, row in zip(result, samples, strict=True):
        a, b = ((row[:, 1:] ^ half if is_signed else row[:, 1:]) * (128 / half) - 128).T
        middle = (row[:, 0] * (100 / white) + 16) / 116
        roots = np.stack([middle + a / 500, middle, middle - b / 200], axis=1)
        xyz = np.where(roots > 6 / 29, roots**3, (roots - 4 / 29) * 108 / 841)
        target[...] = srgb_levels(xyz @ matrix.T) * white + 0.5
    return result
