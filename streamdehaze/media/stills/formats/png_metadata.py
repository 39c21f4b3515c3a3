"""What a PNG holds in its ancillary chunks."""

import struct
import zlib

from streamdehaze.media.frames.colour_space import ColourSpace, are_possible
from streamdehaze.media.stills import exif, photoshop
from streamdehaze.media.stills.metadata import GAIN_MAP, Extra, Metadata
from streamdehaze.options.limits import METADATA_BYTES

Chunk = tuple[bytes, bytes]  # its name and its contents

_COLOUR_CHUNKS = b"cICP", b"sRGB", b"gAMA", b"cHRM"
_HINTS = (
    b"bKGD",
    b"hIST",
    b"sBIT",
    b"sPLT",
    b"tIME",
    b"iDOT",
    b"orNT",
)  # of the old pixels or the old file
_KEPT = {
    b"mDCV": "the HDR display's description",
    b"cLLI": "the HDR light levels",
    b"sTER": "the stereo layout",
}
_NOT_KEPT = {b"gmAP": GAIN_MAP, b"gdAT": GAIN_MAP, b"caBX": "the content credentials"}
_XMP, _COMMENT = b"XML:com.adobe.xmp", b"Comment"
_HEXADECIMAL = b"Raw profile type "  # how ImageMagick and ExifTool store blocks as text
_STALE_TEXTS = b"date:create", b"date:modify", b"date:timestamp", b"Software"
_UNIT = 100_000  # of gamma and chromaticities
_LEAST_GAMMA, _GREATEST_GAMMA = 0.05, 20  # anything beyond is a mistake
_INCH = 0.0254  # metres


def read(found: list[Chunk], metadata: Metadata) -> None:
    """Sort the chunks that are not needed for the pixels."""
    inflater = _Inflater()
    for name, contents in found:
        try:
            _read_chunk(name, contents, metadata, inflater)
        except (ValueError, IndexError, zlib.error, struct.error):
            metadata.cannot_keep(f"the {name.decode()} chunk, which cannot be read")
    _read_colours({name: data for name, data in found if name in _COLOUR_CHUNKS}, metadata)


def chunks(metadata: Metadata) -> list[Chunk]:
    """Return the chunks that go between the header and the pixels."""
    space, dpi, iptc = metadata.colour_space, metadata.dpi, metadata.iptc
    corners, is_coded = space.chromaticities, space[:2] != ColourSpace()[:2]
    comment = metadata.comment and metadata.comment.decode(errors="replace").encode()
    possible = [
        (b"cICP", is_coded and bytes([space.primaries, space.transfer, 0, 1])),
        (b"gAMA", space.gamma and round(space.gamma * _UNIT).to_bytes(4)),
        (b"cHRM", corners and struct.pack(">8I", *(round(c * _UNIT) for c in corners))),
        (
            b"iCCP",
            metadata.icc_profile and b"ICC Profile\0\0" + zlib.compress(metadata.icc_profile),
        ),
        (b"pHYs", dpi and struct.pack(">IIB", *(min(round(d / _INCH), 2**31 - 1) for d in dpi), 1)),
        (b"eXIf", metadata.exif),
        (b"iTXt", metadata.xmp and _XMP + bytes(5) + metadata.xmp),
        (b"iTXt", comment and _COMMENT + bytes(5) + comment.rstrip(b"\0")),
        (b"zTXt", iptc and _as_hexadecimal(b"iptc", photoshop.iptc_resource(iptc))),
        *((extra.key, extra.data) for extra in metadata.extras),
    ]
    return [(name, data) for name, data in possible if isinstance(data, bytes) and data]


class _Inflater:
    """Unpacks a file's compressed chunks, up to one limit for all of them."""

    def __init__(self) -> None:
        self._bytes_left = METADATA_BYTES

    def __call__(self, data: bytes) -> bytes:
        stream = zlib.decompressobj()
        result = stream.decompress(data, max(self._bytes_left, 1))
        self._bytes_left -= len(result)
        if not stream.eof:
            raise ValueError("it is cut short, or too long")
        return result


