"""The frames of an animated GIF, PNG, WebP or AVIF, through Pillow."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

from streamdehaze.errors import InputError
from streamdehaze.media.stills.format_table import format_by_content
from streamdehaze.media.stills.reading import decoding, opened_picture
from streamdehaze.media.stills.samples import pixels_of
from streamdehaze.picture import Array

# Browsers slow a frame of 10 ms or less down to 100 ms, and animations are made to suit them.
_IGNORED_DELAY, _USUAL_DELAY = 10, 100


def is_animation(path: Path) -> bool:
    """Tell whether a file is in a format of pictures, but has several frames."""
    kind = format_by_content(path)
    if kind is None or not hasattr(kind.module, "is_animated"):
        return False
    try:
        with decoding(path), path.open("rb") as file:
            return bool(kind.module.is_animated(file))
    except InputError:
        return False  # reading it says what is wrong


def animation_frames(path: Path) -> Iterator[tuple[Array, int]]:
    """Yield each frame with its milliseconds, of a file whose size `read_still` has checked."""
    with opened_picture(path) as (kind, file):
        with decoding(path):
            if hasattr(kind.module, "for_decoder"):
                file = kind.module.for_decoder(file)
            image = Image.open(file, formats=[kind.name.upper()])
            # A GIF does not state its count, and looking for it would fail before the good frames.
            promised = 0 if kind.name == "GIF" else getattr(image, "n_frames", 0)
        canvas = image.size
        first = int(bool(image.info.get("default_image")))  # a poster, for viewers of stills
        for index in itertools.count(first):
            with decoding(path):
                try:
                    image.seek(index)
                except EOFError:
                    if index < promised:
                        raise ValueError("it is cut short") from None
                    return
                if image.size != canvas:
                    raise ValueError("a frame lies far outside the picture")
                pixels = pixels_of(image)
            delay = round(image.info.get("duration", 0))
            yield pixels, _USUAL_DELAY if delay <= _IGNORED_DELAY else delay
