"""The frames of an animated GIF, PNG, WebP or AVIF."""

from collections.abc import Iterator
from pathlib import Path

from streamdehaze.errors import InputError
from streamdehaze.media.stills.format_table import format_by_content
from streamdehaze.media.stills.reading import decoding, opened_picture
from streamdehaze.picture import Array

# Browsers slow a frame of 10 ms or less down to 100 ms, and animations are made to suit them.
_IGNORED_DELAY, _USUAL_DELAY = 10, 100


def is_animation(path: Path) -> bool:
    """Tell whether a file is in a format of pictures, but has several frames."""
    kind = format_by_content(path)
    if kind is None:
        return False
    try:
        with decoding(path), path.open("rb") as file:
            return bool(kind.module.is_animated(file))
    except InputError:
        return False  # reading it says what is wrong


def animation_frames(path: Path) -> Iterator[tuple[Array, int]]:
    """Yield each frame with its milliseconds, of a file whose size `read_still` has checked."""
    with opened_picture(path) as (kind, file):
        frames = kind.module.frames(file)
        while True:
            with decoding(path):
                frame = next(frames, None)
            if frame is None:
                return
            pixels, delay = frame
            yield pixels, _USUAL_DELAY if delay <= _IGNORED_DELAY else delay
