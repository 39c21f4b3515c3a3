"""Generated pictures and frames, and ways to compare them."""

from functools import cache

import av
import numpy as np

from streamdehaze.media.frames.planes import frame_picture
from tools.street import SODIUM, View, as_bytes, street

DENSE, LIGHT = 90, 600  # visibilities in metres


@cache
def foggy(visibility=DENSE, size=(640, 360), seed=0):
    """The street in fog, as read-only BGR."""
    return bgr(street(*size, seed=seed).fogged(visibility))


@cache
def clear(size=(640, 360), seed=0, **look):
    return bgr(street(*size, seed=seed, **look).clear)


@cache
def dusty(tint=(0.85, 0.62, 0.36), visibility=DENSE):
    """The street in a coloured haze, which colours the daylight too."""
    view = street()
    return bgr(View(view.clear * np.float32(tint), view.depth).fogged(visibility, tint))


@cache
def night(visibility=60, light=SODIUM):
    return bgr(street().at_night(visibility, light))


def noisy(image, levels, seed=0):
    grain = np.random.default_rng(seed).normal(0, levels, (*image.shape[:2], 1))
    return (image + grain).round().clip(0, 255).astype(np.uint8)


def bgr(picture):
    image = np.ascontiguousarray(as_bytes(picture)[..., ::-1])
    image.flags.writeable = False
    return image


def as_frame(image, pixel_format="yuv420p", matrix="ITU709", levels="MPEG"):
    frame = av.VideoFrame.from_ndarray(np.array(image), "bgr24")
    if av.VideoFormat(pixel_format).is_rgb:
        return frame.reformat(format=pixel_format)
    return frame.reformat(format=pixel_format, dst_colorspace=matrix, dst_color_range=levels)


def as_image(frame):
    exact = av.video.reformatter.Interpolation
    flags = exact.BICUBIC | exact.ACCURATE_RND | exact.FULL_CHR_H_INT
    return frame.to_ndarray(format="bgr24", dst_color_range="JPEG", interpolation=flags)


def samples(frame):
    """A frame's planes without their padding."""
    return frame_picture(frame).window(0, 0, frame.width, frame.height)


def levels_apart(first, second):
    return float(np.abs(np.asarray(first, float) - second).mean())


def psnr(first, second):
    return 10 * np.log10(255**2 / max(np.square(first.astype(float) - second).mean(), 1e-9))


def luma(image):
    return image[..., :3] @ np.array([0.114, 0.587, 0.299])


def painted(image, left, top, right, bottom, colour):
    image = image.copy()
    image[top:bottom, max(left, 0) : max(right, 0)] = colour
    return image
