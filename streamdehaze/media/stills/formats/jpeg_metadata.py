"""What a JPEG holds in its application segments, and after its end."""

import io
import re
import struct

from streamdehaze.media.stills import exif, photoshop
from streamdehaze.media.stills.metadata import FURTHER_PICTURES, GAIN_MAP, TRAILER, Extra, Metadata
from streamdehaze.media.stills.tag_directory import DirectoryReader
from streamdehaze.reports import Warn, name_losses

_APP0, _APP1, _APP2, _APP11, _APP13, _APP14, _COMMENT = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xFE
_LONGEST_SEGMENT = 65_533  # bytes
# How the contents of segments begin.
_JFIF, _JFIF_THUMBNAIL, _MOTION_JPEG, _ADOBE = b"JFIF\0", b"JFXX\0", b"AVI1", b"Adobe"
_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_PROFILE, _PHOTOSHOP, _COMPANIONS = b"ICC_PROFILE\0", b"Photoshop 3.0\0", b"MPF\0"
_ISO_GAIN_MAP = b"urn:iso:std:iso:ts:21496"

_GAIN_MAP_SIGNS = re.compile(rb"hdr-?gain-?map|" + _ISO_GAIN_MAP, re.IGNORECASE)
_VIDEO_SIGNS = re.compile(rb"\0\0\0.ftyp", re.DOTALL)
_ENCODERS_COMMENT = re.compile(rb"Lavc\d|CREATOR: gd-jpeg")
_COMPANION_LIST, _PREVIEW_CLASS = 0xB002, 1  # in the Multi-Picture Format, CIPA DC-007
_DPI_BY_UNIT = {1: 1.0, 2: 2.54}


def affects_pixels(marker: int, contents: bytes) -> bool:
    """Tell whether the decoder needs a segment. JFIF's and Adobe's say what the colours are."""
    if marker < _APP0:
        return True
    is_colour_hint = (marker, contents[:5]) in ((_APP0, _JFIF), (_APP14, _ADOBE))
    return is_colour_hint and len(contents) >= 12


def read(segments: list[tuple[int, bytes]], trailer: bytes) -> Metadata:
    """Sort the segments, given by their markers and contents, and what follows the end marker."""
    metadata, profile_parts, resources, comments, companions = Metadata(), [], [], [], b""
    for marker, contents in (segment for segment in segments if segment[0] >= _APP0):
        if marker == _APP0 and contents.startswith(_JFIF):
            unit, across, down = struct.unpack(">BHH", contents[7:12].ljust(5, b"\0"))
            if unit in _DPI_BY_UNIT and across and down:
                metadata.dpi = across * _DPI_BY_UNIT[unit], down * _DPI_BY_UNIT[unit]
            elif across and down and across != down:
                metadata.cannot_keep("the pixels' shape")
        elif marker == _APP1 and contents.startswith(exif.PREFIX[:5]) and not metadata.exif:
            metadata.exif = exif.bare(contents[len(exif.PREFIX) :])
        elif marker == _APP1 and contents.startswith(_XMP) and not metadata.xmp:
            metadata.xmp = contents[len(_XMP) :]
        elif marker == _APP2 and contents.startswith(_PROFILE):
            profile_parts.append(contents[len(_PROFILE) :])  # each begins with its number, of many
        elif marker == _APP2 and contents.startswith(_COMPANIONS):
            companions = contents[len(_COMPANIONS) :]
        elif marker == _APP13 and contents.startswith(_PHOTOSHOP):
            resources.append(contents[len(_PHOTOSHOP) :])
        elif marker == _COMMENT:
            comments += [] if _ENCODERS_COMMENT.match(contents) else [contents]
        elif not contents.startswith((_JFIF_THUMBNAIL, _MOTION_JPEG, _ADOBE)) and any(contents):
            metadata.extras.append(_extra(marker, contents))
    if profile_parts and profile_parts[0][1:2] == bytes([len(profile_parts) % 256]):
        metadata.icc_profile = b"".join(part[2:] for part in sorted(profile_parts))
    elif profile_parts:
        metadata.cannot_keep("the colour profile, which is incomplete")
    metadata.comment = b"\n".join(comments) or None
    photoshop.read_resources(b"".join(resources), metadata)
    _read_trailer(trailer, companions, metadata)
    return metadata


def encode(metadata: Metadata, warn: Warn) -> bytes:
    """Return the segments for all but the profile and the resolution, which Pillow writes."""
    iptc = photoshop.iptc_resource(metadata.iptc) if metadata.iptc else b""
    resources, step = iptc + (metadata.photoshop or b""), _LONGEST_SEGMENT - len(_PHOTOSHOP)
    segments = [
        ("the EXIF", _APP1, metadata.exif and exif.PREFIX + metadata.exif),
        ("the XMP", _APP1, metadata.xmp and _XMP + metadata.xmp),
        *(
            ("", _APP13, _PHOTOSHOP + resources[at : at + step])
            for at in range(0, len(resources), step)
        ),
        *(("", extra.key, extra.data) for extra in metadata.extras),
        ("the comment", _COMMENT, metadata.comment),
    ]
    too_long = [name for name, _, contents in segments if len(contents or b"") > _LONGEST_SEGMENT]
    name_losses(warn, (f"{name}, which is too large for JPEG" for name in too_long))
    return b"".join(
        bytes([0xFF, marker]) + (len(contents) + 2).to_bytes(2) + contents
        for _, marker, contents in segments
        if contents and len(contents) <= _LONGEST_SEGMENT
    )


def _extra(marker: int, contents: bytes) -> Extra:
    if contents.startswith(_ISO_GAIN_MAP):
        return Extra(GAIN_MAP)
    if marker == _APP11 and contents.startswith(b"JP"):  # signed, or made for the old pixels
        return Extra("the content credentials or other JPEG extensions")
    if contents.startswith((exif.PREFIX, _XMP)):
        return Extra("a second block of EXIF or XMP")
    if contents.startswith(_MORE_XMP):
        return Extra("the extended XMP", "JPEG", marker, contents)
    return Extra(f"the maker's data in APP{marker - _APP0}", "JPEG", marker, contents)


def _read_trailer(trailer: bytes, companions: bytes, metadata: Metadata) -> None:
    names = [GAIN_MAP] * bool(_GAIN_MAP_SIGNS.search(trailer))
    names += ["the motion photo's video"] * bool(_VIDEO_SIGNS.search(trailer))
    classes = _companion_classes(companions)
    others = sum(kind != _PREVIEW_CLASS for kind in classes)
    if others > (GAIN_MAP in names):
        names.append(FURTHER_PICTURES)
    metadata.extras += map(Extra, names)
    if not (names or classes):
        metadata.note_trailer(trailer, FURTHER_PICTURES if b"\xff\xd8\xff" in trailer else TRAILER)


def _companion_classes(companions: bytes) -> list[int]:
    reader = DirectoryReader(io.BytesIO(companions))
    entries = reader.read(reader.first_offset).tags.get(_COMPANION_LIST)
    data = entries.data if entries else b""
    return [
        int.from_bytes(data[at : at + 4], reader.order) >> 16 & 0xFF
        for at in range(16, len(data), 16)
    ]
