"""TIFF and BigTIFF. tifffile decodes them; it cannot write EXIF, so writing is done here."""

import io
import math
import struct
import zlib
from typing import BinaryIO

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, TiffPage

from streamdehaze.media.stills.formats import tiff_metadata
from streamdehaze.media.stills.formats.tiff_samples import still_of
from streamdehaze.media.stills.formats.tiff_strips import check_strips
from streamdehaze.media.stills.metadata import FURTHER_PICTURES
from streamdehaze.media.stills.raw_photos import RAW_ADVICE
from streamdehaze.media.stills.refusal import Refusal, check_size, whole_file
from streamdehaze.media.stills.still import Still
from streamdehaze.media.stills.tag_directory import HEADER, LONG, SHORT, Tag
from streamdehaze.options.limits import STILL_BYTES
from streamdehaze.picture import Array
from streamdehaze.reports import Warn

_RAW_COLOURS = PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW
_CANON_RAW = b"CR"  # after the eight bytes of the header
_MOST_PAGES = 100  # that are looked at, to tell further pictures from overviews
_FAXES = 2, 3, 4  # compressions, whose names differ between releases of tifffile
# tifffile lacks the first, and its decoder of faxes stops early on some, without a word.
_LEFT_TO_LIBTIFF = COMPRESSION.OJPEG, *_FAXES
_STRIP_BYTES = 2**18
_DEFLATE, _DIFFERENCED, _STRAIGHT_ALPHA = 8, 2, 2  # values in the specification


def read(file: BinaryIO, warn: Warn) -> Still:
    """Read the first picture that is not a preview."""
    is_canon_raw = file.read(10)[8:] == _CANON_RAW
    file.seek(0)
    # Its guesses at microscopes' formats read their metadata, which must not cost the picture.
    with tifffile.TiffFile(
        file, is_ome=False, is_lsm=False, is_ndpi=False, is_scanimage=False
    ) as tiff:
        pages = _pages(tiff)
        if is_canon_raw or any(p.is_dng or p.photometric in _RAW_COLOURS for p in pages):
            raise Refusal(RAW_ADVICE)
        pictures = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
        page = pictures[0]
        _check(page, file)
        metadata = tiff_metadata.read(file, page.offset)
        if len(pictures) > 1 or page.imagedepth > 1:
            metadata.cannot_keep(FURTHER_PICTURES)
        if any(other.is_reduced and other is not page for other in pages):
            metadata.cannot_keep("the overviews")
        if any(other.is_mask and other is not page for other in pages):
            metadata.cannot_keep("the transparency mask")
        if _needs_libtiff(page):
            return Still(_through_libtiff(page, file), metadata).upright()
        return still_of(_samples(page, file), page, metadata, warn).upright()


