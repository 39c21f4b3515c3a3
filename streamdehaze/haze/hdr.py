"""HDR as an ordinary display would show it, since that is what the haze reading knows."""

import numpy as np

from streamdehaze.picture import SIGNAL_RANGE, Floats, Transfer

_GAMMA = 2.4  # ITU-R BT.1886
_BT2020_TO_709 = np.array(  # ITU-R BT.2407
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]], np.float32
)


def as_sdr(image: Floats, transfer: Transfer) -> Floats:
    """Convert a (3, rows, columns) thumbnail, in which 1 is reference white."""
    black, white = SIGNAL_RANGE[transfer]
    to_light = _pq_light if transfer == "pq" else _hlg_light
    light = to_light(black + image * (white - black)) / to_light(np.array(white, np.float32))
    light = np.einsum("ij,jyx->iyx", _BT2020_TO_709, light)
    shown: Floats = np.clip(light, 0, 1) ** (1 / _GAMMA)
    return shown


def _pq_light(signal: Floats) -> Floats:
    """SMPTE ST 2084."""
    root = signal ** (1 / 78.84375)
    light: Floats = (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** 6.277395
    return light


def _hlg_light(signal: Floats) -> Floats:
    """ITU-R BT.2100, with the system gamma of a 1000 cd/m² display applied to each channel."""
    high = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    light: Floats = np.where(signal <= 0.5, signal * signal / 3, high) ** 1.2
    return light
