"""Frames to upright arrays, by their own matrix and range, and arrays to frames."""

import threading

import av
import numpy as np
from av.video.reformatter import ColorPrimaries, ColorRange, ColorTrc, VideoReformatter

from streamdehaze.media.frames.colour_space import ColourSpace
from streamdehaze.media.frames.orientation import Orientation
from streamdehaze.media.frames.planes import has_alpha, is_full_range
from streamdehaze.picture import Array

_FORMATS = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}


class ArrayMaker:
    """Converts the frames of one stream, from any thread."""

    def __init__(self, orientation: Orientation) -> None:
        self._orientation = orientation
        self._reformatter = VideoReformatter()
        self._lock = threading.Lock()

    def array(self, frame: av.VideoFrame, pixel_format: str) -> Array:
        """Return the picture as it is shown, in memory of its own."""
        with self._lock:
            converted = self._reformatter.reformat(
                frame,
                format=pixel_format,
                src_color_range=ColorRange.JPEG if is_full_range(frame) else ColorRange.MPEG,
                dst_color_range=ColorRange.JPEG,
                threads=1,
            )
        pixels = converted.to_ndarray()
        return self._orientation.upright(pixels.copy() if converted is frame else pixels)

    def upright(self, pixels: Array) -> Array:
        """Return a picture that is an array already as it is shown."""
        return self._orientation.upright(pixels)

    def faithful(self, frame: av.VideoFrame) -> Array:
        """Return grey, RGB or RGBA, at 16 bits if the frame has more than 8."""
        components, alpha = frame.format.components, has_alpha(frame.format)
        channels = 4 if alpha else 1 if frame.format.name.startswith("gray") else 3
        return self.array(frame, _FORMATS[channels][components[0].bits > 8])


def frame_of(pixels: Array, space: ColourSpace | None = None) -> av.VideoFrame:
    """Return a frame of grey or RGB, with or without alpha, at 8 or 16 bits."""
    if pixels.ndim == 3 and pixels.shape[2] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    name = _FORMATS[np.atleast_3d(pixels).shape[2]][pixels.itemsize > 1]
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), name)
    if space and not space.is_srgb:
        frame.color_primaries, frame.color_trc = space.primaries, space.transfer
    return frame


def colour_space_of(frame: av.VideoFrame) -> ColourSpace:
    """Return what a frame's tags say of its colours, once they are RGB."""
    return ColourSpace.coded(frame.color_primaries, frame.color_trc)


def tone_mapped(frame: av.VideoFrame, arrays: ArrayMaker) -> av.VideoFrame:
    """Return a frame of HDR as RGB for an ordinary display, without its times."""
    result = frame_of(colour_space_of(frame).to_srgb(arrays.faithful(frame)))
    result.color_primaries, result.color_trc = ColorPrimaries.BT709, ColorTrc.BT709
    return result
