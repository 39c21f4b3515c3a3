"""One level of the two-dimensional Haar wavelet, by lifting (Sweldens, 1996)."""

import numpy as np

from streamdehaze.picture import Floats

Details = tuple[Floats, Floats]  # across the full height, then down the half width


def lift(image: Floats) -> tuple[Floats, Details]:
    """Split (..., rows, columns) into a half-size approximation and what it leaves out."""
    narrow, across = _split(image)
    approximation, down = _split(narrow.swapaxes(-1, -2))
    return np.ascontiguousarray(approximation.swapaxes(-1, -2)), (across, down)


def unlift(approximation: Floats, details: Details) -> Floats:
    """Invert `lift`."""
    across, down = details
    return _merge(_merge(approximation.swapaxes(-1, -2), down).swapaxes(-1, -2), across)


def _split(signal: Floats) -> tuple[Floats, Floats]:
    approximation, odd = signal[..., ::2].copy(), signal[..., 1::2]
    paired = approximation[..., : odd.shape[-1]]  # a last, lone sample is its own approximation
    detail = odd - paired
    paired += detail / 2
    return approximation, detail


def _merge(approximation: Floats, detail: Floats) -> Floats:
    pairs = detail.shape[-1]
    signal = np.empty((*detail.shape[:-1], approximation.shape[-1] + pairs), detail.dtype)
    signal[..., ::2] = approximation
    even = signal[..., : 2 * pairs : 2]
    even -= detail / 2
    signal[..., 1::2] = even + detail
    return signal
