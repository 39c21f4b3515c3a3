"""PyAV frames as pictures, without copying."""

import re
from functools import cache

import av
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange

from streamdehaze.kernels.cores import codec_threads
from streamdehaze.media.frames.colour_coding import rgb_coding, yuv_coding
from streamdehaze.media.frames.colour_space import HDR_TRANSFERS
from streamdehaze.picture import Array, Coding, Layout, Picture

_ALPHA = 3  # the plane that has it in YUV, after those that hold colour
_TYPES = {name: np.dtype(name) for name in ("uint8", "uint16")}  # quicker than by their names
_PLANAR = re.compile(r"yuv[ja]?4(20|22|40|44)p(\d+le)?")
_SEMIPLANAR = {"nv12", "nv16", "nv24"}
_GREY = re.compile(r"gray(\d+le)?")
_RGB = re.compile(r"(rgb|bgr)(24|a|0|48le|a64le)")


def is_full_range(frame: av.VideoFrame) -> bool:
    """Tell whether black is 0. Untagged grey and RGB are so, by FFmpeg's custom; YUV is not."""
    return _is_full_range(frame.format, frame.color_range)


def _is_full_range(pixels: av.VideoFormat, colour_range: int) -> bool:
    if pixels.name.startswith("yuvj") or pixels.is_rgb or pixels.has_palette:
        return True
    if colour_range == ColorRange.UNSPECIFIED:
        return len(pixels.components) < 3
    return colour_range == ColorRange.JPEG


def has_alpha(pixels: av.VideoFormat) -> bool:
    """Tell whether a pixel format holds transparency."""
    return any(component.is_alpha for component in pixels.components)


def workable(frame: av.VideoFrame) -> av.VideoFrame:
    """Return the frame if the kernels take its pixel format, or else the nearest that they do."""
    name = frame.format.name
    if _layout(name) is None:
        return frame.reformat(format=_nearest_format(name), threads=codec_threads())
    if VideoPlane(frame, 0).line_size < 0:  # stored bottom up, as in some AVIs
        upright = blank_like(frame)
        for source, target in zip(_planes(frame), _planes(upright), strict=True):
            shared = min(source.shape[1], target.shape[1])
            target[:, :shared] = source[::-1, :shared]
        return upright
    return frame


def frame_picture(frame: av.VideoFrame) -> Picture:
    """Return a view of a `workable` frame."""
    name = frame.format.name
    layout, coding = _described(name, frame.colorspace, frame.color_range, frame.color_trc)
    return Picture(_planes(frame, layout.dtype)[:_ALPHA], frame.width, frame.height, layout, coding)


@cache
def _described(name: str, matrix: int, colour_range: int, curve: int) -> tuple[Layout, Coding]:
    layout, pixels = _layout(name), av.VideoFormat(name)
    assert layout is not None
    transfer = HDR_TRANSFERS.get(curve, "sdr")
    is_full = _is_full_range(pixels, colour_range)
    coding = yuv_coding(matrix, pixels.components[0].bits, is_full, transfer)
    if layout.kind == "packed":
        order = "bgr" if name.startswith("bgr") else "rgb"
        black = coding.zero[0]
        coding = rgb_coding(order, black, black + coding.span[0], coding.peak, transfer)
    return layout, coding


def blank_like(frame: av.VideoFrame, width: int | None = None) -> av.VideoFrame:
    """Return a new frame with the same tags, time and alpha plane, for its colours to be written.

    Decoders and encoders hold on to frames, so one is never written to twice.
    """
    name = frame.format.name
    blank = av.VideoFrame(width or frame.width, frame.height, name)
    blank.colorspace, blank.color_range = frame.colorspace, frame.color_range
    blank.color_primaries, blank.color_trc = frame.color_primaries, frame.color_trc
    blank.pts, blank.duration = frame.pts, frame.duration
    if (time_base := frame.time_base) is not None:
        blank.time_base = time_base
    if name.startswith("yuva"):
        dtype = "uint8" if frame.format.components[_ALPHA].bits <= 8 else "uint16"
        source, target = (_planes(each, dtype)[_ALPHA] for each in (frame, blank))
        for left in range(0, blank.width, frame.width):  # side by side, it repeats
            count = min(frame.width, blank.width - left)
            target[:, left : left + count] = source[:, :count]
    return blank


def _planes(frame: av.VideoFrame, dtype: str = "uint8") -> tuple[Array, ...]:
    # Padding and all: a slice would not be contiguous, and would cost a second compile.
    kind = _TYPES[dtype]
    views: list[Array] = []
    for plane in frame.planes:
        shape = plane.height, abs(plane.line_size) // kind.itemsize
        views.append(np.ndarray(shape, kind, plane))  # type: ignore[arg-type]
    return tuple(views)


@cache
def _layout(name: str) -> Layout | None:
    pixels = av.VideoFormat(name, 4, 4)
    if not pixels.components or pixels.components[0].bits > 16:
        return None
    dtype = "uint8" if pixels.components[0].bits <= 8 else "uint16"
    if _GREY.fullmatch(name):
        return Layout("packed", dtype)
    if match := _RGB.fullmatch(name):
        return Layout("packed", dtype, 3 if match[2] in ("24", "48le") else 4)
    shared = 4 // pixels.chroma_width(), 4 // pixels.chroma_height()
    if _PLANAR.fullmatch(name):
        return Layout("planar", dtype, 1, *shared)
    return Layout("semiplanar", dtype, 1, *shared) if name in _SEMIPLANAR else None


@cache
def _nearest_format(name: str) -> str:
    pixels = av.VideoFormat(name, 4, 4)
    bits = max(component.bits for component in pixels.components)
    alpha = has_alpha(pixels)
    if pixels.is_rgb or pixels.has_palette or pixels.is_bayer:
        return ("rgba" if alpha else "rgb24") if bits <= 8 else ("rgba64le" if alpha else "rgb48le")
    if len(pixels.components) == 1:
        return "gray" if bits <= 8 else "gray16le"
    sampling = (
        "444" if pixels.chroma_width() == 4 else "422" if pixels.chroma_height() == 4 else "420"
    )
    depth = "" if bits <= 8 else "10le" if bits <= 10 else "16le"
    return f"yuv{'a' * alpha}{sampling}p{depth}"
