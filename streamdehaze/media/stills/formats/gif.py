"""GIF, through Pillow and FFmpeg."""

import io
import itertools
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from PIL import Image

from streamdehaze.media.stills.frame_decoding import Frame, at_least, by_ffmpeg
from streamdehaze.media.stills.metadata import LATER_FRAMES, Metadata
from streamdehaze.media.stills.refusal import check_size, whole_file
from streamdehaze.media.stills.samples import pixels_of
from streamdehaze.media.stills.still import Still
from streamdehaze.reports import Warn

_EXTENSIONS = {b"\xff\x0bXMP DataXMP": "the XMP", b"\xff\x0bICCRGBG1012": "the colour profile"}
_HEADER_BYTES = 13
_FRAME, _EXTENSION, _TRAILER = b",!;"  # the first bytes of blocks
_COLOURS = 256
_TICK = 10  # milliseconds
_SHORTEST_DELAY = 2  # ticks; browsers slow anything shorter down
_CLEAR_TO_BACKGROUND = 2  # a frame's disposal


def read(file: BinaryIO, _warn: Warn) -> Still:
    """Read the first frame."""
    is_animation, metadata = is_animated(file), Metadata()
    data = whole_file(file)
    with Image.open(io.BytesIO(data), formats=["GIF"]) as image:
        check_size(*image.size)  # a frame may be larger than its canvas
        metadata.comment = image.info.get("comment")
        if is_animation:
            metadata.cannot_keep(LATER_FRAMES)
            repeats = image.info.get("loop")
            metadata.plays = None if repeats == 0 else 1 + (repeats or 0)
        for name in (name for sign, name in _EXTENSIONS.items() if sign in data):
            metadata.cannot_keep(name)
        metadata.note_trailer(data[max(end for _, end in _blocks(data)) :])
        return Still(pixels_of(image), metadata)


def encode(still: Still, warn: Warn) -> bytes:
    """Return a file of one frame."""
    file = io.BytesIO()
    image = _with_palette(Image.fromarray(still.pixels), warn)
    image.save(file, "GIF", comment=still.metadata.comment or b"")
    return file.getvalue()


def is_animated(file: BinaryIO) -> bool:
    """Tell whether a file has a second frame, or begins one."""
    check_size(*struct.unpack("<6xHH", file.read(10)))
    return len(list(itertools.islice(_frame_ends(whole_file(file)), 2))) > 1


def frames(file: BinaryIO) -> Iterator[Frame]:
    """Yield an animation's frames. Pillow crashes on one that sticks out of the picture."""
    data = whole_file(file)
    ends = list(_frame_ends(data))
    whole_until = max((end for end in ends if end <= len(data)), default=0)
    yield from at_least(len(ends), by_ffmpeg(data[:whole_until] + bytes([_TRAILER]), "gif"))


def encode_frames(
    images: list[Image.Image], delays: list[int], metadata: Metadata, warn: Warn
) -> bytes:
    """Return an animation."""
    ends = [round(end / _TICK) for end in itertools.accumulate(delays, initial=0)]
    ticks = [later - earlier for earlier, later in itertools.pairwise(ends)]
    if min(ticks) < _SHORTEST_DELAY:
        warn("GIF shows at most 50 frames a second, so it plays more slowly")
    options = {"duration": [_TICK * max(count, _SHORTEST_DELAY) for count in ticks]}
    repeats = {} if metadata.plays == 1 else {"loop": min((metadata.plays or 1) - 1, 2**16 - 1)}
    clearing = {"disposal": _CLEAR_TO_BACKGROUND} if images[0].has_transparency_data else {}
    file, later = io.BytesIO(), (_with_palette(frame, warn) for frame in images[1:])
    _with_palette(images[0], warn).save(
        file,
        "GIF",
        save_all=True,
        append_images=later,
        comment=metadata.comment or b"",
        **options,
        **repeats,
        **clearing,
    )
    return file.getvalue()


def _frame_ends(data: bytes) -> Iterator[int]:
    """Yield where each frame ends, which is beyond the data if it is cut short."""
    return (end for kind, end in _blocks(data) if kind == _FRAME)


def _blocks(data: bytes) -> Iterator[tuple[int, int]]:
    """Yield the first byte and the end of each block, up to and with the trailer."""
    kind, at = None, _HEADER_BYTES + _palette_bytes(data[10])
    while at < len(data) and kind != _TRAILER:
        kind, at = data[at], at + 1
        if kind == _FRAME:  # its place and size come first, and then its flags
            at += 9 + _palette_bytes(int.from_bytes(data[at + 8 : at + 9]))
        if kind in (_FRAME, _EXTENSION):
            at += 1  # the size of its codes, or its label; then come counted blocks
            while at < len(data) and data[at]:
                at += 1 + data[at]
            at += 1
        yield kind, at


def _palette_bytes(flags: int) -> int:
    return 6 << flags % 8 if flags & 0x80 else 0


def _with_palette(image: Image.Image, warn: Warn) -> Image.Image:
    """Choose a frame's colours, with one set aside if it has transparency."""
    count = _COLOURS - image.has_transparency_data
    alpha = np.asarray(image.convert("RGBA").getchannel("A"))
    colours = np.array(image.convert("RGB"))
    is_clear = alpha < 128
    colours[is_clear] = colours[np.unravel_index(alpha.argmax(), alpha.shape)]
    opaque = Image.fromarray(colours)
    result = opaque.quantize(count)
    if opaque.getcolors(count) is None:
        warn(f"GIF cannot hold more than {_COLOURS} colours, so they are dithered")
        result = opaque.quantize(palette=result)
    if image.has_transparency_data:
        if ((alpha > 0) & (alpha < 255)).any():
            warn("GIF cannot hold partial transparency, so each pixel is clear or opaque")
        result.putpalette(bytes(result.getpalette() or []).ljust(3 * _COLOURS, b"\0"))
        result.paste(count, mask=Image.fromarray(is_clear))
        result.info["transparency"] = count
    return result
