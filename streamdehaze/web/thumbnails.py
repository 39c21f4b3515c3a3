"""Small pictures with a bound on their bytes, which is what bounds the site page's traffic."""

import io

from PIL import Image

from streamdehaze.picture import Array

MOST_BYTES = 24_000  # the page asks for eight a second at most, which makes 1.54 Mbit/s
_BOX = 640, 360  # pixels; a card on the page is 340 to 690 wide
_QUALITIES = 75, 60, 45  # below these, fewer pixels look better than more blocks
_SHRINKING = 0.7  # of each side, which halves the pixels


def thumbnail_of(picture: Array) -> bytes:
    """Return an RGB picture as a JPEG of at most `MOST_BYTES`, however large or noisy it is."""
    image = Image.fromarray(picture)
    image.thumbnail(_BOX, reducing_gap=1)
    while True:
        for quality in _QUALITIES:
            image.save(file := io.BytesIO(), "JPEG", quality=quality)
            if file.tell() <= MOST_BYTES:
                return file.getvalue()
        image.thumbnail((image.width * _SHRINKING, image.height * _SHRINKING))
