"""The dark channel prior (He, Sun and Tang, CVPR 2009).

In a clear outdoor picture nearly every patch holds something dark in one channel. What the darkest
value has gained is haze.
"""

import numpy as np

from streamdehaze.kernels.exact.extremes import weighted_minimum
from streamdehaze.picture import Floats

_WHITE = np.ones(3, np.float32)


def dark_channel(image: Floats, patch: int, airlight: Floats = _WHITE) -> Floats:
    """Return the minimum of `image / airlight` over its three channels and a `patch` square."""
    return weighted_minimum(image, 1 / airlight, patch)


def sky_gain(image: Floats, airlight: Floats, tolerance: float) -> Floats:
    """Return `max(K / |I − A|, 1)`, by which t rises near the airlight (Jiang, Hou and Qi, 2011).

    The distance is that of the farthest channel, so that all three share one transmission.
    """
    distance = np.abs(image - airlight).max(axis=0)
    gain: Floats = np.maximum(tolerance / np.maximum(distance, 1e-4), 1)
    return gain
