"""Small helpers that several estimates share."""

from typing import Any

import numpy as np

from streamdehaze.picture import Floats


def ramp(value: Any, low: float, high: float) -> Any:
    """Rise from 0 at `low` to 1 at `high`: a threshold that cannot make the picture jump."""
    return np.minimum(np.maximum((value - low) * (1 / (high - low)), 0), 1)


def per_channel(colour: Floats) -> Floats:
    """Return a colour shaped to combine with a (3, rows, columns) image."""
    return colour.reshape(3, 1, 1)
