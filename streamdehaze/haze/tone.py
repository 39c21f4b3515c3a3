"""Tone: a dehazed picture comes out dim, because the haze was light."""

import numpy as np

from streamdehaze.kernels.weigh import weigh
from streamdehaze.picture import Floats

_MID_GREY = 0.36  # a mean luma that looks well exposed
_DIM_SHARE = 0.92  # of its brightness that a scene dimmer than that keeps
_LEAST_SHARE = 0.72  # that any scene keeps
MOST_LIFT = 0.7  # the curve stays rising up to 1; beyond 0.7 it flattens the highlights

CURVE_LEVELS = 1024
_CLIPPED_SHARE = 0.005  # of the pixels at each end, for "contrast" and "levels"
_NARROWEST = 0.25  # range that is stretched to full scale; a blank picture is not noise to show


def exposure_lift(before: Floats, after: Floats) -> float:
    """Return the `Correction.lift` that restores the exposure, from lumas before and after."""
    was, now = float(before.sum()) / before.size, float(after.sum()) / after.size
    aim = max(_LEAST_SHARE * was, min(_DIM_SHARE * was, _MID_GREY))
    room = now - float(np.square(after).sum()) / after.size  # what a lift of 1 adds to the mean
    return min(max(aim - now, 0) / max(room, 1e-3), MOST_LIFT)


def tone_curves(tone: str, colours: Floats, luma_weights: Floats) -> Floats:
    """Return (3, levels) curves for "contrast", "levels" or "equalize", from (3, n) colours."""
    levels = np.linspace(0, 1, CURVE_LEVELS, dtype=np.float32)
    if tone == "equalize":
        ordered = np.sort(weigh(luma_weights, colours))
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
