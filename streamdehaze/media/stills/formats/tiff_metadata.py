"""What a TIFF holds in its tags."""

import math
from fractions import Fraction
from typing import BinaryIO

import tifffile

from streamdehaze.media.stills import exif, photoshop
from streamdehaze.media.stills.metadata import GEOREFERENCING, Extra, Metadata
from streamdehaze.media.stills.tag_directory import (
    BYTE,
    HEADER,
    OFFSET,
    RATIONAL,
    SHORT,
    UNDEFINED,
    Directory,
    DirectoryReader,
    Tag,
)

# How the pixels are stored, which is decided anew for every output.
_LAYOUT = {
    *range(254, 267),  # from NewSubfileType to FillOrder
    273,  # StripOffsets
    *range(277, 282),  # from SamplesPerPixel to MaxSampleValue
    284,  # PlanarConfiguration
    *range(286, 294),  # from XPosition to T6Options
    297,  # PageNumber
    317,  # Predictor
    *range(320, 348),  # from ColorMap, by the tiles, inks and sample formats, to JPEGTables
    *range(512, 533),  # the old JPEG's tables, and YCbCr
    *range(32995, 32999),  # volumes
    50674,  # LERC's parameters
}
_Y_RESOLUTION, _RESOLUTION_UNIT, _INCHES, _CENTIMETRES = 283, 296, 2, 3
_RESOLUTION = exif.X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT
_DESCRIPTION, _SOFTWARE, _SAMPLE_FORMAT, _NO_DATA = 270, 305, 339, 42113
_DESCRIPTIONS_OF_LAYOUT = b'{"shape":', b"ImageJ="
# What programs write unasked: the file's name, their own, and sRGB's white and primaries.
_BY_PRODUCTS = {269, _SOFTWARE, 318, 319}
_BLOCKS = {700: "xmp", 33723: "iptc", 34675: "icc_profile"}
_PHOTOSHOP = 34377
_LAST_STANDARD_TAG = 32767
# The copyright, and EXIF's own tags, which some cameras write into the main directory.
_EXIF_TAGS = {
    33432,
    *range(33434, 33438),
    *range(34850, 34868),
    *range(36864, 37522),
    *range(40091, 42082),
}
_GEOREFERENCING = 33550, 33922, 34264, 34735, 34736, 34737, 50844
_NOT_KEPT = {37724: "Photoshop's layers", 52545: "the content credentials"}


def read(file: BinaryIO, offset: int) -> Metadata:
    """Sort the tags of the page at an offset."""
    reader, metadata = DirectoryReader(file), Metadata()
    found = reader.read(offset)
    metadata.dpi = _dpi(found)
    described = Directory({}, found.inner)
    for code, tag in found.tags.items():
        if code in _BLOCKS or code == _PHOTOSHOP:
            file.seek(tag.position)  # blocks are bytes, though IPTC is often said to be numbers
            block = file.read(len(tag.data))
            if code == _PHOTOSHOP:
                photoshop.read_resources(block, metadata)
            else:
                setattr(metadata, _BLOCKS[code], block)
        elif code in _LAYOUT or code in _RESOLUTION or _is_stale(code, tag):
            continue
        elif (
            code in _NOT_KEPT
            or tag.type >= OFFSET
            or (code == _NO_DATA and found.number(_SAMPLE_FORMAT) > 1)
        ):
            metadata.cannot_keep(_name(code))
        elif code <= _LAST_STANDARD_TAG or code in _EXIF_TAGS:
            described.tags[code] = tag
        else:
            metadata.extras.append(Extra(_name(code), "TIFF", code, tag))
    if _NO_DATA in found.tags:
        level = found.tags[_NO_DATA].data.strip(b"\0 ")[:9]
        metadata.no_data_level = int(level) if level.isdigit() else None
    for code in set(reader.passed_over) - _LAYOUT:
        metadata.cannot_keep(_name(code))
    if described.number(exif.ORIENTATION) == 1:
        del described.tags[exif.ORIENTATION]
    if described.tags.keys() <= _BY_PRODUCTS and not described.inner:
        metadata.extras += [Extra(None, "TIFF", *pair) for pair in described.tags.items()]
    else:
        metadata.exif = HEADER + described.packed(len(HEADER))
    return metadata


def directory(metadata: Metadata) -> Directory:
    """Return every tag but those of the layout."""
    given = exif.directory_of(metadata.exif) or Directory({}, {})
    tags = {code: tag for code, tag in given.tags.items() if code not in _LAYOUT}
    for code, name in (_BLOCKS | {_PHOTOSHOP: "photoshop"}).items():
        if block := getattr(metadata, name):
            tags[code] = Tag(BYTE if name in ("xmp", "photoshop") else UNDEFINED, block)
    if metadata.dpi:
        for code, dpi in zip(_RESOLUTION, metadata.dpi, strict=False):
            ratio = Fraction(min(dpi, 2**22)).limit_denominator(1000)
            tags[code] = Tag.of(RATIONAL, ratio.numerator, ratio.denominator)
        tags[_RESOLUTION_UNIT] = Tag.of(SHORT, _INCHES)
    return Directory(tags | {extra.key: extra.data for extra in metadata.extras}, given.inner)


def _name(code: int) -> str:
    if code in _GEOREFERENCING:
        return GEOREFERENCING
    return _NOT_KEPT.get(code) or f"the TIFF tag {tifffile.TIFF.TAGS.get(code, str(code))}"


def _is_stale(code: int, tag: Tag) -> bool:
    if code == _SOFTWARE:
        return tag.data.startswith(b"tifffile.py")
    return code == _DESCRIPTION and tag.data.startswith(_DESCRIPTIONS_OF_LAYOUT)


def _dpi(found: Directory) -> tuple[float, float] | None:
    unit = {0: 1.0, _INCHES: 1.0, _CENTIMETRES: 2.54}.get(found.number(_RESOLUTION_UNIT))
    ratios = [found.tags[code].numbers[:2] for code in _RESOLUTION[:2] if code in found.tags]
    if unit is None or list(map(len, ratios)) != [2, 2] or not all(map(math.prod, ratios)):
        return None
    across, down = (unit * above / below for above, below in ratios)
    return None if across == down == 1 else (across, down)
