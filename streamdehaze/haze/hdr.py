"""HDR as an ordinary display would show it, since that is what the haze reading knows."""

import numpy as np

from streamdehaze.hdr_curves import hdr_light
from streamdehaze.picture import SIGNAL_RANGE, Floats, Transfer

_GAMMA = 2.4  # ITU-R BT.1886
_BT2020_TO_709 = np.array(  # ITU-R BT.2407
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]], np.float32
)


def as_sdr(image: Floats, transfer: Transfer) -> Floats:
    """Convert a (3, rows, columns) thumbnail, in which 1 is reference white."""
    black, white = SIGNAL_RANGE[transfer]
    light = hdr_light(black + image * (white - black), transfer)
    light = np.einsum("ij,jyx->iyx", _BT2020_TO_709, light)
    shown: Floats = np.clip(light, 0, 1) ** (1 / _GAMMA)
    return shown
