"""Change the depth and the channels of pixels."""

import numpy as np
from PIL import Image

from streamdehaze.picture import Array


def rescaled(samples: Array, bits: int, new_bits: int) -> Array:
    """Return unsigned samples at another depth, with white still white."""
    dtype = np.uint8 if new_bits <= 8 else np.uint16
    if bits == new_bits:
        return samples.astype(dtype, copy=False)
    if bits > 16:
        return (samples >> (bits - new_bits)).astype(dtype)
    table = np.linspace(0, 2**new_bits - 1, 2**bits).round().astype(dtype)
    result: Array = np.empty(samples.shape, dtype)
    for row, source in zip(result, samples, strict=True):  # indices take eight bytes each
        table.take(source, out=row, mode="clip")
    return result


def full_range(samples: Array, bits: int) -> Array:
    """Return samples of any depth as 8 bits, or as 16 if they have more."""
    return rescaled(samples, bits, 8 if bits <= 8 else 16)


def to_8_bits(pixels: Array) -> Array:
    """Round 16-bit samples to 8."""
    return rescaled(pixels, 8 * pixels.itemsize, 8)


def to_rgb(pixels: Array) -> Array:
    """Return three channels: grey repeated, alpha dropped."""
    pixels = np.atleast_3d(pixels)
    return np.ascontiguousarray(pixels[..., [0, 1, 2] if pixels.shape[2] > 2 else [0, 0, 0]])


def without_alpha(pixels: Array) -> Array:
    """Return grey or RGB alone."""
    if pixels.ndim == 2:
        return pixels
    return np.ascontiguousarray(pixels[..., :3] if pixels.shape[2] > 2 else pixels[..., 0])


def unpremultiplied(pixels: Array) -> Array:
    """Return colours that were stored multiplied by their alpha, which is the last channel."""
    white, result = np.iinfo(pixels.dtype).max, pixels.copy()
    for row in result:
        alpha = np.maximum(row[:, -1:], 1).astype(np.uint32)
        row[:, :-1] = np.minimum((row[:, :-1] * np.uint32(white) + alpha // 2) // alpha, white)
    return result


def from_narrow_range(pixels: Array) -> Array:
    """Stretch video's levels, which run from 16 to 235 in 256, over the whole range."""
    white = np.iinfo(pixels.dtype).max
    levels = (np.arange(white + 1) / (white + 1) * 256 - 16) / (235 - 16)
    result: Array = (levels.clip(0, 1) * white).round().astype(pixels.dtype)[pixels]
    if pixels.ndim == 3 and pixels.shape[2] % 2 == 0:
        result[..., -1] = pixels[..., -1]
    return result


def pixels_of(image: Image.Image) -> Array:
    """Return an 8-bit image of Pillow's as grey or RGB, with alpha if it has any."""
    mode = ("L" if image.mode in ("1", "L", "LA") else "RGB") + "A" * image.has_transparency_data
    return np.array(image if image.mode == mode else image.convert(mode))
