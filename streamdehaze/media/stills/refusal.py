"""How a format's reader turns a file down, before it spends memory on it."""

import io
from typing import BinaryIO

from streamdehaze.options.limits import STILL_BYTES, STILL_PIXELS, too_many_pixels


class Refusal(Exception):
    """A file is too large, or of a kind that is not read. The message says which."""


def check_size(width: int, height: int) -> None:
    """Refuse a picture that is above the limit."""
    if reason := too_many_pixels(width, height, STILL_PIXELS):
        raise Refusal(reason)


def whole_file(file: BinaryIO) -> bytes:
    """Return all of a file, unless it is longer than any picture within the limit."""
    if file.seek(0, io.SEEK_END) > STILL_BYTES:
        raise Refusal(f"the file is above the limit of {STILL_BYTES / 1e9:g} GB")
    file.seek(0)
    return file.read()
