"""The light that an HDR signal stands for."""

import numpy as np

from streamdehaze.picture import SIGNAL_RANGE, Floats, Transfer


def hdr_light(signal: Floats, transfer: Transfer) -> Floats:
    """Return the light of a "pq" or "hlg" signal from 0 to 1, with 1 for reference white."""
    to_light = _pq_light if transfer == "pq" else _hlg_light
    light: Floats = to_light(signal) / to_light(np.array(SIGNAL_RANGE[transfer][1], np.float32))
    return light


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
