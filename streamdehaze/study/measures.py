"""Measures of a picture's quality. Pictures are (3, height, width) RGB from 0 to 1."""

import math

import numpy as np

from streamdehaze.kernels.exact.weighted_sum import weighted_sum
from streamdehaze.kernels.ssim import WINDOW, ssim_map
from streamdehaze.picture import BT601_LUMA, Array, Floats

MOST_PSNR = 100.0  # dB; what identical pictures score, so that means and JSON stay finite


def planar(pixels: Array) -> Floats:
    """Convert (height, width, 3) integers to the form that the measures take."""
    floats: Floats = np.moveaxis(pixels, 2, 0).astype(np.float32, order="C")
    floats /= np.iinfo(pixels.dtype).max
    return floats


def grey(picture: Floats) -> Floats:
    """Return BT.601 luma."""
    return weighted_sum(np.array(BT601_LUMA, np.float32), picture)


def psnr(picture: Floats, truth: Floats) -> float:
    """Return the peak signal-to-noise ratio in dB."""
    error = float(np.square(picture - truth).mean(dtype=np.float64))
    return min(-10 * math.log10(error), MOST_PSNR) if error else MOST_PSNR


def ssim(picture: Floats, truth: Floats) -> float | None:
    """Return the mean over the channels, with a Gaussian window; None if that does not fit."""
    if min(picture.shape[1:]) < WINDOW:
        return None
    return float(
        np.mean(
            [ssim_map(*pair).mean(dtype=np.float64) for pair in zip(picture, truth, strict=True)]
        )
    )


def entropy(luma: Floats) -> float:
    """Return the entropy of the 256-level histogram, in bits."""
    counts = np.bincount((luma.ravel() * 255 + 0.5).astype(np.uint8))
    shares = counts[counts > 0] / luma.size
    return float((shares * np.log2(1 / shares)).sum())


def rms_contrast(luma: Floats) -> float:
    """Return the standard deviation."""
    return float(luma.std(dtype=np.float64))


def flicker(brightness: list[float]) -> float | None:
    """Return the mean second difference of frames' brightness in 8-bit levels: 0 for any fade."""
    return float(255 * np.abs(np.diff(brightness, 2)).mean()) if len(brightness) > 2 else None
