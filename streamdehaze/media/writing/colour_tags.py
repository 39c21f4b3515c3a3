"""Choose an output's matrix and range so that players read its colours right."""

import av
from av.video.reformatter import ColorRange

from streamdehaze.media.containers import Container
from streamdehaze.media.frames.colour_space import (
    BT601_MATRIX,
    BT709_MATRIX,
    RGB_MATRIX,
    UNKNOWN_MATRIX,
)
from streamdehaze.media.frames.planes import is_full_range

_PAL_MATRIX = 5  # the same as BT.601's, under another number
# FFmpeg gets these right without a tag.
_ASSUMED_MATRICES = RGB_MATRIX, UNKNOWN_MATRIX, _PAL_MATRIX, BT601_MATRIX
_STATE_THEIR_RANGE = "h264", "hevc", "av1", "vp9"
_STATE_THEIR_MATRIX = (*_STATE_THEIR_RANGE, "prores", "mpeg2video")
_LOSSLESS = "ffv1", "rawvideo", "wrapped_avframe", "huffyuv", "ffvhuff"


def set_colour_tags(
    context: av.VideoCodecContext, first: av.VideoFrame, kind: Container
) -> list[str]:
    """Tag an encoder whose pixel format is set, and return what the output will not say.

    Frames are then converted to these tags.
    """
    source, target = first.format, av.VideoFormat(context.pix_fmt or "")
    codec = context.codec.canonical_name
    holds_matrix = codec in _STATE_THEIR_MATRIX or kind.is_quicktime or kind.is_matroska
    context.color_primaries, context.color_trc = first.color_primaries, first.color_trc
    if target.is_rgb:
        context.colorspace = RGB_MATRIX
    elif codec == "mjpeg":  # which knows no other
        context.colorspace = BT601_MATRIX
    elif source.is_rgb:
        context.colorspace = BT709_MATRIX if holds_matrix else BT601_MATRIX
    else:
        context.colorspace = UNKNOWN_MATRIX if first.colorspace == RGB_MATRIX else first.colorspace

    container_states_range = kind.is_matroska or kind.name == "yuv4mpegpipe"
    holds_range = codec in _STATE_THEIR_RANGE or (codec in _LOSSLESS and container_states_range)
    is_grey, was_grey = len(target.components) < 3, len(source.components) == 1
    if target.is_rgb or codec == "mjpeg":
        context.color_range = ColorRange.JPEG
    elif source.is_rgb or (was_grey and not is_grey):
        context.color_range = ColorRange.MPEG
    elif is_full_range(first):
        context.color_range = ColorRange.JPEG if holds_range or is_grey else ColorRange.MPEG
    else:
        context.color_range = first.color_range
    is_understood = holds_matrix or context.colorspace in _ASSUMED_MATRICES
    return [] if is_understood else ["the colour tags, so a player may guess other colours"]
