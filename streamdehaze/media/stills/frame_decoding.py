"""Decode an animation's frames with FFmpeg, or with Pillow where FFmpeg cannot."""

import io
from collections.abc import Iterator
from typing import NamedTuple, cast

import av
from av.container import InputContainer
from PIL import Image, ImageSequence

from streamdehaze.media.frames.conversion import ArrayMaker
from streamdehaze.media.frames.orientation import Orientation
from streamdehaze.media.pyav import LENIENT_TAGS, exact
from streamdehaze.media.reading.file_opening import DECODER_LIMITS
from streamdehaze.media.stills.samples import pixels_of
from streamdehaze.picture import Array


class Frame(NamedTuple):
    """One frame, put together from all that came before it."""

    pixels: Array
    milliseconds: int


def by_pillow(data: bytes, format_name: str) -> Iterator[Frame]:
    """Yield frames of 8 bits."""
    with Image.open(io.BytesIO(data), formats=[format_name]) as image:
        for frame in ImageSequence.Iterator(image):
            yield Frame(pixels_of(frame), round(frame.info.get("duration", 0)))


def by_ffmpeg(
    data: bytes, format_name: str, *, track: int = 0, is_alpha: bool = False
) -> Iterator[Frame]:
    """Yield one track's frames at their own depth: as RGBA, or as one channel if it `is_alpha`."""
    arrays = ArrayMaker(Orientation())
    opened = av.open(io.BytesIO(data), "r", format_name, DECODER_LIMITS, **LENIENT_TAGS)
    with cast(InputContainer, opened) as container:
        stream = container.streams.video[track]
        stream.codec_context.options = dict(DECODER_LIMITS)
        for frame in container.decode(stream):
            names = ("gray", "gray16le") if is_alpha else ("rgba", "rgba64le")
            pixels = arrays.array(frame, names[frame.format.components[0].bits > 8])
            yield Frame(pixels, round(1000 * frame.duration * exact(stream.time_base)))


def at_least(count: int, frames: Iterator[Frame]) -> Iterator[Frame]:
    """Yield the frames, and raise an error after them if there were too few."""
    for frame in frames:
        count -= 1
        yield frame
    if count > 0:
        raise ValueError("it is cut short")