def encode(still: Still, _warn: Warn) -> bytes:
    """Return a file of 8 or 16 bits."""
    pixels, (width, height) = np.atleast_3d(still.pixels), still.size
    rows = max(_STRIP_BYTES // pixels[0].nbytes, 1)
    strips = [_compressed(pixels[top : top + rows]) for top in range(0, height, rows)]
    sizes, directory = [len(strip) for strip in strips], tiff_metadata.directory(still.metadata)
    layout = {
        "ImageWidth": Tag.of(LONG, width),
        "ImageLength": Tag.of(LONG, height),
        "BitsPerSample": Tag.of(SHORT, *[8 * pixels.itemsize] * still.channels),
        "Compression": Tag.of(SHORT, _DEFLATE),
        "PhotometricInterpretation": Tag.of(SHORT, 2 if still.channels > 2 else 1),
        "SamplesPerPixel": Tag.of(SHORT, still.channels),
        "RowsPerStrip": Tag.of(LONG, rows),
        "StripOffsets": Tag.of(LONG, *sizes),  # of the right length, until the offsets are known
        "StripByteCounts": Tag.of(LONG, *sizes),
        "Predictor": Tag.of(SHORT, _DIFFERENCED),
    }
    if still.channels % 2 == 0:
        layout["ExtraSamples"] = Tag.of(SHORT, _STRAIGHT_ALPHA)
    directory.tags.update({tifffile.TIFF.TAGS[name]: tag for name, tag in layout.items()})
    offsets = np.cumsum([len(HEADER + directory.packed(len(HEADER))), *sizes[:-1]])
    directory.tags[tifffile.TIFF.TAGS["StripOffsets"]] = Tag.of(LONG, *offsets.tolist())
    return b"".join([HEADER, directory.packed(len(HEADER)), *strips])


def is_animated(_file: BinaryIO) -> bool:
    """This format has no frames."""
    return False


def _compressed(rows: Array) -> bytes:
    steps = np.diff(rows, axis=1, prepend=rows.dtype.type(0))
    return zlib.compress(np.ascontiguousarray(steps, steps.dtype.newbyteorder("<")).data, 3)


def _pages(tiff: tifffile.TiffFile) -> list[TiffPage]:
    """Return the first pages and their children. A broken one after the first ends the list."""
    if not tiff.pages:
        raise ValueError("its directory is missing")
    pages = [tiff.pages.first]
    try:
        pages += [child.aspage() for child in (pages[0].pages or [])[:_MOST_PAGES]]
        for index in range(1, _MOST_PAGES):
            pages.append(tiff.pages[index].aspage())
    except Exception:  # an IndexError after the last, and almost anything for a broken one
        pass
    return pages


def _check(page: TiffPage, file: BinaryIO) -> None:
    if not (page.imagewidth and page.imagelength and page.samplesperpixel):
        raise ValueError("its directory gives no size")
    check_size(page.imagewidth, page.imagelength)
    check_size(page.tilewidth, page.tilelength)
    if page.dtype is None:
        raise Refusal(f"a TIFF with {page.bitspersample}-bit samples of this kind is not supported")
    if max(math.prod(page.shape), math.prod(page.chunks)) * page.dtype.itemsize > STILL_BYTES:
        raise Refusal(f"its samples are above the limit of {STILL_BYTES / 1e9:g} GB")
    if page.compression == COMPRESSION.OJPEG:  # whose strips are seldom listed right
        return
    if (
        page.compression not in _LEFT_TO_LIBTIFF
        and page.compression not in tifffile.TIFF.DECOMPRESSORS
    ):
        name = getattr(page.compression, "name", page.compression)
        raise Refusal(f"a TIFF with {name} compression is not supported")
    if min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(page.chunked):
        raise ValueError("some of its strips or tiles are not listed")
    size = file.seek(0, io.SEEK_END)
    for offset, length in zip(page.dataoffsets, page.databytecounts, strict=False):
        if offset + length > size and page.compression != COMPRESSION.NONE:
            raise ValueError("it is cut short")
    check_strips(page, file)


def _samples(page: TiffPage, file: BinaryIO) -> Array:
    """Return the samples as rows, columns and channels."""
    try:
        volume = page.asarray(squeeze=False, maxworkers=1)
    except imagecodecs.DeflateError:  # also if a last strip is filled up, which libtiff allows
        if page.bitspersample not in (8, 16) or not isinstance(page.index, int):
            raise
        volume = imagecodecs.tiff_decode(whole_file(file), page.index).reshape(page.shaped)
    planes = volume[:, 0]
    return planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, 2)


def _needs_libtiff(page: TiffPage) -> bool:
    """tifffile leaves YCbCr as it is, unless an ordinary JPEG decoder has converted it."""
    is_converted = page.compression == COMPRESSION.JPEG and page.planarconfig == 1
    is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel > 1
    return page.compression in _LEFT_TO_LIBTIFF or (is_ycbcr and not is_converted)


def _through_libtiff(page: TiffPage, file: BinaryIO) -> Array:
    """Return grey or RGB of 8 bits, as it is stored."""
    if page.bitspersample > 8 or page.extrasamples or not isinstance(page.index, int):
        raise Refusal("a TIFF with this kind of YCbCr is not supported")
    data = bytearray(whole_file(file))
    if tag := page.tags.get("Orientation"):  # which libtiff would half obey
        data[tag.valueoffset : tag.valueoffset + 2] = struct.pack(page.parent.byteorder + "H", 1)
    pixels = imagecodecs.tiff_decode(data, page.index, asrgb=True)
    is_grey = page.samplesperpixel == 1 and page.photometric != PHOTOMETRIC.PALETTE
    return np.ascontiguousarray(pixels[..., 0] if is_grey else pixels[..., :3])
