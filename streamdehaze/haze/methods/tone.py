"""Tone: a dehazed picture comes out dim, because the haze was light."""

import numpy as np

from streamdehaze.kernels.exact.weighted_sum import weighted_sum
from streamdehaze.picture import Floats

CURVE_LEVELS = 1024
_CLIPPED_SHARE = 0.005  # of the pixels at each end, for "contrast" and "levels"
_NARROWEST = 0.25  # range that is stretched to full scale; a blank picture is not noise to show


def tone_curves(tone: str, colours: Floats, luma_weights: Floats) -> Floats:
    """Return (3, levels) curves for "contrast", "levels" or "equalize", from (3, n) colours."""
    levels = np.linspace(0, 1, CURVE_LEVELS, dtype=np.float32)
    if tone == "equalize":
        ordered = np.sort(weighted_sum(luma_weights, colours))
        ranks = np.searchsorted(ordered, levels) + np.searchsorted(ordered, levels, side="right")
        # Smoothed over a few 8-bit levels, or each spike in the histogram would be a contour.
        padded = np.pad(ranks / (2 * len(ordered)), 8, mode="edge")
        curves = np.convolve(padded, np.full(17, 1 / 17), mode="valid")
    else:
        axis = 1 if tone == "levels" else None
        ends = [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE]
        low, high = np.quantile(colours, ends, axis=axis, keepdims=True)
        span = np.maximum(high - low, _NARROWEST)
        low = low - (span - (high - low)) * low / np.maximum(1 - (high - low), 1e-6)
        curves = np.clip((levels - low) / span, 0, 1)
    return np.broadcast_to(curves, (3, CURVE_LEVELS)).astype(np.float32)
