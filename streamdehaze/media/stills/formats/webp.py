"""WebP, through Pillow."""

import io
from collections.abc import Iterator
from typing import Any, BinaryIO

from PIL import Image

from streamdehaze.media.stills import exif
from streamdehaze.media.stills.frame_decoding import Frame, by_pillow
from streamdehaze.media.stills.metadata import LATER_FRAMES, Metadata
from streamdehaze.media.stills.refusal import check_size, whole_file
from streamdehaze.media.stills.samples import pixels_of
from streamdehaze.media.stills.still import Still
from streamdehaze.reports import Warn

_HEADER_BYTES = 30
_KNOWN_CHUNKS = b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP "
_ANIMATION_FLAG = 2


def read(file: BinaryIO, _warn: Warn) -> Still:
    """Read a picture."""
    check_header(file.read(_HEADER_BYTES))
    data = whole_file(file)
    with Image.open(io.BytesIO(data), formats=["WEBP"]) as image:
        info = image.info
        metadata = Metadata(
            icc_profile=info.get("icc_profile"),
            exif=exif.bare(info.get("exif")),
            xmp=info.get("xmp"),
        )
        if getattr(image, "n_frames", 1) > 1:
            metadata.cannot_keep(LATER_FRAMES)
            metadata.plays = info.get("loop") or None
        for name in _unknown_chunks(data):
            metadata.cannot_keep(f"the {name} chunk")
        metadata.note_trailer(data[8 + int.from_bytes(data[4:8], "little") :])
        return Still(pixels_of(image), metadata).upright()


def check_header(data: bytes) -> None:
    """Refuse a picture that is too large. Pillow would set memory aside for it first."""
    fields = int.from_bytes(data[20:_HEADER_BYTES], "little")
    if data[12:16] == b"VP8X":
        check_size((fields >> 32) % 2**24 + 1, (fields >> 56) + 1)
    elif data[12:16] == b"VP8L":
        check_size((fields >> 8) % 2**14 + 1, (fields >> 22) % 2**14 + 1)
    elif data[12:16] == b"VP8 ":
        check_size((fields >> 48) % 2**14, (fields >> 64) % 2**14)


def encode(still: Still, _warn: Warn) -> bytes:
    """Return a file that is hard to tell from the picture."""
    return _saved(Image.fromarray(still.pixels), still.metadata)


def is_animated(file: BinaryIO) -> bool:
    """Tell whether a file is marked as an animation."""
    header = file.read(_HEADER_BYTES)
    return header[12:16] == b"VP8X" and bool(header[20] & _ANIMATION_FLAG)


def frames(file: BinaryIO) -> Iterator[Frame]:
    """Yield an animation's frames."""
    yield from by_pillow(whole_file(file), "WEBP")


def encode_frames(
    images: list[Image.Image], delays: list[int], metadata: Metadata, _warn: Warn
) -> bytes:
    """Return an animation."""
    plays = min(metadata.plays or 0, 2**16 - 1)
    return _saved(
        images[0], metadata, save_all=True, append_images=images[1:], duration=delays, loop=plays
    )


def _saved(image: Image.Image, metadata: Metadata, **options: Any) -> bytes:
    blocks = {name: getattr(metadata, name) or b"" for name in ("icc_profile", "exif", "xmp")}
    file = io.BytesIO()
    image.save(file, "WEBP", quality=95, exact=True, **blocks, **options)
    return file.getvalue()


def _unknown_chunks(data: bytes) -> Iterator[str]:
    start, end = 12, min(8 + int.from_bytes(data[4:8], "little"), len(data))
    while start + 8 <= end:
        name, size = data[start : start + 4], int.from_bytes(data[start + 4 : start + 8], "little")
        if size and name not in _KNOWN_CHUNKS:
            yield name.decode("latin-1").strip()
        start += 8 + size + size % 2
