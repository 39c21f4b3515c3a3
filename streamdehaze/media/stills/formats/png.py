"""PNG. libpng is given only the chunks that make the pixels, so odd metadata cannot cost them."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
from PIL import Image

from streamdehaze.media.stills.formats import png_metadata
from streamdehaze.media.stills.frame_decoding import Frame, at_least, by_ffmpeg
from streamdehaze.media.stills.metadata import LATER_FRAMES, Extra, Metadata
from streamdehaze.media.stills.refusal import Refusal, check_size, whole_file
from streamdehaze.media.stills.samples import from_narrow_range
from streamdehaze.media.stills.still import Still
from streamdehaze.reports import Warn

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33  # bytes into the file
_PIXEL_CHUNKS = b"IHDR", b"PLTE", b"tRNS", b"IDAT"
_FRAME_CHUNKS = b"acTL", b"fcTL", b"fdAT"
_PALETTE = 3  # a colour type
_COMPRESSION = 3  # beyond it, photographs take far longer and hardly shrink


def read(file: BinaryIO, _warn: Warn) -> Still:
    """Read a picture of any colour type and depth."""
    check_header(file.read(_HEADER_END))
    metadata, needed, others = Metadata(), [], []
    content = io.BytesIO(whole_file(file))
    for name, contents, is_intact in _chunks(content):
        if name in _PIXEL_CHUNKS and not is_intact:
            raise ValueError(f"its {name.decode()} chunk is cut short or fails its checksum")
        if name in _PIXEL_CHUNKS:
            needed.append((name, contents))
        elif not is_intact:
            metadata.cannot_keep(f"the damaged {name.decode()} chunk")
        elif name[:1].isupper():
            raise Refusal(f"a PNG that needs a {name.decode()} chunk is not supported")
        elif name == b"acTL" and int.from_bytes(contents[:4]) > 1:
            metadata.cannot_keep(LATER_FRAMES)
            metadata.plays = int.from_bytes(contents[4:]) or None
        elif name not in _FRAME_CHUNKS:
            others.append((name, contents))
    if not any(name == b"IDAT" for name, _ in needed):
        raise ValueError("it ends before its pixels begin")
    pixels = imagecodecs.png_decode(_SIGNATURE + _packed([*needed, (b"IEND", b"")]))
    png_metadata.read(others, metadata)
    metadata.note_trailer(content.read()[4:])  # after the last chunk's checksum
    if dict(others).get(b"cICP", b"")[3:] == b"\0":
        pixels = from_narrow_range(pixels)
    if background := _background(dict(needed + others)):
        metadata.extras.append(Extra(None, "PNG", b"bKGD", background))
    return Still(pixels, metadata).upright()


def check_header(data: bytes) -> None:
    """Refuse a picture that is too large."""
    if data[12:16] == b"CgBI":
        raise Refusal("Apple's CgBI variant of PNG is not supported")
    if data[12:16] == b"IHDR" and len(data) >= 24:
        check_size(*struct.unpack_from(">II", data, 16))


def encode(still: Still, _warn: Warn) -> bytes:
    """Return a file of 8 or 16 bits."""
    data = imagecodecs.png_encode(still.pixels, _COMPRESSION, filter=imagecodecs.PNG.FILTER.UP)
    return _with_metadata(bytes(data), still.metadata)


def is_animated(file: BinaryIO) -> bool:
    """Tell whether a file has several frames."""
    check_header(file.read(_HEADER_END))
    for name, contents, _ in _chunks(file):
        if name in (b"acTL", b"IDAT"):
            return name == b"acTL" and int.from_bytes(contents[:4]) > 1
    return False


def frames(file: BinaryIO) -> Iterator[Frame]:
    """Yield an animation's frames. Pillow blends some wrongly, and has only 8 bits."""
    wanted = _PIXEL_CHUNKS + _FRAME_CHUNKS
    chunks = [
        (name, data) for name, data, is_intact in _chunks(file) if is_intact and name in wanted
    ]
    data = _SIGNATURE + _packed([*chunks, (b"IEND", b"")])
    yield from at_least(int.from_bytes(dict(chunks)[b"acTL"][:4]), by_ffmpeg(data, "apng"))


def encode_frames(
    images: list[Image.Image], delays: list[int], metadata: Metadata, _warn: Warn
) -> bytes:
    """Return an animation."""
    file, plays = io.BytesIO(), metadata.plays or 0
    images[0].save(
        file, "PNG", save_all=True, append_images=images[1:], duration=delays, loop=plays
    )
    metadata.extras = [extra for extra in metadata.extras if extra.key != b"bKGD"]
    return _with_metadata(file.getvalue(), metadata)


def _with_metadata(data: bytes, metadata: Metadata) -> bytes:
    return data[:_HEADER_END] + _packed(png_metadata.chunks(metadata)) + data[_HEADER_END:]


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes, bool]]:
    """Yield each chunk's name, its contents, and whether its checksum is right."""
    size = file.seek(0, io.SEEK_END)
    file.seek(len(_SIGNATURE))
    while len(header := file.read(8)) == 8 and header[4:].isalpha() and header[4:] != b"IEND":
        name, contents = header[4:], file.read(min(int.from_bytes(header[:4]), size))
        yield name, contents, file.read(4) == _checksum(name, contents)


def _packed(chunks: list[tuple[bytes, bytes]]) -> bytes:
    return b"".join(
        len(data).to_bytes(4) + name + data + _checksum(name, data) for name, data in chunks
    )


def _checksum(name: bytes, contents: bytes) -> bytes:
    return zlib.crc32(contents, zlib.crc32(name)).to_bytes(4)


def _background(chunks: dict[bytes, bytes]) -> bytes | None:
    """Return the colour to show the picture on, with palettes and low depths widened."""
    background, (bits, colour_type) = chunks.get(b"bKGD", b""), chunks[b"IHDR"][8:10]
    if colour_type == _PALETTE and len(background) == 1:
        colour = chunks[b"PLTE"][3 * background[0] :][:3]
        return b"".join(level.to_bytes(2) for level in colour)
    if len(background) != (6 if colour_type & 2 else 2):
        return None
    if bits < 8:
        white = (1 << bits) - 1
        return ((background[1] & white) * 255 // white).to_bytes(2)
    return background
