"""NumPy images as pictures."""

from functools import cache
from typing import Any

import numpy as np

from streamdehaze.errors import InputError
from streamdehaze.media.frames.colour_coding import rgb_coding
from streamdehaze.picture import Array, Layout, Picture

_PEAKS = {"uint8": 255.0, "uint16": 65535.0, "float32": 1.0}
_BRIGHTEST_FLOAT = 4.0  # far enough above 1 to be another scale, not an overshoot


def check_image(image: Array) -> None:
    """Raise `InputError` unless this is an image that can be dehazed."""
    if image.size == 0 or not (image.ndim == 2 or (image.ndim == 3 and image.shape[2] <= 4)):
        raise InputError(
            f"an image has the shape (height, width) or (height, width, 1 to 4), not {image.shape}"
        )
    if image.dtype.kind != "f" and _name_of(image.dtype) not in _PEAKS:
        raise InputError(f"an image holds uint8, uint16 or floats from 0 to 1, not {image.dtype}")
    if image.dtype.kind == "f":
        probe = image[:: image.shape[0] // 16 + 1, :: image.shape[1] // 16 + 1]
        if np.mean(probe > _BRIGHTEST_FLOAT) > 0.5:
            raise InputError("a float image runs from 0 to 1; divide this one by its white level")


def colour_part(image: Array) -> Array:
    """Return the view that kernels work on: all of the image, but for the alpha beside grey."""
    return image[..., 0] if image.ndim == 3 and image.shape[2] == 2 else image


def native(image: Array) -> Array:
    """Return the image as kernels need it, copying it only if it is not."""
    dtype = np.dtype(np.float32 if image.dtype.kind == "f" else _name_of(image.dtype))
    if image.dtype == dtype and image.flags.carray and type(image) is np.ndarray:
        return image
    return np.array(image, dtype, order="C")


def array_picture(image: Array, channel_order: str, bits: int | None = None) -> Picture:
    """Return a view of a `native` image, whose samples may use only their lowest `bits`."""
    height, width = image.shape[:2]
    channels = image.size // (height * width)
    dtype = _name_of(image.dtype)
    peak = 2.0**bits - 1 if bits else _PEAKS[dtype]
    coding = rgb_coding(channel_order, 0.0, peak, peak, "sdr")
    layout = Layout("packed", dtype, channels)
    return Picture((image.reshape(height, -1),), width, height, layout, coding)


@cache
def _name_of(dtype: np.dtype[Any]) -> str:
    """NumPy works this out anew each time, in Python."""
    return dtype.name