def _read_chunk(name: bytes, contents: bytes, metadata: Metadata, inflate: _Inflater) -> None:
    if not contents or name in _COLOUR_CHUNKS + _HINTS:
        return
    if name == b"iCCP":
        metadata.icc_profile = inflate(contents.partition(b"\0")[2][1:])
    elif name == b"eXIf":
        metadata.exif = exif.bare(contents)
    elif name == b"pHYs":
        across, down, is_in_metres = struct.unpack(">IIB", contents)
        if is_in_metres and across and down:
            metadata.dpi = across * _INCH, down * _INCH
        elif across and down and across != down:
            metadata.extras.append(Extra("the pixels' shape", "PNG", name, contents))
    elif name in (b"tEXt", b"zTXt", b"iTXt"):
        _read_text(name, contents, metadata, inflate)
    elif name in _KEPT or name[3:].islower():  # which marks a chunk as true of changed pixels too
        label = _KEPT.get(name, f"the {name.decode()} chunk")
        metadata.extras.append(Extra(label, "PNG", name, contents))
    else:
        metadata.cannot_keep(_NOT_KEPT.get(name, f"the {name.decode()} chunk"))


def _read_text(name: bytes, contents: bytes, metadata: Metadata, inflate: _Inflater) -> None:
    key, _, text = contents.partition(b"\0")
    if name == b"iTXt":
        is_compressed, text = text[0], text[2:].split(b"\0", 2)[2]
        text = inflate(text) if is_compressed else text
    elif name == b"zTXt":
        text = inflate(text[1:])
    block = key.removeprefix(_HEXADECIMAL).lower() if key.startswith(_HEXADECIMAL) else None
    if block in (b"exif", b"app1", b"xmp", b"iptc", b"8bim"):
        _read_block(block, bytes.fromhex(text.split(None, 2)[2].decode()), metadata)
    elif key == _XMP:
        metadata.xmp = text
    elif key.title() == _COMMENT and not metadata.comment:
        metadata.comment = text if name == b"iTXt" else text.decode("latin-1").encode()
    elif key.startswith(b"exif:"):  # ImageMagick's copy of a tag
        return
    else:
        label = None if key in _STALE_TEXTS else f'the text "{key[:79].decode("latin-1")}"'
        metadata.extras.append(Extra(label, "PNG", name, contents))


def _read_block(kind: bytes, data: bytes, metadata: Metadata) -> None:
    if kind == b"xmp":
        metadata.xmp = metadata.xmp or data
    elif kind in (b"exif", b"app1"):
        metadata.exif = metadata.exif or exif.bare(data)
    elif data.startswith(b"8BIM"):
        photoshop.read_resources(data, metadata)
    else:
        metadata.iptc = data


def _read_colours(found: dict[bytes, bytes], metadata: Metadata) -> None:
    """Colour codes overrule a profile, which overrules gamma and chromaticities."""
    if len(codes := found.pop(b"cICP", b"")) == 4:
        metadata.colour_space = ColourSpace.coded(codes[0], codes[1])
    if codes or metadata.icc_profile or b"sRGB" in found:
        metadata.extras += [Extra(None, "PNG", *chunk) for chunk in found.items()]
        return
    gamma, corners = int.from_bytes(found.get(b"gAMA", b"")[:4]) / _UNIT, None
    if len(found.get(b"cHRM", b"")) == 32:
        corners = tuple(value / _UNIT for value in struct.unpack(">8I", found[b"cHRM"]))
    metadata.colour_space = ColourSpace(
        gamma=gamma if _LEAST_GAMMA < gamma < _GREATEST_GAMMA else None,
        chromaticities=corners if corners and are_possible(corners) else None,
    )


def _as_hexadecimal(kind: bytes, data: bytes) -> bytes:
    text = b"\n%s\n%8d\n%s\n" % (kind, len(data), data.hex("\n", -36).encode())
    return _HEXADECIMAL + kind + bytes(2) + zlib.compress(text)
