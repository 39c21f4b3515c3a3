"""JPEG. Pillow is given it without its metadata, so that odd ones cannot cost the picture."""

import io
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image

from streamdehaze.media.stills.formats import jpeg_metadata
from streamdehaze.media.stills.other_colours import from_cmyk
from streamdehaze.media.stills.refusal import Refusal, check_size, whole_file
from streamdehaze.media.stills.samples import full_range
from streamdehaze.media.stills.still import Still
from streamdehaze.picture import Array
from streamdehaze.reports import Warn

_START, _END = b"\xff\xd8", b"\xff\xd9"
_SCAN, _END_MARKER = 0xDA, 0xD9
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_PROGRESSIVE = 0xC2, 0xCA
_MARKER = re.compile(rb"\xff([\xc0-\xcf\xd9-\xfe])")  # but for restarts, which lie inside a scan
_HEADER_BYTES = 2**20  # usually enough to reach the size
_MISSING_LEVEL = 128  # what the decoder fills in where the data have run out
_NOISE = b"\xb6\x5d\x93" * 20
# With every restart marker, in case the data end just before one.
_NOISY_ENDING = b"".join(_NOISE + bytes([0xFF, 0xD0 + n]) for n in range(8)) + _NOISE
_COEFFICIENTS = 64


class _Segment(NamedTuple):
    marker: int
    contents: bytes
    start: int
    end: int  # for a scan, that of its coded data


def read(file: BinaryIO, warn: Warn) -> Still:
    """Read a picture. It may lack its end marker, but none of its rows."""
    check_header(file.read(_HEADER_BYTES))
    check_header(data := whole_file(file))
    segments = list(_segments(data))
    frame = next((s for s in segments if s.marker in _FRAME_HEADERS), None)
    if frame is None or not any(segment.marker == _SCAN for segment in segments):
        raise ValueError("it ends before its pixels begin")
    has_end = segments[-1].marker == _END_MARKER
    trailer = data[segments.pop().end :] if has_end else b""
    metadata = jpeg_metadata.read([(s.marker, s.contents) for s in segments], trailer)
    needed = (s for s in segments if jpeg_metadata.affects_pixels(s.marker, s.contents))
    stream = _START + b"".join(data[segment.start : segment.end] for segment in needed)
    if not _has_every_scan(frame, segments):
        if not has_end:
            raise ValueError("it is cut short")
        warn("it lacks its last scans, so it is less sharp than it was made")

    if (bits := frame.contents[0]) != 8:
        pixels = full_range(imagecodecs.jpeg8_decode(stream + _END), bits)
        return Still(pixels, metadata, bits).upright()
    pixels = _decoded_whole(stream, has_end=has_end, is_progressive=frame.marker in _PROGRESSIVE)
    if pixels.ndim == 3 and pixels.shape[2] == 4:
        pixels, metadata.icc_profile = from_cmyk(pixels, metadata.icc_profile, warn), None
    return Still(pixels, metadata).upright()


def check_header(data: bytes) -> None:
    """Refuse a picture that is too large, if its header lies within these bytes."""
    for segment in _segments(data):
        if segment.marker in _FRAME_HEADERS and len(segment.contents) >= 5:
            height, width = struct.unpack_from(">HH", segment.contents, 1)
            if not height:
                raise Refusal("a JPEG that gives its height only at its end is not supported")
            return check_size(width, height)


def encode(still: Still, warn: Warn) -> bytes:
    """Return a file that is hard to tell from the picture."""
    file, metadata = io.BytesIO(), still.metadata
    dpi = metadata.dpi if metadata.dpi and max(metadata.dpi) < 2**16 - 1 else (0, 0)
    Image.fromarray(still.pixels).save(
        file, "JPEG", quality=95, subsampling="4:4:4", icc_profile=metadata.icc_profile, dpi=dpi
    )
    data = file.getvalue()
    after_jfif = next(_segments(data)).end
    return data[:after_jfif] + jpeg_metadata.encode(metadata, warn) + data[after_jfif:]


def is_animated(_file: BinaryIO) -> bool:
    """This format has no frames."""
    return False


def _segments(data: bytes) -> Iterator[_Segment]:
    """Yield the segments up to the end marker. Stray bytes between them are passed over."""
    match = _MARKER.search(data, len(_START))
    while match:
        marker, start = match[1][0], match.start()
        if marker == _END_MARKER:
            yield _Segment(marker, b"", start, match.end())
            return
        end = match.end() + max(int.from_bytes(data[start + 2 : start + 4]), 2)
        contents, match = data[start + 4 : end], _MARKER.search(data, end)
        if marker == _SCAN:
            end = match.start() if match else len(data)
        yield _Segment(marker, contents, start, end)


def _has_every_scan(frame: _Segment, segments: list[_Segment]) -> bool:
    """Tell whether the scans reach the last bit of every coefficient of every component."""
    missing = {(name, index) for name in frame.contents[6::3] for index in range(_COEFFICIENTS)}
    for scan in (segment.contents for segment in segments if segment.marker == _SCAN):
        first, last, bits = scan[-3:] if frame.marker in _PROGRESSIVE else (0, _COEFFICIENTS, 0)
        if bits % 16 == 0:
            missing -= {(name, index) for name in scan[1:-3:2] for index in range(first, last + 1)}
    return not missing


def _decoded_whole(stream: bytes, *, has_end: bool, is_progressive: bool) -> Array:
    """Decode, and raise an error if the data ran out, which the decoder would pass over.

    Where there is reason for doubt, the picture is decoded again with noise after its data. That
    changes it only if the decoder needed more.
    """
    if not has_end:
        stream = stream.rstrip(b"\0")  # padding; if a zero was data, both endings put it back
    pixels = _decoded(stream if has_end else stream + bytes(len(_NOISE)))
    is_in_doubt = not has_end or is_progressive or np.all(pixels[-1, -1] == _MISSING_LEVEL)
    if is_in_doubt and not np.array_equal(pixels, _decoded(stream + b"\0" + _NOISY_ENDING)):
        raise ValueError("it is cut short")
    return pixels


def _decoded(stream: bytes) -> Array:
    with Image.open(io.BytesIO(stream + _END), formats=["JPEG"]) as image:
        return np.array(image)
