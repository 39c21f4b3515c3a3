"""Colour matrices and ranges."""

from functools import cache

import numpy as np

from streamdehaze.picture import BT601_LUMA, SIGNAL_RANGE, Coding, Transfer

# The weights of red and blue in luma, by the matrix's number in ITU-T H.273. Others count as
# BT.601, as they do when FFmpeg or OpenCV converts a frame.
_WEIGHTS = {
    1: (0.2126, 0.0722),  # BT.709
    4: (0.30, 0.11),  # FCC
    7: (0.212, 0.087),  # SMPTE 240M
    9: (0.2627, 0.0593),  # BT.2020
    10: (0.2627, 0.0593),
}


@cache
def rgb_coding(order: str, zero: float, white: float, peak: float, transfer: Transfer) -> Coding:
    """Return the coding of grey, or of colours stored in an order such as "bgr"."""
    to_rgb = np.eye(3, dtype=np.float32)[[order.index(colour) for colour in "rgb"]]
    span = white - zero
    luma = np.array(BT601_LUMA, np.float32)
    return Coding((zero,) * 3, (span,) * 3, peak, to_rgb, to_rgb.T.copy(), luma, transfer)


@cache
def yuv_coding(matrix: int, bits: int, full_range: bool, transfer: Transfer) -> Coding:
    """Return the coding of YUV with an H.273 matrix number."""
    red, blue = _WEIGHTS.get(matrix, (BT601_LUMA[0], BT601_LUMA[2]))
    luma = np.array([red, 1 - red - blue, blue])
    from_rgb = np.stack(
        [luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)]
    )
    unit, peak = 2.0 ** (bits - 8), 2.0**bits - 1
    floor, luma_span, chroma_span = (
        (0.0, peak, peak) if full_range else (16 * unit, 219 * unit, 224 * unit)
    )
    black, white = SIGNAL_RANGE[transfer]
    zero = floor + black * luma_span, 128 * unit, 128 * unit
    luma_span, chroma_span = luma_span * (white - black), chroma_span * (white - black)
    span = luma_span, chroma_span, chroma_span
    to_rgb, from_rgb, luma = (
        m.astype(np.float32) for m in (np.linalg.inv(from_rgb), from_rgb, luma)
    )
    return Coding(zero, span, peak, to_rgb, from_rgb, luma, transfer)
